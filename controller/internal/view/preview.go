package view

import (
	"cmp"
	"math"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// leastShift is the least change in yield that a preview tells of, since needs are estimates.
	leastShift = 0.05
	maxShifts  = 10
)

// preview compares, in observe mode, the yield that plain Xen gives each VM with the one that its agent would.
// Both come from the same needs: the yield that was measured would differ from either whenever a need changes.
func (v View) preview() *pb.Preview {
	if v.Settings.GetMode() != pb.Mode_MODE_OBSERVE {
		return nil
	}
	preview := &pb.Preview{PlannedMinYield: 1}
	var gainers, losers []*picture.VM
	gain := func(vm *picture.VM) float64 { return vm.PlannedYield() - vm.PlainYield() }
	for _, vm := range v.VMs() {
		if !vm.Running() || vm.Host.Stale || vm.Record.GetWish().GetIgnored() {
			continue
		}
		preview.PlannedMinYield = min(preview.PlannedMinYield, vm.PlannedYield())
		// Whether a VM with an estimated need gains or loses depends on what a probe will find, unless it is served first.
		if wish := vm.Record.GetWish(); vm.Report.NeedAtMost > 0 && wish.GetClass() != pb.Class_CLASS_SERVICE && wish.GetGuarantee() == 0 {
			continue
		}
		if gain(vm) >= leastShift {
			gainers = append(gainers, vm)
		} else if gain(vm) <= -leastShift {
			losers = append(losers, vm)
		}
	}
	preview.Gainers, preview.Losers = uint32(len(gainers)), uint32(len(losers))
	for _, vms := range [][]*picture.VM{gainers, losers} {
		slices.SortStableFunc(vms, func(a, b *picture.VM) int { return cmp.Compare(math.Abs(gain(b)), math.Abs(gain(a))) })
		for _, vm := range vms[:min(len(vms), maxShifts)] {
			preview.Shifts = append(preview.Shifts, &pb.Shift{VmUuid: vm.UUID, VmName: vm.Name, Host: vm.Host.Name, Yield: vm.PlainYield(), PlannedYield: vm.PlannedYield()})
		}
	}
	return preview
}
