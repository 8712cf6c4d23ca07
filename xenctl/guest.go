package xenctl

import (
	"fmt"
	"strings"
	"time"
)

// Config is the part of a guest's configuration that bears on scheduling and migration.
type Config struct {
	// Type is "pv", "pvh" or "hvm".
	Type string
	// Footprint is the memory that Xen needs to build the guest, overhead included.
	Footprint Bytes
	// Affinity lists the physical CPUs that the guest may use. Empty means all of its pool.
	Affinity       []int
	Disks          []Disk
	Bridges        []string
	Interfaces     []string // the guest's network devices in dom0
	PCIPassthrough bool
	VNUMA          bool
	NoMigrate      bool

	// Owner is the toolstack that manages the guest. It cannot be told for sure while the domain is Unborn.
	Owner Owner
	// Can is what vcsched can do with it. Ask that, and not who owns it.
	Can Capabilities
	// BootFiles are the kernel, ramdisk, bootloader and firmware that its next boot takes from dom0.
	// A migration opens none of them, so it succeeds without.
	BootFiles []string
	// Devices names, by their keys in xl.cfg, its other devices that belong to this host.
	Devices []string
	// Ties are what else is not known to be safe on another host, by name.
	Ties []Tie
	// Ports are the TCP ports of dom0 on which its display must listen.
	Ports []int
	// Backends names the driver domains that serve it. Their bridges are not among Bridges.
	Backends []string
	// Pool is the cpupool that its configuration names, and Pins the distinct sets of CPUs that it gives
	// its vCPUs. These travel with it, unlike a later xl cpupool-migrate or xl vcpu-pin.
	Pool string
	Pins [][]int
	// CPUFeatures are those of Host.GuestFeatures that it booted with, or nil if that is not known.
	CPUFeatures []uint32
	// Definition is the text from which it would boot next, if its toolstack keeps one and has told it. It can hold passwords.
	Definition string
}

// Capabilities are what can be done with a guest through its toolstack. Any guest can be measured and capped.
type Capabilities struct {
	Move, Start, Stop, Resize bool
	// KeepParams says that a cap and weight set by hand last through its reboots and moves.
	KeepParams bool
}

// Definition is the text from which a toolstack builds a guest.
type Definition struct {
	Toolstack Owner
	Text      string
}

// Owner is a toolstack. Any but plain xl keeps its own record of where its guests run, so it
// starts a second copy of one that somebody else has moved.
type Owner string

// Can is what the adapter for a toolstack can do with its guests. xl and libvirt have adapters.
func (o Owner) Can() Capabilities {
	adapted := o == XL || o == Libvirt
	return Capabilities{Move: adapted, Start: adapted, Stop: adapted, Resize: adapted, KeepParams: o == XL}
}

// CheckAdapter fails for a toolstack that has no adapter.
func (o Owner) CheckAdapter() error {
	if o.Can() == (Capabilities{}) {
		return fmt.Errorf("this release of the agent cannot drive the toolstack %q", o)
	}
	return nil
}

// The toolstacks.
const (
	// XL is plain xl, which leaves no mark on its guests.
	XL      Owner = ""
	Libvirt Owner = "libvirt"
	Ganeti  Owner = "ganeti"
	XAPI    Owner = "xapi"
	// OpenStack and OpenNebula run their guests through libvirt.
	OpenStack  Owner = "openstack"
	OpenNebula Owner = "opennebula"
	// Pacemaker starts its guests with plain xl or libvirt, and looks for them by name.
	Pacemaker Owner = "pacemaker"
	// UnknownOwner made a guest of which xl has no record, or is some other program that runs its guests through libvirt.
	UnknownOwner Owner = "unknown"
)

// BridgeOf returns the bridge in dom0 that an interface needs, given its bridge= and its
// script. That is none for a routed interface, and Open vSwitch's comes without its VLANs.
func BridgeOf(bridge, script string) string {
	vlans := ":" // which no interface's name can hold
	switch {
	case strings.Contains(script, "vif-route"), strings.Contains(script, "vif-nat"):
		return ""
	case strings.Contains(script, "openvswitch"):
		vlans = ".:"
	}
	if i := strings.IndexAny(bridge, vlans); i > 0 {
		return bridge[:i]
	}
	return bridge
}

// TeardownTime is a generous limit on how long Xen takes to free a guest's memory, which it scrubs.
func TeardownTime(memory Bytes) time.Duration { return time.Duration(memory>>30) * 2 * time.Second }
