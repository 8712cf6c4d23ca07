package view

import (
	"cmp"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// memoryUse is nil if none of the VMs says what it uses.
func memoryUse(vms []*picture.VM) *pb.MemoryUse {
	use := new(pb.MemoryUse)
	for _, vm := range vms {
		report := vm.Report
		if report.GetMemoryDemand() == 0 || vm.Host.Stale {
			continue
		}
		use.Vms, use.Given, use.Needed = use.Vms+1, use.Given+report.Memory, use.Needed+report.MemoryDemand
		if report.RightSize > 0 {
			use.Freeable += cmp.Or(report.Balloon.GetSize(), report.Memory) - report.RightSize
		}
		if report.Balloon.GetShrunk() != "" {
			use.Shrunk += picture.Lent(report)
		}
	}
	if use.Vms == 0 {
		return nil
	}
	return use
}

func (v View) explainMemory(l *lines, vm *picture.VM) {
	report, balloon := vm.Report, vm.Report.Balloon
	if report.MemoryDemand > 0 {
		l.add("It says that it uses %v of the %v that it holds.", reason.Size(report.MemoryDemand), reason.Size(report.Memory))
	}
	switch {
	case balloon == nil:
	case balloon.Shrunk != "":
		l.add("vcsched has shrunk it from %v, %s.", reason.Size(balloon.Size), balloon.Shrunk)
	case balloon.LeftAlone != "":
		l.add("It cannot be shrunk now: %s.", balloon.LeftAlone)
	case balloon.Least < balloon.Size:
		l.add("For a move, or to make room, it may be shrunk to %v.", reason.Size(balloon.Least))
	}
}
