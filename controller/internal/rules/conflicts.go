package rules

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Fault is in a refusal of rules, and names a VM that they leave no place.
type Fault struct {
	error
	UUID string
}

// Refuse returns a refusal with a Fault in it.
func Refuse(uuid, format string, args ...any) error {
	return refusal.Conflict("%w", &Fault{fmt.Errorf(format, args...), uuid})
}

// unit is VMs that must share a host, with the hosts that their rules and pins leave.
type unit struct {
	vms   []string
	hosts []string // nil is any
}

// CheckConsistent refuses rules and pins that contradict each other, on any cluster.
// Whether this one has the hosts for them is a question for model.CheckMeetable.
func CheckConsistent(p *picture.Picture) error {
	unitOf, err := units(p)
	if err != nil {
		return err
	}
	for _, rule := range Sorted(p.State) {
		if rule.Kind != pb.RuleKind_RULE_KIND_APART || rule.Soft {
			continue
		}
		seen := map[*unit]string{}
		for _, uuid := range rule.Vms {
			u := unitOf[uuid]
			if other, twice := seen[u]; twice {
				return Refuse(uuid, "rule %s keeps %s and %s apart, but %s keeps them together",
					rule.Name, p.NameOf(other), p.NameOf(uuid), ruleNames(p, u.vms, pb.RuleKind_RULE_KIND_TOGETHER))
			}
			seen[u] = uuid
		}
	}
	return nil
}

func units(p *picture.Picture) (map[string]*unit, error) {
	constraints := asAsked(p.State)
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
		unitOf[uuid], u.vms, u.hosts = u, append(u.vms, uuid), Intersect(u.hosts, c.Allowed)
		if host := PinnedTo(p.VM(uuid)); host != "" {
			u.hosts = Intersect(u.hosts, []string{host})
		}
		if u.hosts != nil && (len(u.hosts) == 0 || u.hosts[0] == NoHost) {
			return nil, Refuse(uuid, "no host is left for %s: see the pins of these VMs and %s", strings.Join(Names(p, u.vms), " with "),
				ruleNames(p, u.vms, pb.RuleKind_RULE_KIND_TOGETHER, pb.RuleKind_RULE_KIND_ALLOWED))
		}
	}
	return unitOf, nil
}

// PinnedTo returns the host of a pinned VM. A pin calls off any move that can still be stopped.
func PinnedTo(vm *picture.VM) string {
	switch {
	case vm == nil || !vm.Record.GetWish().GetPinned():
		return ""
	case vm.Migration.GetCancelled():
		return vm.HostName()
	}
	return vm.Destination()
}

func ruleNames(p *picture.Picture, vms []string, kinds ...pb.RuleKind) string {
	var names []string
	for _, rule := range Sorted(p.State) {
		if slices.Contains(kinds, rule.Kind) && len(Intersect(rule.Vms, vms)) > 0 {
			names = append(names, "rule "+rule.Name)
		}
	}
	return strings.Join(names, " and ")
}
