package picture

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/decide/compat"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Immovable says why a VM cannot be moved now, or nothing if it can.
func (p *Picture) Immovable(vm *VM) string {
	switch {
	case vm.Record.GetStage() != pb.Stage_STAGE_UNSPECIFIED:
		return "it is being started or stopped"
	case vm.Migration != nil:
		return "it is migrating to " + vm.Migration.Target
	case !vm.Host.Current:
		return "its host " + vm.Host.Name + " is not reporting"
	case vm.Twin != nil:
		return "host " + vm.Twin.Name + " shows a copy of it too"
	case !vm.Running():
		return "it is not running"
	}
	return p.Fixed(vm)
}

// Fixed says why a VM stays where it is until an operator changes something, or nothing.
func (p *Picture) Fixed(vm *VM) string {
	facts := vm.Report.GetFacts()
	switch {
	case vm.Record.GetIgnored():
		return "it is ignored"
	case vm.Record.GetPinned():
		return "it is pinned"
	case facts == nil:
		return "its configuration has not been read yet"
	case facts.NoMigrate:
		return "its configuration says nomigrate"
	case facts.PciPassthrough:
		return "it has a PCI device passed through"
	case facts.Vnuma:
		return "Xen cannot migrate a guest with vNUMA"
	case facts.Type == "pv" && !vm.Host.Report.Facts.GetMigratesPv():
		return "this build of Xen cannot migrate PV guests; PVH and HVM guests can move"
	}
	for _, disk := range facts.Disks {
		if disk.Share == "" && !p.declaredShared(disk.Target) {
			return fmt.Sprintf("its disk %q is not known to be shared; if it is, add it to the shared_disks setting", disk.Target)
		}
	}
	return ""
}

func (p *Picture) declaredShared(disk string) bool {
	disk = path.Clean(disk)
	return slices.ContainsFunc(p.Settings.SharedDisks.GetPaths(), func(shared string) bool {
		shared = path.Clean(shared)
		return disk == shared || strings.HasPrefix(disk, strings.TrimSuffix(shared, "/")+"/")
	})
}

// Incompatible says why a guest that runs on one host is not safe on another, or nothing if it is.
func Incompatible(guest *pb.VMFacts, source, target *Host) string {
	return compat.Obstacle(guest, source.Report.GetFacts(), target.Report.GetFacts(), target.Name)
}

// MissingBridge returns one of the bridges that the host lacks, or nothing.
func (h *Host) MissingBridge(bridges []string) string {
	return compat.MissingBridge(h.Report.GetFacts(), bridges)
}
