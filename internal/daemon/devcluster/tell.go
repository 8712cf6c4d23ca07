package devcluster

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/wire/gate"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/sched"
)

// tell gives the API what the problem asks for and agents cannot measure, and then sets the mode.
func (c *Cluster) tell(ctx context.Context) error {
	// The cluster's own listener waits until this is done, so that nobody sees half of it.
	listener, err := listenOnLoopback(anyPort)
	if err != nil {
		return err
	}
	defer c.serve(listener).Close()
	url, insisting := "http://"+listener.Addr().String(), connect.WithInterceptors(connect.UnaryInterceptorFunc(insist))
	api, maintenance := vcschedv1connect.NewClusterServiceClient(c.client, url, insisting), vcschedv1connect.NewMaintenanceServiceClient(c.client, url, insisting)
	problem := c.config.Problem
	err = waitFor(ctx, "every host to report", func() bool {
		response, err := api.GetOverview(ctx, &pb.GetOverviewRequest{})
		overview := response.GetOverview()
		return err == nil && int(overview.Hosts-overview.StaleHosts) >= len(problem.Hosts) && int(overview.Vms) >= len(problem.VMs)
	})
	if err != nil {
		return err
	}
	if err := describeHosts(ctx, maintenance, problem); err != nil {
		return err
	}
	// A guarantee is checked against the hosts' CPU, which must count their speeds by then.
	err = waitFor(ctx, "every agent to learn its speed", func() bool {
		response, err := api.ListHosts(ctx, &pb.ListHostsRequest{})
		return err == nil && !slices.ContainsFunc(response.Hosts, func(h *pb.Host) bool { return h.Speed != cmp.Or(h.Load.GetSpeed(), 1) })
	})
	if err != nil {
		return err
	}
	for _, step := range []func(context.Context, vcschedv1connect.ClusterServiceClient, sched.Problem) error{tellVMs, tellRules, c.tellHosts} {
		if err := step(ctx, api, problem); err != nil {
			return err
		}
	}
	if c.config.Announce != nil {
		// Agents need a moment of samples before their needs mean anything.
		select {
		case <-time.After(2 * c.config.Agent.ReportInterval):
		case <-ctx.Done():
			return ctx.Err()
		}
		c.config.Announce(c.URL)
	}
	_, err = api.UpdateSettings(ctx, &pb.UpdateSettingsRequest{Settings: c.config.settings()})
	return err
}

// insist repeats a call through changes of leader, which a busy machine
// brings on, and until the leader has heard of the hosts and VMs that it names.
func insist(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (response connect.AnyResponse, err error) {
		waitErr := waitFor(ctx, "a leader", func() bool {
			response, err = next(ctx, request)
			code := connect.CodeOf(err)
			unheard := code == connect.CodeNotFound && request.Spec().Procedure != vcschedv1connect.ClusterServiceGetJobProcedure
			return code != connect.CodeUnavailable && code != connect.CodeAborted && !unheard
		})
		return response, cmp.Or(waitErr, err)
	}
}

// names makes the problem's names of jobs or groups, which may be any text, fit for the API and distinct.
type names map[string]bool

func (taken names) add(text string) string {
	base := cmp.Or(fmt.Sprintf("%.40s", strings.TrimLeft(unsafeInName.ReplaceAllString(text, "-"), "._-")), "group")
	name := base
	for n := 2; taken[sched.NameKey(name)]; n++ {
		name = fmt.Sprint(base, "-", n)
	}
	taken[sched.NameKey(name)] = true
	return name
}

func tellVMs(ctx context.Context, api vcschedv1connect.ClusterServiceClient, problem sched.Problem) error {
	jobs := map[string][]string{}
	for _, vm := range problem.VMs {
		if vm.Job != "" {
			jobs[vm.Job] = append(jobs[vm.Job], vm.Name)
		}
	}
	taken := names{}
	for _, job := range slices.Sorted(maps.Keys(jobs)) {
		name := taken.add(job)
		if _, err := api.GroupJob(ctx, &pb.GroupJobRequest{Name: name, Vms: jobs[job]}); err != nil {
			// An earlier try may have got through.
			if _, missing := api.GetJob(ctx, &pb.GetJobRequest{Name: name}); missing != nil {
				return fmt.Errorf("job %q: %w", job, err)
			}
		}
	}
	for _, vm := range problem.VMs {
		if !vm.Pinned && vm.Priority == 0 && vm.Guarantee == 0 && vm.MinMemory == 0 && vm.Class == sched.ClassDefault && len(vm.Prefer) == 0 && !vm.Expendable {
			continue
		}
		request := &pb.UpdateVMRequest{Vm: vm.Name, Pinned: &vm.Pinned, Class: classes[vm.Class].Enum(), MemoryMin: new(int64(vm.MinMemory))}
		request.Prefer, request.Expendable = new(strings.Join(vm.Prefer, ",")), &vm.Expendable
		if vm.Priority > 0 {
			request.Priority = &vm.Priority
		}
		if vm.Guarantee > 0 {
			// A problem may guarantee more than a VM could use or a host could give, and a cluster may not.
			largest := slices.MaxFunc(problem.Hosts, func(a, b sched.Host) int { return cmp.Compare(a.Capacity(), b.Capacity()) })
			request.Guarantee = new(min(float64(vm.Guarantee), float64(vcpusOf(vm, 1)), float64(largest.Capacity())))
		}
		if _, err := api.UpdateVM(ctx, request); err != nil {
			return fmt.Errorf("VM %q: %w", vm.Name, err)
		}
	}
	return nil
}

