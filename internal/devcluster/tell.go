package devcluster

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/vcsched/vcsched/internal/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/sched"
)

// tell gives the API what the problem asks for and agents cannot measure, and then sets the mode.
func (c *Cluster) tell(ctx context.Context) error {
	ctx = identity.NewContext(ctx, administrator)
	problem := c.config.Problem
	var api vcschedv1connect.ClusterServiceHandler
	err := waitFor(ctx, "every host to report", func() bool {
		leader, err := c.Leader(ctx)
		if err != nil {
			return false
		}
		api = leader.Controller().API()
		response, _ := api.GetOverview(ctx, &pb.GetOverviewRequest{})
		overview := response.GetOverview()
		return overview != nil && len(leader.Log().State().Hosts) >= len(problem.Hosts) && int(overview.Vms) >= len(problem.VMs)
	})
	if err != nil {
		return err
	}
	for _, step := range []func(context.Context, vcschedv1connect.ClusterServiceHandler, sched.Problem) error{tellVMs, tellRules, c.tellHosts} {
		if err := step(ctx, api, problem); err != nil {
			return err
		}
	}
	if c.config.Announce != nil {
		c.config.Announce(c.URL)
	}
	_, err = api.UpdateSettings(ctx, &pb.UpdateSettingsRequest{Settings: c.config.settings()})
	return err
}

func tellVMs(ctx context.Context, api vcschedv1connect.ClusterServiceHandler, problem sched.Problem) error {
	jobs := map[string][]string{}
	for _, vm := range problem.VMs {
		if vm.Job != "" {
			jobs[vm.Job] = append(jobs[vm.Job], vm.Name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(jobs)) {
		if _, err := api.GroupJob(ctx, &pb.GroupJobRequest{Name: name, Vms: jobs[name]}); err != nil {
			return fmt.Errorf("job %q: %w", name, err)
		}
	}
	for _, vm := range problem.VMs {
		if !vm.Pinned && vm.Priority == 0 && vm.Guarantee == 0 {
			continue
		}
		request := &pb.UpdateVMRequest{Vm: vm.Name, Pinned: &vm.Pinned}
		if vm.Priority > 0 {
			request.Priority = &vm.Priority
		}
		if vm.Guarantee > 0 {
			request.Guarantee = new(float64(vm.Guarantee))
		}
		if _, err := api.UpdateVM(ctx, request); err != nil {
			return fmt.Errorf("VM %q: %w", vm.Name, err)
		}
	}
	return nil
}

func tellRules(ctx context.Context, api vcschedv1connect.ClusterServiceHandler, problem sched.Problem) error {
	taken := map[string]bool{}
	for _, rule := range rulesOf(problem) {
		if rule.Kind != pb.RuleKind_RULE_KIND_ALLOWED && len(rule.Vms) < 2 {
			continue
		}
		for base, n := rule.Name, 2; taken[rule.Name]; n++ {
			rule.Name = fmt.Sprint(base, "-", n)
		}
		taken[rule.Name] = true
		if _, err := api.AddRule(ctx, &pb.AddRuleRequest{Rule: rule}); err != nil {
			return fmt.Errorf("rule %q: %w", rule.Name, err)
		}
	}
	return nil
}

func rulesOf(problem sched.Problem) []*pb.Rule {
	var rules []*pb.Rule
	groups := map[string]*pb.Rule{}
	add := func(vm string, rule *pb.Rule) {
		key := fmt.Sprintf("%v %q %q", rule.Kind, rule.Name, rule.Hosts)
		if groups[key] == nil {
			groups[key], rules = rule, append(rules, rule)
		}
		groups[key].Vms = append(groups[key].Vms, vm)
	}
	for _, vm := range problem.VMs {
		for _, group := range vm.Apart {
			add(vm.Name, &pb.Rule{Kind: pb.RuleKind_RULE_KIND_APART, Name: group})
		}
		if vm.Together != "" {
			add(vm.Name, &pb.Rule{Kind: pb.RuleKind_RULE_KIND_TOGETHER, Name: vm.Together})
		}
		if len(vm.Allowed)+len(vm.Avoid) > 0 {
			add(vm.Name, &pb.Rule{Kind: pb.RuleKind_RULE_KIND_ALLOWED, Name: "allowed", Hosts: allowedHosts(problem, vm)})
		}
	}
	return rules
}

func allowedHosts(problem sched.Problem, vm sched.VM) []string {
	var hosts []string
	for _, host := range problem.Hosts {
		allowed := len(vm.Allowed) == 0 || slices.Contains(vm.Allowed, host.Name)
		if allowed && (host.Name == vm.Host || !slices.Contains(vm.Avoid, host.Name)) {
			hosts = append(hosts, host.Name)
		}
	}
	return hosts
}

func (c *Cluster) tellHosts(ctx context.Context, api vcschedv1connect.ClusterServiceHandler, problem sched.Problem) error {
	states := map[sched.HostState]pb.HostState{sched.Cordoned: pb.HostState_HOST_STATE_CORDONED, sched.Draining: pb.HostState_HOST_STATE_DRAINING}
	var down []string
	for _, host := range problem.Hosts {
		if host.State == sched.Down {
			c.agents[host.Name].stop()
			down = append(down, host.Name)
		} else if state, ok := states[host.State]; ok {
			if _, err := api.SetHostState(ctx, &pb.SetHostStateRequest{Host: host.Name, State: state}); err != nil {
				return fmt.Errorf("host %q: %w", host.Name, err)
			}
		}
	}
	for _, host := range down {
		err := waitFor(ctx, "host "+host+" to fall silent", func() bool {
			_, err := api.ConfirmDown(ctx, &pb.ConfirmDownRequest{Host: host})
			return err == nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
