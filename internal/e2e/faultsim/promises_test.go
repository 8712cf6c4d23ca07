package faultsim

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/xenctl"
)

// This file has the promises of placement: that rules hold, and that N+1 is true.

const (
	rulesHold      invariant = "no move of ours breaks a hard rule"
	redundancyTrue invariant = "N+1 means that the restart succeeds"

	ruledArrivals  = "moves and restarts under a hard rule"
	promisedLosses = "hosts lost under N+1"
	// restartLimit is the time for a silence to be noticed, a fence, and the restarts.
	restartLimit = 2 * time.Minute
)

func (o *operator) maintain(what string, request func(context.Context, vcschedv1connect.MaintenanceServiceHandler) error) {
	if _, leader := o.leader(); leader != nil {
		o.ask(what, func(ctx context.Context, _ api) error { return request(ctx, leader.MaintenanceAPI()) })
	}
}

// zoneHosts puts the first two hosts in one zone, before there is any rule.
func (o *operator) zoneHosts() {
	for _, h := range o.hosts[:2] {
		o.maintain("zone "+h.name, func(ctx context.Context, api vcschedv1connect.MaintenanceServiceHandler) error {
			return only(api.UpdateHost(ctx, &pb.UpdateHostRequest{Host: h.name, Zone: new("z")}))
		})
	}
}

// addRule names only VMs that nobody moves by hand, so that whatever breaks it is vcsched's doing.
func (o *operator) addRule() {
	guests := slices.DeleteFunc(o.copies(), func(c copyAt) bool { return strings.HasPrefix(c.Name, "vm") && !restartable(c.Name) })
	rule := pick(o.script, []*pb.Rule{
		{Kind: pb.RuleKind_RULE_KIND_APART}, {Kind: pb.RuleKind_RULE_KIND_APART, Zones: true}, {Kind: pb.RuleKind_RULE_KIND_APART, Soft: true},
		{Kind: pb.RuleKind_RULE_KIND_TOGETHER}, {Kind: pb.RuleKind_RULE_KIND_ALLOWED, Hosts: []string{"h1", "h3"}},
	})
	rule.Name = fmt.Sprint("rule", len(o.judge.newest().Rules))
	if len(guests) == 0 {
		return
	}
	rule.Vms = []string{pick(o.script, guests).UUID, pick(o.script, guests).UUID}
	o.ask(fmt.Sprint("add ", rule), func(ctx context.Context, api api) error {
		return only(api.AddRule(ctx, &pb.AddRuleRequest{Rule: rule}))
	})
}

// bringHome uncordons a drained host, and has its VMs return.
func (o *operator) bringHome() {
	h := pick(o.script, o.hosts)
	o.ask("return to "+h.name, func(ctx context.Context, api api) error {
		return only(api.SetHostState(ctx, &pb.SetHostStateRequest{Host: h.name, State: pb.HostState_HOST_STATE_UP, ReturnVms: true}))
	})
}

// checkRules judges the moves and restarts that have set out between two states, by the rules
// that both have, and by where the other VMs really are or are bound.
func (j *judge) checkRules(old, state *pb.State) {
	out := func(m *pb.Migration) bool {
		return m.GetPhase() == pb.Phase_PHASE_PREPARING || m.GetPhase() == pb.Phase_PHASE_COPYING
	}
	at := map[string][]string{}
	for _, c := range j.w.copies() {
		if c.State == xenctl.Running && state.Hosts[c.host.name].GetState() != pb.HostState_HOST_STATE_DOWN {
			at[c.UUID] = append(at[c.UUID], c.host.name)
		}
	}
	var arrivals []*pb.Migration
	for key, m := range sorted(state.Migrations) {
		if out(m) {
			at[m.VmUuid] = append(at[m.VmUuid], m.Target)
		}
		if out(m) && !out(old.Migrations[key]) {
			arrivals = append(arrivals, m)
		}
	}
	for key, order := range sorted(state.Orders) {
		if order.Action == pb.Action_ACTION_CREATE {
			at[order.VmUuid] = append(at[order.VmUuid], order.Host)
			if old.Orders[key] == nil {
				arrivals = append(arrivals, &pb.Migration{VmUuid: order.VmUuid, Target: order.Host})
			}
		}
	}
	for _, m := range arrivals {
		for name, rule := range sorted(state.Rules) {
			if old.Rules[name] == nil || rule.Soft || !slices.Contains(rule.Vms, m.VmUuid) {
				continue
			}
			j.w.count(ruledArrivals)
			if breaks(state, rule, m, at) {
				j.breach(rulesHold, "%s sets out for %s against %v; the VMs are at %v", state.Vms[m.VmUuid].GetName(), m.Target, rule, at)
			}
		}
	}
}