var classes = map[sched.Class]pb.Class{
	sched.ClassAuto: pb.Class_CLASS_AUTO, sched.ClassService: pb.Class_CLASS_SERVICE, sched.ClassBatch: pb.Class_CLASS_BATCH,
}

func describeHosts(ctx context.Context, api vcschedv1connect.MaintenanceServiceClient, problem sched.Problem) error {
	taken, zones := names{}, map[string]string{}
	for _, host := range problem.Hosts {
		if host.Zone == "" && host.Speed == 0 {
			continue
		}
		if host.Zone != "" && zones[host.Zone] == "" {
			zones[host.Zone] = taken.add(host.Zone)
		}
		request := &pb.UpdateHostRequest{Host: host.Name, Zone: new(zones[host.Zone])}
		if host.Speed != 0 {
			request.Speed = &host.Speed
		}
		if _, err := api.UpdateHost(ctx, request); err != nil {
			return fmt.Errorf("host %q: %w", host.Name, err)
		}
	}
	return nil
}

func tellRules(ctx context.Context, api vcschedv1connect.ClusterServiceClient, problem sched.Problem) error {
	rules := slices.DeleteFunc(rulesOf(problem), func(rule *pb.Rule) bool { return rule.Kind != pb.RuleKind_RULE_KIND_ALLOWED && len(rule.Vms) < 2 })
	if len(rules) == 0 {
		return nil
	}
	taken := names{}
	for _, rule := range rules {
		rule.Name = taken.add(rule.Name)
	}
	return addRules(ctx, api, rules)
}

// addRules adds the rules in one call. If that is too large or is refused, it adds each half by itself.
func addRules(ctx context.Context, api vcschedv1connect.ClusterServiceClient, rules []*pb.Rule) error {
	request := &pb.AddRuleRequest{Rules: rules}
	if len(rules) > 1 {
		if proto.Size(request) < gate.DefaultMaxBody {
			if _, err := api.AddRule(ctx, request); err == nil || ctx.Err() != nil {
				return err
			}
		}
		if err := addRules(ctx, api, rules[:len(rules)/2]); err != nil {
			return err
		}
		return addRules(ctx, api, rules[len(rules)/2:])
	}
	rule := rules[0]
	_, err := api.AddRule(ctx, request)
	if connect.CodeOf(err) == connect.CodeFailedPrecondition && rule.Kind == pb.RuleKind_RULE_KIND_APART {
		// A problem may have a group that its hosts cannot keep apart, and a cluster may not.
		rule.Soft = true
		_, err = api.AddRule(ctx, request)
	}
	if err != nil {
		return fmt.Errorf("rule %q: %w", rule.Name, err)
	}
	return nil
}

func rulesOf(problem sched.Problem) []*pb.Rule {
	var rules []*pb.Rule
	groups := map[string]*pb.Rule{}
	add := func(vm string, rule *pb.Rule) {
		key := fmt.Sprintf("%v %t %t %q %q", rule.Kind, rule.Soft, rule.Zones, rule.Name, rule.Hosts)
		if groups[key] == nil {
			groups[key], rules = rule, append(rules, rule)
		}
		groups[key].Vms = append(groups[key].Vms, vm)
	}
	for _, vm := range problem.VMs {
		apart := func(groups []string, soft, zones bool) {
			for _, group := range groups {
				add(vm.Name, &pb.Rule{Kind: pb.RuleKind_RULE_KIND_APART, Name: group, Soft: soft, Zones: zones})
			}
		}
		apart(vm.Apart, false, false)
		apart(vm.ApartZones, false, true)
		apart(vm.SoftApart, true, false)
		apart(vm.SoftApartZones, true, true)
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

func (c *Cluster) tellHosts(ctx context.Context, api vcschedv1connect.ClusterServiceClient, problem sched.Problem) error {
	states := map[sched.HostState]pb.HostState{sched.Cordoned: pb.HostState_HOST_STATE_CORDONED, sched.Draining: pb.HostState_HOST_STATE_DRAINING}
	var down []string
	for _, host := range problem.Hosts {
		if host.State == sched.Down {
			c.agents[host.Name].stop()
			down = append(down, host.Name)
		} else if state, ok := states[host.State]; ok {
			if _, err := api.SetHostState(ctx, &pb.SetHostStateRequest{Host: host.Name, State: state, Partial: true}); err != nil {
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
