package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/controller/internal/wishes"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

const (
	maxRules   = 10_000
	maxMembers = 1000
)

func (s server) ListRules(ctx context.Context, _ *pb.ListRulesRequest) (*pb.ListRulesResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	response := &pb.ListRulesResponse{}
	for _, rule := range rules.Sorted(v.State) {
		shown := proto.CloneOf(rule)
		shown.Vms, shown.Matched = rules.Names(v.Picture, rule.Vms), rules.Names(v.Picture, rule.Matched)
		response.Rules = append(response.Rules, shown)
	}
	return response, nil
}

func (s server) AddRule(ctx context.Context, request *pb.AddRuleRequest) (*pb.AddRuleResponse, error) {
	asked := request.Rules
	switch {
	case len(asked) == 0:
		asked = []*pb.Rule{cmp.Or(request.Rule, &pb.Rule{})}
		if err := readText(asked[0], request.Text); err != nil {
			return nil, err
		}
	case request.Rule != nil || len(request.Text) > 0:
		return nil, refusal.Invalid("give one rule in rule and text, or several in rules, but not both")
	case len(asked) > maxRules:
		return nil, refusal.Invalid("%d rules are given, and the limit is %d", len(asked), maxRules)
	}
	// placed says which of several rules a refusal is about.
	placed := func(n int, err error) error {
		if refused, ok := errors.AsType[*connect.Error](err); ok && len(asked) > 1 {
			return connect.NewError(refused.Code(), fmt.Errorf("rule %d of %d: %w", n+1, len(asked), refused.Unwrap()))
		}
		return err
	}
	var bound []string
	for n, rule := range asked {
		if err := checkRule(rule); err != nil {
			return nil, placed(n, err)
		}
		if !rule.Soft {
			bound = append(bound, rule.Vms...)
		}
	}
	slices.Sort(bound)
	response := &pb.AddRuleResponse{}
	// What takes time with the number of rules is done once for all that are added.
	return answer(response, s.writeRule(ctx, slices.Compact(bound), &response.Warnings, func(e *edit.Editor) error {
		p, spellings := e.Picture(), sched.Spellings{}
		for name := range e.State.Rules {
			spellings.First(name)
		}
		filed := wishes.Groups(e.State.Policy)
		for n, rule := range asked {
			if group := filed[sched.NameKey(rule.Name)]; group != "" {
				return placed(n, refusal.Conflict("the policy file has a group named %s; add the VMs to it there, or choose another name", group))
			}
			if err := addRule(e, p, spellings, rule); err != nil {
				return placed(n, err)
			}
		}
		return rules.CheckConsistent(e.Picture())
	}))
}

// addRule does nothing if the same rule exists. Spellings has the names of those that do.
func addRule(e *edit.Editor, p *picture.Picture, spellings sched.Spellings, asked *pb.Rule) error {
	rule := &pb.Rule{Name: asked.Name, Kind: asked.Kind, Soft: asked.Soft, Zones: asked.Zones, Hosts: slices.Compact(slices.Sorted(slices.Values(asked.Hosts)))}
	for _, name := range rule.Hosts {
		if _, err := p.FindHost(name); err != nil {
			return err
		}
	}
	vms, err := findVMs(asked.Vms, p.FindListed)
	if err != nil {
		return err
	}
	for _, vm := range vms {
		// The record keeps the VM's name while it is stopped.
		rule.Vms = append(rule.Vms, e.VM(vm.UUID).Uuid)
	}
	switch existing := cmp.Or(e.State.Rules[rule.Name], e.State.Rules[spellings.First(rule.Name)]); {
	case proto.Equal(existing, rule):
		return nil
	case existing != nil:
		return refusal.Conflict("a rule named %s exists; remove it first", existing.Name)
	case len(e.State.Rules) >= maxRules:
		return refusal.Conflict("the cluster has %d rules, which is the limit", maxRules)
	}
	e.State.Rules[rule.Name] = rule
	e.Record("rule.add", rule.Name, rules.Describe(p, rule))
	if len(p.Active) > 0 {
		migration.CallOffBreaches(e, rule)
	}
	return nil
}

func checkRule(rule *pb.Rule) error {
	if err := refusal.CheckName("rule", rule.GetName()); err != nil {
		return err
	}
	switch allowed := rule.Kind == pb.RuleKind_RULE_KIND_ALLOWED; {
	case !allowed && rule.Kind != pb.RuleKind_RULE_KIND_APART && rule.Kind != pb.RuleKind_RULE_KIND_TOGETHER:
		return refusal.Invalid("a rule's kind is apart, together or allowed")
	case allowed && (len(rule.Vms) == 0 || len(rule.Hosts) == 0):
		return refusal.Invalid("an allowed rule names at least one VM and one host")
	case !allowed && (len(rule.Vms) < 2 || len(rule.Hosts) > 0):
		return refusal.Invalid("an apart or together rule names at least two VMs, and no host")
	case (rule.Soft || rule.Zones) && rule.Kind != pb.RuleKind_RULE_KIND_APART:
		return refusal.Invalid("only an apart rule can be soft, or be about zones")
	case len(rule.Hosts) > maxMembers:
		return refusal.Invalid("a rule names at most %d hosts", maxMembers)
	}
	return nil
}

// findVMs refuses a VM that is named twice.
func findVMs(names []string, find func(string) (*picture.VM, error)) ([]*picture.VM, error) {
	if len(names) > maxMembers {
		return nil, refusal.Invalid("%d VMs are named, and the limit is %d", len(names), maxMembers)
	}
	var vms []*picture.VM
	for _, name := range names {
		vm, err := find(name)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(vms, func(other *picture.VM) bool { return other.UUID == vm.UUID }) {
			return nil, refusal.Invalid("%s is named twice", vm.Name)
		}
		vms = append(vms, vm)
	}
	return vms, nil
}

func (s server) RemoveRule(ctx context.Context, request *pb.RemoveRuleRequest) (*pb.RemoveRuleResponse, error) {
	return answer(&pb.RemoveRuleResponse{}, s.write(ctx, func(e *edit.Editor) error {
		rule := e.State.Rules[request.Name]
		if rule == nil {
			return refusal.NotFound("no rule is named %.60q; 'vcsched rule list' shows them", request.Name)
		}
		if len(rule.Matched) == len(rule.Vms) {
			return refusal.Conflict("rule %s comes from the policy file; take it out of that, and apply the file", rule.Name)
		}
		delete(e.State.Rules, rule.Name)
		if len(rule.Matched) > 0 {
			// The file's own members stay.
			wishes.Enforce(e)
		}
		e.Record("rule.remove", rule.Name, "it no longer holds that "+rules.Describe(e.Picture(), rule))
		return nil
	}))
}
