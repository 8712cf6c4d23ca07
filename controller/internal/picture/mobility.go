package picture

import (
	"path"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/compat"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// WhyImmovable says why a VM cannot be moved now.
func (p *Picture) WhyImmovable(vm *VM) *reason.Reason {
	switch {
	case vm.Record.GetStage() != pb.Stage_STAGE_UNSPECIFIED:
		return reason.Staged.With()
	case vm.Migration != nil:
		return reason.Migrating.With(vm.Migration.Target)
	case !vm.Host.Current:
		return reason.HomeSilent.With(vm.Host.Name)
	case vm.Twin != nil:
		return reason.Twin.With(vm.Twin.Name)
	case !vm.Running():
		return reason.NotRunning.With()
	}
	return p.WhyFixed(vm)
}

// WhyFixed says why a VM stays where it is until an operator changes something.
func (p *Picture) WhyFixed(vm *VM) *reason.Reason {
	facts := vm.Report.GetFacts()
	switch {
	case vm.Record.GetIgnored():
		return reason.Ignored.With()
	case vm.Record.GetPinned():
		return reason.Pinned.With()
	case facts == nil:
		return reason.Unread.With()
	case facts.NoMigrate:
		return reason.NoMigrate.With()
	case facts.PciPassthrough:
		return reason.Passthrough.With()
	case facts.Vnuma:
		return reason.VirtualNUMA.With()
	case facts.Type == "pv" && !vm.Host.Report.Facts.GetMigratesPv():
		return reason.PV.With()
	}
	for _, disk := range facts.Disks {
		if disk.Share == "" && !p.declaredShared(disk.Target) {
			return reason.LocalDisk.With(disk.Target)
		}
	}
	return nil
}

func (p *Picture) declaredShared(disk string) bool {
	disk = path.Clean(disk)
	return slices.ContainsFunc(p.Settings.SharedDisks.GetPaths(), func(shared string) bool {
		shared = path.Clean(shared)
		return disk == shared || strings.HasPrefix(disk, strings.TrimSuffix(shared, "/")+"/")
	})
}

// WhyUnsafe says why a guest that runs on one host is not safe on another.
func WhyUnsafe(guest *pb.VMFacts, source, target *Host) *reason.Reason {
	if obstacle := compat.WhyUnsafe(guest, source.Report.GetFacts(), target.Report.GetFacts(), target.Name); obstacle != "" {
		return reason.Unsafe.With(obstacle)
	}
	return nil
}

// MissingBridge returns one of the bridges that the host lacks, or nothing.
func (h *Host) MissingBridge(bridges []string) string {
	return compat.MissingBridge(h.Report.GetFacts(), bridges)
}