// breaks takes a restart as a migration with no source.
func breaks(state *pb.State, rule *pb.Rule, m *pb.Migration, at map[string][]string) bool {
	if rule.Kind == pb.RuleKind_RULE_KIND_ALLOWED {
		return !slices.Contains(rule.Hosts, m.Target)
	}
	near := func(host string) bool {
		zone := state.Hosts[host].GetZone()
		return host == m.Target || rule.Zones && zone != "" && zone == state.Hosts[m.Target].GetZone()
	}
	// A VM may leave a companion only if that is to follow.
	follows := func(uuid string) bool {
		return slices.ContainsFunc(slices.Collect(maps.Values(state.Migrations)), func(other *pb.Migration) bool {
			return other.VmUuid == uuid && other.Target == m.Target && !enum.Ended(other.Phase)
		})
	}
	return slices.ContainsFunc(rule.Vms, func(uuid string) bool {
		switch {
		case uuid == m.VmUuid:
			return false
		case rule.Kind == pb.RuleKind_RULE_KIND_APART:
			return slices.ContainsFunc(at[uuid], near)
		case stopping(state, uuid) || stopping(state, m.VmUuid):
			return false
		case m.Source == "":
			return len(at[uuid]) > 0 && !slices.Contains(at[uuid], m.Target) && !follows(uuid) && !split(state, at, m.VmUuid)
		}
		return slices.Contains(at[uuid], m.Source) && !slices.Contains(at[uuid], m.Target) && !follows(uuid)
	})
}

func stopping(state *pb.State, uuid string) bool {
	return state.Vms[uuid].GetStage() == pb.Stage_STAGE_STOPPING
}

// split reports whether the VMs that together rules link to one are on several hosts already.
func split(state *pb.State, at map[string][]string, uuid string) bool {
	group, hosts := []string{uuid}, map[string]bool{}
	for i := 0; i < len(group); i++ {
		for _, rule := range state.Rules {
			if rule.Kind != pb.RuleKind_RULE_KIND_TOGETHER || !slices.Contains(rule.Vms, group[i]) {
				continue
			}
			for _, other := range rule.Vms {
				if !slices.Contains(group, other) {
					group = append(group, other)
				}
			}
		}
	}
	for _, other := range group[1:] {
		for _, host := range at[other] {
			if !stopping(state, other) {
				hosts[host] = true
			}
		}
	}
	return len(hosts) > 1
}

// loseAHost ends a seed. With whatever rules, drains and jobs the storm has left, it marks one
// host's VMs to restart, and if N+1 then holds, cuts that host's power for good.
func (o *operator) loseAHost() {
	victim := pick(o.script, o.hosts)
	for _, g := range o.copies() {
		if g.host == victim && strings.HasPrefix(g.Name, "vm") {
			o.askRestart(g)
		}
	}
	wait.Sleep(o.ctx, time.Second)
	_, leader := o.leader()
	if leader == nil || !leader.View().Overview().Redundancy.GetHolds() {
		return
	}
	state := leader.log.State()
	promised := slices.DeleteFunc(o.copies(), func(c copyAt) bool {
		// One that is being handed over is for its migration to settle.
		moving := slices.ContainsFunc(slices.Collect(maps.Values(state.Migrations)), func(m *pb.Migration) bool {
			return m.VmUuid == c.UUID && !enum.Ended(m.Phase)
		})
		return c.host != victim || c.State != xenctl.Running || !state.Vms[c.UUID].GetRestart() || moving
	})
	if len(promised) == 0 {
		return
	}
	o.tell("%s is lost, and N+1 holds", victim.name)
	o.count(promisedLosses)
	victim.powerOff()
	for began := time.Now(); len(promised) > 0 && wait.Sleep(o.ctx, reportInterval); {
		all := o.copies()
		promised = slices.DeleteFunc(promised, func(lost copyAt) bool {
			return slices.ContainsFunc(all, func(c copyAt) bool { return c.UUID == lost.UUID && c.State == xenctl.Running })
		})
		if len(promised) > 0 && time.Since(began) > restartLimit {
			o.judge.broken(redundancyTrue, "%s of %s does not run again: %q", promised[0].Name, victim.name, leader.View().Overview().Alerts)
			return
		}
	}
}
