package doctor

import (
	"fmt"
	"os"
	"regexp"
	"slices"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// This file checks libvirt and DRBD. It says nothing of either where that is not in use.

var savesOrStarts = regexp.MustCompile(`(?m)^\s*(ON_SHUTDOWN=["']?suspend|ON_BOOT=["']?start)`)

// checkLibvirtGuests reads the settings of the service that stops and starts libvirt's guests with their host.
func (f *Findings) checkLibvirtGuests(health xenctl.LibvirtHealth, files ...string) {
	for _, file := range files {
		text, _ := os.ReadFile(file)
		if found := savesOrStarts.FindSubmatch(text); found != nil && health != (xenctl.LibvirtHealth{}) {
			f.add(Warn, "libvirt", fmt.Sprintf("%s has %s, so this host would save its guests or start them again by itself", file, found[1]),
				"set ON_SHUTDOWN=shutdown and ON_BOOT=ignore there, and give the guests autostart")
		}
	}
}

func (f *Findings) checkLibvirt(hosts []*pb.Host, vms []*pb.VM) {
	used := slices.ContainsFunc(vms, func(vm *pb.VM) bool { return vm.Report.GetFacts().GetOwner() == string(xenctl.Libvirt) })
	var answering, without []string
	for _, host := range hosts {
		switch facts := host.Facts; {
		case facts == nil:
		case facts.LibvirtTrouble != "":
			f.add(Fail, "libvirt", host.Name+": "+facts.LibvirtTrouble, "run 'systemctl restart libvirtd' there, or virtxend; its guests keep running")
		case facts.Libvirt != "":
			answering = append(answering, host.Name+" ("+facts.Libvirt+")")
		case used:
			without = append(without, host.Name)
		}
	}
	if len(without) > 0 {
		f.add(Warn, "libvirt", "libvirt does not run on "+some(without)+", so its guests cannot go there", "install libvirt-daemon-driver-xen and libvirt-daemon-system there")
	}
	if len(answering) > 0 {
		f.ok("libvirt", "it answers on %s", some(answering))
	}
}

func (f *Findings) checkMirrors(hosts []*pb.Host) {
	halves := map[uint64]int{}
	for _, host := range hosts {
		for _, m := range host.Mirrors {
			halves[m.Mark]++
		}
	}
	before := len(*f)
	for _, host := range hosts {
		for _, m := range host.Mirrors {
			about := fmt.Sprintf("%s on %s", m.Resource, host.Name)
			switch {
			case !m.InSync:
				f.add(Warn, "drbd", about+" is not in sync, so its guest can neither move nor be restarted: "+m.State, "see docs/drbd.md; it needs protocol C, and its link")
			case halves[m.Mark] < 2:
				f.add(Warn, "drbd", about+" has a peer that no agent reports, so its guest stays there", "join the peer to the cluster, and give both hosts the same file for the resource")
			case m.Primary && m.PeerPrimary:
				f.add(Warn, "drbd", about+" is primary on both hosts", "unless its guest is moving now, run 'drbdadm secondary "+m.Resource+"' where the guest does not run")
			}
			if !m.Freezes {
				f.add(Warn, "drbd", about+" would write on without its peer, so its guest is not restarted there",
					"give it 'fencing resource-and-stonith' and the handler 'vcsched agent fence-peer', as docs/drbd.md shows")
			}
		}
	}
	if len(*f) == before && len(halves) > 0 {
		f.ok("drbd", "every resource is in sync, and stops writing if it loses its peer")
	}
}
