package ties

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/format/definition"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file holds a VM's stored config against what its host found while it ran.

// whyOutdated finds a config that would start a VM on other disks than those that it last wrote. The guest would
// come back without some of its data, or with an old copy. Disks that it only reads may differ, as a CD does.
func whyOutdated(record *pb.VMRecord, guest definition.Definition) *reason.Reason {
	if record.Home == "" { // no host has reported it running
		return nil
	}
	configured := guest.Facts().Disks
	for _, disk := range record.Disks {
		if disk.Writable && findNamesake(configured, disk) == nil {
			return reason.ConfigLacksDisk.With(nameOf(disk), compat.ShellWord(record.Name))
		}
	}
	for _, disk := range configured {
		if disk.Writable && len(record.Disks) > 0 && findNamesake(record.Disks, disk) == nil {
			return reason.ConfigAddsDisk.With(nameOf(disk), compat.ShellWord(record.Name))
		}
	}
	return nil
}

func findNamesake(disks []*pb.Disk, wanted *pb.Disk) *pb.Disk {
	for _, same := range []func(*pb.Disk) bool{
		func(disk *pb.Disk) bool { return disk.Target == wanted.Target },
		func(disk *pb.Disk) bool { return nameOf(disk) == nameOf(wanted) },
	} {
		if i := slices.IndexFunc(disks, same); i >= 0 {
			return disks[i]
		}
	}
	return nil
}

// KeepConfigured forgets what a VM that runs nowhere had found of its disks, if a new config names others.
// Its operator has then chosen which to start it on.
func KeepConfigured(record *pb.VMRecord, guest definition.Definition) {
	if whyOutdated(record, guest) != nil {
		record.Disks = nil
	}
}

// Unrestartable says, of each running VM that vcsched is to start again, why the loss of its host would leave it down.
func (x *Index) Unrestartable() (reasons []*reason.Reason) {
	for _, vm := range x.p.VMs() {
		var why *reason.Reason
		switch record := vm.Record; {
		case record.GetWish().GetRestart() && !record.Wish.Autostart && record.Config == "" && vm.Running():
			// A policy can ask for that of a VM that it has never seen.
			why = WhyNoConfig(record)
		case record.GetHome() == "" || !vm.Running():
		case record.Wish.GetRestart():
			why = x.WhyNotElsewhere(record)
		case record.Wish.GetAutostart():
			why = whyOutdated(record, definition.Of(record))
		}
		if why != nil && (!why.Is(reason.DefinitionUnread) || vm.Host.Report.Facts.GetLibvirt() == "") {
			reasons = append(reasons, reason.Unrestartable.With(vm.Name, why))
		}
	}
	return reasons
}

// WhyNotElsewhere says why a VM with a config could be started on no host but its own, whatever the others are like.
func (x *Index) WhyNotElsewhere(record *pb.VMRecord) *reason.Reason {
	guest := definition.Of(record)
	needs := x.needs(record, guest)
	return cmp.Or(WhyNoConfig(record), WhyNotOurs(record, guest), whyOutdated(record, guest), x.whyHomebound(record, needs), x.whyNoSurvivor(record, mirrored(x.p, needs.Disks)))
}

// DisksToProve lists the disks that a host must show to be those which a VM had on another, before it builds the VM.
func (x *Index) DisksToProve(record *pb.VMRecord, guest definition.Definition, host string) []*pb.Disk {
	if host == record.Home {
		return nil
	}
	return slices.DeleteFunc(compat.ToProve(x.needs(record, guest).Disks, record.Wish.GetLifted()), func(disk *pb.Disk) bool { return disk.Id == "" })
}
