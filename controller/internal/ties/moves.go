package ties

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/format/definition"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// WhyFixed says why a reported VM cannot move to any host.
func WhyFixed(p *picture.Picture, vm *picture.VM) *reason.Reason {
	facts := vm.Report.GetFacts()
	switch {
	case facts.GetCan() == nil:
		return reason.Unread.With()
	case !facts.Can.Move:
		return WhyOwned(vm, "HOST")
	case facts.NoMigrate:
		return reason.NoMigrate.With()
	case facts.Vnuma:
		return reason.VirtualNUMA.With()
	case facts.Type == "pv" && !vm.Host.Report.Facts.GetMigratesPv():
		return reason.PV.With()
	}
	return cmp.Or(whyDevices(facts), whyLocal(p, facts.Disks), whyTied(vm.Report.Name, facts.Ties, vm.Record), whyLeftBehind(vm), WhyHeldBack(p, vm),
		unsafe(compat.WhyNoToolstack(facts, vm.Host.Report.Facts, vm.Host.Name)), whyMirrorsHold(p, vm))
}

// WhyHeldBack finds a running guest that a setting keeps from moving.
func WhyHeldBack(p *picture.Picture, vm *picture.VM) *reason.Reason {
	switch facts := vm.Report.GetFacts(); {
	case KeepsDefinition(facts.GetOwner()) && !p.Settings.GetMoveLibvirt():
		return reason.LibvirtHeld.With(compat.MoveCommand(facts.Owner, vm.Report.Name, "HOST"))
	case !p.Settings.GetMoveDrbd() && len(mirrored(p, facts.GetDisks())) > 0:
		return reason.MirrorsHeld.With()
	}
	return nil
}

func whyDevices(facts *pb.VMFacts) *reason.Reason {
	switch {
	case facts.PciPassthrough:
		return reason.Passthrough.With()
	case len(facts.Devices) > 0:
		return reason.LocalDevice.With(reason.Names(facts.Devices))
	}
	return nil
}

// whyTied names the first of a VM's ties that its operator has not lifted.
func whyTied(name string, ties []*pb.Tie, record *pb.VMRecord) *reason.Reason {
	if tie := compat.Holding(ties, record.GetWish().GetLifted()); tie != nil {
		return reason.Tied.With(tie.Name, tie.Why, compat.ShellWord(name), compat.ShellWord(tie.Name))
	}
	return nil
}

// Liftable lists the names of the ties that a VM has, while it runs or for a restart.
func Liftable(vm *picture.VM, record *pb.VMRecord) (names []string) {
	facts := vm.Report.GetFacts()
	configured := definition.Of(record).Facts()
	for _, tie := range slices.Concat(facts.GetTies(), record.Ties, configured.Ties) {
		names = append(names, tie.Name)
	}
	for _, fact := range compat.ToProve(slices.Concat(facts.GetDisks(), record.Disks, configured.Disks), nil) {
		names = append(names, compat.DiskOf(fact).TieName())
	}
	for _, disk := range slices.Concat(facts.GetDisks(), record.Disks) {
		if disk.Mirror != "" {
			names = append(names, mirrorTie(disk.Mirror))
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// WhyNotMove says why a running VM is not safe on another host.
func (x *Index) WhyNotMove(vm *picture.VM, target *picture.Host) *reason.Reason {
	facts := vm.Report.GetFacts()
	return cmp.Or(whyNotPeer(mirrored(x.p, facts.GetDisks()), target), unsafe(compat.WhyUnsafe(facts, vm.Host.Report.GetFacts(), target.Report.GetFacts(), target.Name)))
}

// BarredFromMove lists the hosts against which WhyNotMove has a reason. The list must not be changed.
func (x *Index) BarredFromMove(vm *picture.VM) []string {
	why := func(host *picture.Host) *reason.Reason { return x.WhyNotMove(vm, host) }
	if len(mirrored(x.p, vm.Report.GetFacts().GetDisks())) > 0 {
		return x.barredBy(why)
	}
	return x.barredTo(vm.Host, demand{needs: compat.Demand(vm.Report.GetFacts())}, why)
}
