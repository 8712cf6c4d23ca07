package ties

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/compat"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// BootOf is what a host starts by itself, as it last said to any leader.
func BootOf(host *picture.Host) *pb.Boot {
	return cmp.Or(host.Report.GetBoot(), host.Record.GetBoot())
}

// Starts reports whether a file is that of a guest.
func Starts(file *pb.Autostart, name, uuid string) bool {
	return name != "" && file.Name == name || uuid != "" && file.Uuid == uuid
}

// WouldStart reports whether a host has a file from which it would start or restore a guest.
// The name may be empty, if it is not known.
func WouldStart(host *picture.Host, name, uuid string) bool {
	return fileOf(BootOf(host), name, uuid) != nil
}

// fileOf returns the first file that is not aside, and would bring a guest back.
func fileOf(boot *pb.Boot, name, uuid string) *pb.Autostart {
	for _, file := range boot.GetAutostarts() {
		if !file.Aside && Starts(file, name, uuid) {
			return file
		}
	}
	return nil
}

// whyStartedAgain says why a host would start a guest again, wherever that runs by then.
func whyStartedAgain(host *picture.Host, name, uuid string) *reason.Reason {
	switch file := fileOf(BootOf(host), name, uuid); {
	case file == nil:
		return nil
	case file.Saved:
		return reason.SavedImage.With(host.Name, file.Path)
	default:
		return reason.Autostarted.With(host.Name, file.Path, compat.ShellWord(name))
	}
}

// WhyBackAtBoot finds a file that would undo the stop of a VM. vcsched sets those of libvirt aside,
// and those that it has been handed, but only on a host that it can reach.
func WhyBackAtBoot(p *picture.Picture, record *pb.VMRecord) *reason.Reason {
	for _, host := range p.Hosts {
		file := fileOf(BootOf(host), record.Name, record.Uuid)
		if file != nil && !file.Saved && (!host.Current || host.Down() || !KeepsDefinition(file.Toolstack) && !record.Wish.GetAutostart()) {
			return reason.BackAtBoot.With(host.Name, record.Name, file.Path)
		}
	}
	return nil
}

// whyLeftBehind says why a VM's host would start it again after a move. A link of libvirt's moves with it.
func whyLeftBehind(vm *picture.VM) *reason.Reason {
	if file := fileOf(BootOf(vm.Host), vm.Report.Name, vm.UUID); file != nil && KeepsDefinition(file.Toolstack) && !file.Saved {
		return nil
	}
	return whyStartedAgain(vm.Host, vm.Report.Name, vm.UUID)
}

// Traps lists the running VMs of which some other host would start a second copy when it boots.
func Traps(p *picture.Picture) (traps []*reason.Reason) {
	var byName map[string]*picture.VM
	for _, host := range p.Hosts {
		for _, file := range BootOf(host).GetAutostarts() {
			if file.Aside {
				continue
			}
			if byName == nil {
				byName = map[string]*picture.VM{}
				for _, vm := range p.VMs() {
					byName[vm.Report.GetName()] = vm
				}
			}
			// A guest that is taken over is seen to when that host next reports.
			vm := cmp.Or(p.VM(file.Uuid), byName[file.Name])
			if vm != nil && vm.Running() && vm.Host != host && !vm.Record.GetWish().GetAutostart() && (!KeepsDefinition(file.Toolstack) || !p.Migrating(vm.UUID)) {
				traps = append(traps, reason.SecondStart.With(vm.Name, vm.Host.Name, whyStartedAgain(host, file.Name, file.Uuid)))
			}
		}
	}
	return traps
}

// MayComeBack reports whether a host that does not show a VM may only be between two of its lives: it
// has saved the VM, or is still tearing its last domain down.
func MayComeBack(host *picture.Host, record *pb.VMRecord) bool {
	return slices.ContainsFunc(host.Report.GetDying(), func(vm *pb.VMReport) bool { return vm.Uuid == record.Uuid }) || imageOf(host, record) != nil
}

// Restoring returns the image from which a host will restore a VM, or nil. That of a VM which was
// restarted elsewhere does not count, since the host's agent sets it aside first.
func Restoring(host *picture.Host, record *pb.VMRecord) *pb.Autostart {
	if record.Host != host.Name && slices.Contains(host.Record.GetEvicted(), record.Uuid) {
		return nil
	}
	return imageOf(host, record)
}

func imageOf(host *picture.Host, record *pb.VMRecord) *pb.Autostart {
	for _, file := range BootOf(host).GetAutostarts() {
		if file.Saved && !file.Aside && Starts(file, record.Name, record.Uuid) {
			return file
		}
	}
	return nil
}

// ConfigFile returns the definition from which a host starts a guest at boot, set aside or not, or nil.
func ConfigFile(host *picture.Host, name, uuid string) *pb.Autostart {
	for _, file := range BootOf(host).GetAutostarts() {
		if !file.Saved && Starts(file, name, uuid) {
			return file
		}
	}
	return nil
}

// WithoutConfigs leaves out the text of the files, which can hold passwords.
func WithoutConfigs(boot *pb.Boot) *pb.Boot {
	boot = proto.CloneOf(boot)
	for _, file := range boot.GetAutostarts() {
		file.Config = ""
	}
	return boot
}
