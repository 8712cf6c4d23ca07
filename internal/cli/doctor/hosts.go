package doctor

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file checks what else runs on the hosts, and could start a second copy of a guest or keep one from arriving.

func (f *Findings) checkHosts(hosts []*pb.Host) {
	for _, host := range hosts {
		if host.Facts.GetUnsizedDom0() {
			f.add(Warn, "memory", host.Name+": Xen was booted without dom0_mem, so dom0 holds the memory and no VM can arrive", dom0Fix)
		}
		if files := host.Facts.GetMissingFiles(); len(files) > 0 {
			f.add(Warn, "boot files", host.Name+" lacks "+some(files)+", so guests that boot from there cannot come to it",
				"copy the files to every host, or keep them on a share")
		}
		// One that is being torn down soon has no name either, so this can pass by itself.
		if slices.ContainsFunc(host.Dying, func(d *pb.VMReport) bool { return d.Name == "" }) {
			f.add(Warn, "zombies", host.Name+" has domains that were destroyed and are still listed; they hold up nothing but their memory",
				"if this lasts, end the QEMU or back end that holds them, or reboot the host")
		}
	}
}

func (f *Findings) checkAutostarts(hosts []*pb.Host, vms []*pb.VM) {
	before, guests, restarted := len(*f), map[string]*pb.VM{}, map[string][]string{}
	for _, vm := range vms {
		guests[vm.Uuid], guests[cmp.Or(vm.Report.GetName(), vm.Name)] = vm, vm
		if vm.Restart {
			restarted[vm.Host] = append(restarted[vm.Host], vm.Name)
		}
	}
	for _, host := range hosts {
		var held []string
		for _, file := range host.Boot.GetAutostarts() {
			starts := fmt.Sprintf("%s starts %s at boot, from %s", host.Name, file.Name, file.Path)
			switch vm := cmp.Or(guests[file.Uuid], guests[file.Name]); {
			case file.Saved && file.Aside:
				f.add(Warn, "xendomains", fmt.Sprintf("%s has set the image %s aside, since %s may have run elsewhere after it was saved", host.Name, file.Path, file.Name),
					"it is deleted once the guest is seen to run; 'xl restore' it only if the guest has not run since")
			case file.Held:
				f.add(Warn, "xendomains", fmt.Sprintf("%s has yet to restore %s from %s", host.Name, file.Name, file.Path),
					"'vcsched host show "+host.Name+"' tells of any failure; to give the guest up, delete that image")
			case file.Aside || vm == nil:
			case file.Toolstack != "" && !file.Saved && vm.Host == host.Name:
				// libvirt's link moves with its guest, and --restart takes it over.
			case file.Saved:
				f.add(Fail, "xendomains", starts, "if the guest runs, or has run since, delete that image")
			case vm.Host != host.Name && vm.Host != "":
				f.add(Fail, "xendomains", starts+", though it runs on "+vm.Host, takeOverFix)
			case vm.Restart || vm.Host == "":
				f.add(Fail, "xendomains", starts+", so it is not restarted elsewhere", takeOverFix)
			default:
				held = append(held, vm.Name)
			}
		}
		if len(held) > 0 {
			f.add(Warn, "xendomains", fmt.Sprintf("%s starts %s at boot, so these are not moved", host.Name, some(held)), takeOverFix)
		}
		if names := restarted[host.Name]; host.Boot.GetSavesGuests() && len(names) > 0 {
			f.add(Fail, "xendomains", fmt.Sprintf("%s saves its guests when it shuts down, and a restart of %s elsewhere would lose what the image holds", host.Name, some(names)),
				`set XENDOMAINS_SAVE="" in /etc/default/xendomains`)
		}
	}
	if len(*f) == before {
		f.ok("xendomains", "no host would start a VM a second time")
	}
}

const takeOverFix = "run 'vcsched vm set VM --autostart', and vcsched starts it at boot if it runs nowhere"

func (f *Findings) checkOwners(vms []*pb.VM) {
	owned := map[string][]string{}
	for _, vm := range vms {
		if owner := vm.Report.GetFacts().GetOwner(); owner != "" && !vm.Report.Facts.GetCan().GetMove() {
			owned[owner] = append(owned[owner], vm.Name)
		}
	}
	for _, owner := range slices.Sorted(maps.Keys(owned)) {
		f.add(Warn, "owners", fmt.Sprintf("these belong to another toolstack (%s), so they share the CPU but are never moved, stopped or restarted: %s", owner, some(owned[owner])),
			"move them with that toolstack before a drain; 'vcsched explain VM' has the command")
	}
}

func (f *Findings) checkClashes(clashes []string) {
	for _, clash := range clashes {
		f.add(Fail, "copies", clash, "stop one with xl, and check the file systems on its disks")
	}
	if len(clashes) == 0 {
		f.ok("copies", "no two running guests have one name, or write one disk")
	}
}
