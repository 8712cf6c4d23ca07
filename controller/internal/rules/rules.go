// Package rules keeps the operator's rules on placement consistent, and checks moves against them.
package rules

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Constraint is what all rules together ask of one VM.
type Constraint struct {
	Apart []string
	// Together names the union of the together rules that overlap.
	Together string
	// Allowed is nil if any host will do.
	Allowed []string
}

// Sorted lists the rules by name.
func Sorted(state *pb.State) []*pb.Rule {
	return slices.SortedFunc(maps.Values(state.Rules), func(a, b *pb.Rule) int { return cmp.Compare(a.Name, b.Name) })
}

// Of lists the rules that name a VM.
func Of(state *pb.State, uuid string) []*pb.Rule {
	return slices.DeleteFunc(Sorted(state), func(rule *pb.Rule) bool { return !slices.Contains(rule.Vms, uuid) })
}

// Constraints returns the constraint of each VM that has one, by UUID.
func Constraints(state *pb.State) map[string]Constraint {
	all, groups := map[string]Constraint{}, map[string][]string{}
	for _, rule := range Sorted(state) {
		for _, uuid := range rule.Vms {
			c := all[uuid]
			switch {
			case rule.Kind == pb.RuleKind_RULE_KIND_APART:
				c.Apart = append(c.Apart, rule.Name)
			case rule.Kind == pb.RuleKind_RULE_KIND_ALLOWED:
				c.Allowed = intersect(c.Allowed, rule.Hosts)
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
	return all
}

// intersect treats nil as every host.
func intersect(a, b []string) []string {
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
	names := strings.Join(Names(p, rule.Vms), ", ")
	switch rule.Kind {
	case pb.RuleKind_RULE_KIND_APART:
		return names + " never share a host"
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

// CheckMoves refuses to take VMs, by UUID, to hosts where they would break a rule.
// A VM may join part of a together group that is already split.
func CheckMoves(p *picture.Picture, moved map[string]string) error {
	after := func(uuid string) string { return cmp.Or(moved[uuid], p.VM(uuid).Destination()) }
	for _, rule := range Sorted(p.State) {
		for _, uuid := range rule.Vms {
			target, moves := moved[uuid]
			if !moves {
				continue
			}
			beside, elsewhere := 0, 0
			for _, other := range rule.Vms {
				if host := after(other); other != uuid && host == target {
					beside++
				} else if other != uuid && host != "" {
					elsewhere++
				}
			}
			if rule.Kind == pb.RuleKind_RULE_KIND_APART && beside > 0 ||
				rule.Kind == pb.RuleKind_RULE_KIND_TOGETHER && beside == 0 && elsewhere > 0 ||
				rule.Kind == pb.RuleKind_RULE_KIND_ALLOWED && !slices.Contains(rule.Hosts, target) {
				return refusal.Conflict("%s cannot move to %s: rule %s says that %s", p.NameOf(uuid), target, rule.Name, Describe(p, rule))
			}
		}
	}
	return nil
}
