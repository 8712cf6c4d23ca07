package faultsim

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	rulesHold invariant = "no move of ours breaks a hard rule"

	ruledArrivals = "moves and restarts under a hard rule"
	// ruleNotice is how long a host can go on with work that it was given before a rule.
	ruleNotice = longestOutage + maxLateness
)

// zoneHosts puts the first two hosts in one zone, before there is any rule.
func (o *operator) zoneHosts() {
	for _, h := range o.hosts[:2] {
		answered := o.maintain("zone "+h.name, func(ctx context.Context, api vcschedv1connect.MaintenanceServiceHandler) error {
			return only(api.UpdateHost(ctx, &pb.UpdateHostRequest{Host: h.name, Zone: new("z")}))
		})
		if answered {
			o.judge.note(func(a *asked) { a.zones[h.name] = "z" })
		}
	}
}

// addRule names only VMs that nobody moves by hand, so that whatever breaks it is vcsched's doing.
func (o *operator) addRule() {
	guests := slices.DeleteFunc(o.copies(), func(c copyAt) bool { return strings.HasPrefix(c.Name, "vm") && !restartable(c.Name) })
	rule := pick(o.script, []*pb.Rule{
		{Kind: pb.RuleKind_RULE_KIND_APART}, {Kind: pb.RuleKind_RULE_KIND_APART, Zones: true}, {Kind: pb.RuleKind_RULE_KIND_APART, Soft: true},
		{Kind: pb.RuleKind_RULE_KIND_TOGETHER}, {Kind: pb.RuleKind_RULE_KIND_ALLOWED, Hosts: []string{"h1", "h3"}},
	})
	rule.Name = fmt.Sprint("rule", o.judge.nextNumber())
	if len(guests) == 0 {
		return
	}
	rule.Vms = []string{pick(o.script, guests).UUID, pick(o.script, guests).UUID}
	o.judge.note(func(a *asked) { a.ruled[rule.Vms[0]], a.ruled[rule.Vms[1]] = true, true })
	vms := slices.Clone(rule.Vms)
	if o.ask(fmt.Sprintf("add %s, %v of %q", rule.Name, rule.Kind, vms), func(ctx context.Context, api api) error {
		return only(api.AddRule(ctx, &pb.AddRuleRequest{Rule: rule}))
	}) && !rule.Soft {
		accepted := acceptedRule{&pb.Rule{Name: rule.Name, Kind: rule.Kind, Vms: vms, Hosts: rule.Hosts, Zones: rule.Zones}, time.Now()}
		all := o.copies()
		o.judge.note(func(a *asked) {
			// With no fault to delay that, the rule calls off every move that would break it. A move that leaves it as broken as it was goes on.
			if !o.disturbed.Load() && !o.judge.isBroken(accepted.Rule, all) {
				accepted.since = accepted.since.Add(-ruleNotice)
			}
			a.rules = append(a.rules, accepted)
		})
	}
}

// sawStart judges a guest that an agent lets run on its host. The members of a together
// group move one by one, so only brokenRule can judge those.
func (j *judge) sawStart(uuid string, h *host) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, rule := range j.rules {
		if time.Since(rule.since) < ruleNotice || rule.Kind == pb.RuleKind_RULE_KIND_TOGETHER || !slices.Contains(rule.Vms, uuid) {
			continue
		}
		j.w.count(ruledArrivals)
		if j.breaks(rule.Rule, uuid, h, j.w.copies()) {
			j.breach(rulesHold, "%s is let run on %s against %s", j.vm(uuid).name, h.name, rule.Name)
		}
	}
}

// breaks reports whether a rule forbids a guest on a host, with the others where they run.
func (j *judge) breaks(rule *pb.Rule, uuid string, h *host, all []copyAt) bool {
	if rule.Kind == pb.RuleKind_RULE_KIND_ALLOWED {
		return !slices.Contains(rule.Hosts, h.name)
	}
	return slices.ContainsFunc(all, func(other copyAt) bool {
		zone := j.zones[h.name]
		near := other.host == h || rule.Zones && zone != "" && zone == j.zones[other.host.name]
		return other.UUID != uuid && other.State == xenctl.Running && slices.Contains(rule.Vms, other.UUID) && near == (rule.Kind == pb.RuleKind_RULE_KIND_APART)
	})
}

func (j *judge) isBroken(rule *pb.Rule, all []copyAt) bool {
	return slices.ContainsFunc(all, func(c copyAt) bool { return slices.Contains(rule.Vms, c.UUID) && j.breaks(rule, c.UUID, c.host, all) })
}

// brokenRules lists the hard rules that are broken with no alert.
func (j *judge) brokenRules(all []copyAt, alerts []string) (debts []debt) {
	for _, rule := range j.rules {
		if j.isBroken(rule.Rule, all) && !names(alerts, rule.Name) {
			debts = append(debts, debt{promise: rulesHold, what: rule.Name + " is broken, and no alert names it"})
		}
	}
	return debts
}
