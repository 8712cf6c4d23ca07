package ties

import (
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/compat"
)

// WhyFixed says why a reported VM cannot move to any host.
func WhyFixed(p *picture.Picture, vm *picture.VM) *reason.Reason {
	facts := vm.Report.GetFacts()
	switch {
	case facts == nil:
		return reason.Unread.With()
	case facts.Owner != "":
		return WhyOwned(vm, "HOST")
	case facts.NoMigrate:
		return reason.NoMigrate.With()
	case facts.Vnuma:
		return reason.VirtualNUMA.With()
	case facts.Type == "pv" && !vm.Host.Report.Facts.GetMigratesPv():
		return reason.PV.With()
	}
	if why := whyDevices(facts.PciPassthrough, facts.Devices); why != nil {
		return why
	}
	for _, disk := range facts.Disks {
		if !shared(p, disk) {
			return reason.LocalDisk.With(nameOf(disk))
		}
	}
	return whyStartedAgain(vm.Host, vm.Report.Name, vm.UUID)
}

func whyDevices(passthrough bool, devices []string) *reason.Reason {
	switch {
	case passthrough:
		return reason.Passthrough.With()
	case len(devices) > 0:
		return reason.LocalDevice.With(reason.Names(devices))
	}
	return nil
}

// WhyNotMove says why a running VM is not safe on another host.
func WhyNotMove(vm *picture.VM, target *picture.Host) *reason.Reason {
	return unsafe(compat.WhyUnsafe(vm.Report.GetFacts(), vm.Host.Report.GetFacts(), target.Report.GetFacts(), target.Name))
}

// BarredFromMove lists the hosts against which WhyNotMove has a reason. The list must not be changed.
func (x *Index) BarredFromMove(vm *picture.VM) []string {
	wants := demand{needs: compat.Demand(vm.Report.GetFacts())}
	return x.barredTo(vm.Host, wants, func(host *picture.Host) *reason.Reason { return WhyNotMove(vm, host) })
}
