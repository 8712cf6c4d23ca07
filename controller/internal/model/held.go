package model

import (
	"cmp"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/ties"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// WhyHeld says why balancing may not move a VM now. The reasons that a drain, a restart or an
// operator can overrule come last.
func WhyHeld(p *picture.Picture, vm *picture.VM) *reason.Reason {
	if why := cmp.Or(WhyStops(vm), whyImmovable(p, vm)); why != nil {
		return why
	}
	rest := vm.Record.GetLearnt().GetCooldownUntil().AsDuration() - p.Now
	exempt := vm.Host.Draining() && vm.Host.IgnoresBudget()
	switch budget := p.Budget(); {
	case rest > 0 && vm.Record.GetLearnt().GetFailures() > 0:
		return reason.Resting.With(rest.Round(time.Second))
	case budget >= 0 && vm.MoveCost() > budget && !exempt:
		return reason.OverBudget.With(reason.Size(vm.MoveCost()), reason.Size(budget))
	case rest > 0 && !vm.Host.Draining():
		return reason.Cooling.With(rest.Round(time.Second))
	}
	return nil
}

// WhyStops says that the drain of a VM's host shuts it down and does not move it, or what keeps the drain from doing either.
func WhyStops(vm *picture.VM) *reason.Reason {
	if !vm.StopsForService() || vm.Migration != nil {
		return nil
	} else if why := ties.WhyNotAgain(vm); why != nil {
		return reason.CannotStop.With(why)
	}
	return reason.StopsInstead.With()
}

// whyImmovable says why a VM cannot be moved now.
func whyImmovable(p *picture.Picture, vm *picture.VM) *reason.Reason {
	switch {
	case vm.Record.GetStage() != pb.Stage_STAGE_UNSPECIFIED:
		return reason.Staged.With()
	case vm.Host == nil:
		return reason.NotRunning.With()
	case vm.Migration != nil:
		return reason.Migrating.With(vm.Migration.Target)
	case !vm.Host.Current:
		return reason.HomeSilent.With(vm.Host.Name)
	case vm.Twin != nil:
		return reason.Twin.With(vm.Twin.Name)
	case !vm.Running():
		return reason.NotRunning.With()
	}
	return cmp.Or(whyFixed(p, vm), vm.WhyTooSlow())
}

// whyFixed says why a VM stays where it is until an operator changes something.
func whyFixed(p *picture.Picture, vm *picture.VM) *reason.Reason {
	switch {
	case vm.Record.GetWish().GetIgnored():
		return reason.Ignored.With()
	case p.Pinned(vm):
		return reason.Pinned.With()
	}
	return ties.WhyFixed(p, vm)
}

// detours returns a function that lists the hosts which recent failures and namesakes close to a VM.
func detours(p *picture.Picture) func(*picture.VM) []string {
	// xl wants a name to be unique on its host.
	broken, named := p.BrokenLinks(), map[string][]string{}
	for _, vm := range p.VMs() {
		if name := vm.Report.GetName(); name != vm.Name {
			named[name] = append(named[name], vm.HostName())
		}
	}
	return func(vm *picture.VM) []string {
		hosts := slices.Concat(broken[vm.Host.Name], named[vm.Report.Name])
		if vm.Record.GetLearnt().GetAvoidUntil().AsDuration() > p.Now {
			hosts = append(hosts, vm.Record.Learnt.GetAvoid())
		}
		return hosts
	}
}
