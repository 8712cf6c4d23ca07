package rules

import (
	"maps"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// unit is VMs that must share a host, with the hosts that their rules and pins leave.
type unit struct {
	vms   []string
	hosts []string // nil is any
}

// CheckConsistent refuses rules and pins that no placement could obey, whatever the memory.
// Apart rules are judged one at a time.
func CheckConsistent(p *picture.Picture) error {
	unitOf, err := units(p)
	if err != nil {
		return err
	}
	for _, rule := range Sorted(p.State) {
		if rule.Kind != pb.RuleKind_RULE_KIND_APART {
			continue
		}
		taken, seen := map[string]*unit{}, map[*unit]string{}
		for _, uuid := range rule.Vms {
			u := unitOf[uuid]
			if other, twice := seen[u]; twice {
				return refusal.Conflict("rule %s keeps %s and %s apart, but %s keeps them together",
					rule.Name, p.NameOf(other), p.NameOf(uuid), ruleNames(p, u.vms, pb.RuleKind_RULE_KIND_TOGETHER))
			}
			seen[u] = uuid
			if u.hosts != nil && !seat(u, taken, map[string]bool{}) {
				return refusal.Conflict("rule %s says that %s, but pins and allowed hosts leave %s only %s, which the others need",
					rule.Name, Describe(p, rule), p.NameOf(uuid), strings.Join(u.hosts, ", "))
			}
		}
	}
	return nil
}

func units(p *picture.Picture) (map[string]*unit, error) {
	constraints := Constraints(p.State)
	unitOf, groups := map[string]*unit{}, map[string]*unit{"": nil}
	for _, uuid := range slices.Sorted(maps.Keys(constraints)) {
		c := constraints[uuid]
		u := groups[c.Together]
		if u == nil {
			u = &unit{}
		}
		if c.Together != "" {
			groups[c.Together] = u
		}
		unitOf[uuid], u.vms, u.hosts = u, append(u.vms, uuid), intersect(u.hosts, c.Allowed)
		if host := pinnedTo(p.VM(uuid)); host != "" {
			u.hosts = intersect(u.hosts, []string{host})
		}
		if u.hosts != nil && len(u.hosts) == 0 {
			return nil, refusal.Conflict("no host is left for %s: see the pins of these VMs and %s", strings.Join(Names(p, u.vms), " with "),
				ruleNames(p, u.vms, pb.RuleKind_RULE_KIND_TOGETHER, pb.RuleKind_RULE_KIND_ALLOWED))
		}
	}
	return unitOf, nil
}

// pinnedTo returns the host of a pinned VM. A pin calls off a move that has not started.
func pinnedTo(vm *picture.VM) string {
	switch {
	case vm == nil || !vm.Record.GetPinned():
		return ""
	case vm.Migration.GetPhase() == pb.Phase_PHASE_QUEUED:
		return vm.HostName()
	}
	return vm.Destination()
}

// seat gives a unit a host of its own, moving others aside if they have another.
func seat(u *unit, taken map[string]*unit, tried map[string]bool) bool {
	for _, host := range u.hosts {
		if !tried[host] {
			tried[host] = true
			if taken[host] == nil || seat(taken[host], taken, tried) {
				taken[host] = u
				return true
			}
		}
	}
	return false
}

func ruleNames(p *picture.Picture, vms []string, kinds ...pb.RuleKind) string {
	var names []string
	for _, rule := range Sorted(p.State) {
		if slices.Contains(kinds, rule.Kind) && len(intersect(rule.Vms, vms)) > 0 {
			names = append(names, "rule "+rule.Name)
		}
	}
	return strings.Join(names, " and ")
}
