package model

import (
	"maps"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/rules"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Broken lists the hard rules that the VMs run against now. VMs on the move are not counted.
func Broken(p *picture.Picture) []*pb.Rule {
	atRest := func(vm *picture.VM) string {
		if vm.Migration != nil {
			return ""
		}
		return vm.HostName()
	}
	return slices.DeleteFunc(rules.Sorted(p.State), func(rule *pb.Rule) bool { return rule.Soft || breaches(p, rule, atRest) == 0 })
}

// BrokenBy reports whether a rule would be better kept, once all migrations have ended, if one VM stayed where it is.
func BrokenBy(p *picture.Picture, rule *pb.Rule, uuid string) bool {
	staying := func(vm *picture.VM) string {
		if vm.UUID == uuid {
			return vm.HostName()
		}
		return vm.Destination()
	}
	return breaches(p, rule, (*picture.VM).Destination) > breaches(p, rule, staying)
}

// Rivalled returns a hard apart rule that a VM would break by running on a host, beside the VMs that run now.
func Rivalled(p *picture.Picture, uuid, host string) *pb.Rule {
	with := func(own string) func(*picture.VM) string {
		return func(vm *picture.VM) string {
			if vm.UUID == uuid {
				return own
			} else if vm.Running() && vm.Host.Current {
				return vm.HostName()
			}
			return ""
		}
	}
	for _, name := range slices.Sorted(maps.Keys(p.State.Rules)) {
		rule := p.State.Rules[name]
		if rule.Kind == pb.RuleKind_RULE_KIND_APART && !rule.Soft && slices.Contains(rule.Vms, uuid) && breaches(p, rule, with(host)) > breaches(p, rule, with("")) {
			return rule
		}
	}
	return nil
}

// breaches counts the VMs that break one hard rule, if each is where hostOf says. An empty host leaves a VM out.
func breaches(p *picture.Picture, rule *pb.Rule, hostOf func(*picture.VM) string) int {
	problem := sched.Problem{ExactNames: true}
	constraint, hosts := rules.ConstraintOf(rule), map[string]bool{}
	for _, uuid := range rule.Vms {
		vm := p.VM(uuid)
		if vm == nil || hostOf(vm) == "" {
			continue
		}
		host := hostOf(vm)
		if !hosts[host] {
			hosts[host] = true
			problem.Hosts = append(problem.Hosts, sched.Host{Name: host, Zone: p.Host(host).ZoneName})
		}
		problem.VMs = append(problem.VMs, sched.VM{
			Name: uuid, Host: host, Apart: constraint.Apart, ApartZones: constraint.ApartZones, Together: constraint.Together, Allowed: constraint.Allowed,
		})
	}
	// Names are all that the problem has, and they are distinct, so it is valid.
	broken, _ := sched.Broken(problem)
	return len(broken)
}
