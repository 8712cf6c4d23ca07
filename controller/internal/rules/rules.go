// Package rules reads the operator's rules on placement. Obeying them is left to sched.
//
// Rules overlap, so each VM gets one Constraint from all that name it. A hard rule binds every
// move and start; a soft one is only a wish. A hard rule is broken while the VMs run against
// it, as when it has just been added, or after a move by hand.
package rules

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// NoHost stands in a list of allowed hosts that would otherwise be empty, and so allow all. A policy
// can come to that when a host leaves, or a VM appears.
const NoHost = "(no host)"

// Constraint is what all rules together ask of one VM.
type Constraint struct {
	// These list the apart rules that name it, by their sort.
	Apart, ApartZones, SoftApart, SoftApartZones []string
	// Together names the union of the together rules that overlap.
	Together string
	// Allowed is nil if any host will do.
	Allowed []string
}

func (c *Constraint) apartGroups(rule *pb.Rule) *[]string {
	switch {
	case rule.Soft && rule.Zones:
		return &c.SoftApartZones
	case rule.Soft:
		return &c.SoftApart
	case rule.Zones:
		return &c.ApartZones
	}
	return &c.Apart
}

// Groups names the rules by which the VM's place depends on that of others, whatever their wishes.
func (c Constraint) Groups() []string {
	groups := slices.Concat(c.Apart, c.ApartZones)
	if c.Together != "" {
		groups = append(groups, c.Together)
	}
	return groups
}

// Sorted lists the rules by name.
func Sorted(state *pb.State) []*pb.Rule {
	return slices.SortedFunc(maps.Values(state.Rules), func(a, b *pb.Rule) int { return cmp.Compare(a.Name, b.Name) })
}

// Of lists the rules that name a VM.
func Of(state *pb.State, uuid string) []*pb.Rule {
	return slices.DeleteFunc(Sorted(state), func(rule *pb.Rule) bool { return !slices.Contains(rule.Vms, uuid) })
}

// Constraints returns the constraint of each VM that has one, by UUID. Commands refuse rules that keep two VMs
// both together and apart, but a policy can come to those when VMs appear. The planner could not take that, so apart wins.
func Constraints(state *pb.State) map[string]Constraint {
	all := asAsked(state)
	type pair struct{ together, apart string }
	seen, torn := map[pair]bool{}, map[string]bool{}
	for _, c := range all {
		if c.Together == "" {
			continue
		}
		for _, group := range slices.Concat(c.Apart, c.ApartZones) {
			if key := (pair{c.Together, group}); seen[key] {
				torn[c.Together] = true
			} else {
				seen[key] = true
			}
		}
	}
	if len(torn) == 0 {
		return all
	}
	for uuid, c := range all {
		if torn[c.Together] {
			c.Together = ""
			all[uuid] = c
		}
	}
	return all
}

func asAsked(state *pb.State) map[string]Constraint {
	all, groups := map[string]Constraint{}, map[string][]string{}
	for _, rule := range Sorted(state) {
		for _, uuid := range rule.Vms {
			c := all[uuid]
			switch {
			case rule.Kind == pb.RuleKind_RULE_KIND_APART:
				groups := c.apartGroups(rule)
				*groups = append(*groups, rule.Name)
			case rule.Kind == pb.RuleKind_RULE_KIND_ALLOWED:
				if c.Allowed = Intersect(c.Allowed, rule.Hosts); len(c.Allowed) == 0 {
					c.Allowed = []string{NoHost}
				}
			case c.Together == "":
				c.Together, groups[rule.Name] = rule.Name, append(groups[rule.Name], uuid)
			case c.Together != rule.Name:
				for _, member := range groups[c.Together] {
					merged := all[member]
					merged.Together = rule.Name
					all[member] = merged
				}
				c.Together, groups[rule.Name] = rule.Name, append(groups[rule.Name], groups[c.Together]...)
			}
			all[uuid] = c
		}
	}
	// A VM that is being stopped draws no companion to its host, and keeps none there.
	for uuid, c := range all {
		if state.Vms[uuid].GetStage() == pb.Stage_STAGE_STOPPING {
			c.Together = ""
			all[uuid] = c
		}
	}
	return all
}

// ConstraintOf returns what one rule alone asks of each of its VMs.
func ConstraintOf(rule *pb.Rule) Constraint {
	return Constraints(&pb.State{Rules: map[string]*pb.Rule{rule.Name: rule}})[rule.Vms[0]]
}

// Intersect treats nil as every host.
func Intersect(a, b []string) []string {
	if a == nil {
		return b
	}
	if b == nil {
		return a
	}
	return slices.DeleteFunc(slices.Clone(a), func(host string) bool { return !slices.Contains(b, host) })
}

// Describe puts a rule in words.
func Describe(p *picture.Picture, rule *pb.Rule) string {
	names := reason.Names(Names(p, rule.Vms)).String()
	switch rule.Kind {
	case pb.RuleKind_RULE_KIND_APART:
		domain := "host"
		if rule.Zones {
			domain = "zone"
		}
		if rule.Soft {
			return fmt.Sprintf("%s are spread over the %ss as evenly as they can be", names, domain)
		}
		return names + " never share a " + domain
	case pb.RuleKind_RULE_KIND_TOGETHER:
		return names + " share one host"
	}
	return fmt.Sprintf("%s may run only on %s", names, strings.Join(rule.Hosts, ", "))
}

// Names turns UUIDs into names.
func Names(p *picture.Picture, uuids []string) []string {
	names := make([]string, len(uuids))
	for i, uuid := range uuids {
		names[i] = p.NameOf(uuid)
	}
	return names
}
