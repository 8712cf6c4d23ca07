// Package compat judges whether a guest can safely move between two hosts. Xen itself
// checks little: a move to a weaker CPU can succeed, and crash the guest later.
//
// It works on facts: what a report says of a host, or of a guest, that changes rarely. The
// controller asks it when it plans, and the target's agent again when the guest is at its door.
package compat

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// WhyUnsafe says why a running guest is not safe on the target, or nothing if it is.
// With a nil guest it judges the hosts alone.
func WhyUnsafe(guest *pb.VMFacts, from, to *pb.HostFacts, target string) string {
	if from.GetCpuVendor() != to.GetCpuVendor() {
		return fmt.Sprintf("%s has a CPU from %s, not %s", target, to.GetCpuVendor(), from.GetCpuVendor())
	}
	// A guest that has told nothing of its own is taken to use all that its host has.
	if len(guest.GetCpuFeatures()) == 0 || len(to.GetGuestFeatures()) == 0 {
		if why := whyWeaker(from.GetCpuFeatures(), to.GetCpuFeatures(), target); why != "" {
			return why
		}
		if why := whyWeaker(from.GetGuestFeatures(), to.GetGuestFeatures(), target); why != "" && len(to.GetGuestFeatures()) > 0 {
			return why
		}
	}
	if Older(to.GetXenVersion(), from.GetXenVersion()) {
		return fmt.Sprintf("%s runs Xen %s, which is older than %s", target, to.GetXenVersion(), from.GetXenVersion())
	}
	return cmp.Or(WhyUnfit(guest, to, target), WhyUnmounted(guest.GetDisks(), from, to, target))
}

func whyWeaker(needed, offered []uint32, target string) string {
	for word, features := range needed {
		if word < len(offered) {
			features &^= offered[word]
		}
		if features != 0 {
			return fmt.Sprintf("%s lacks CPU features (word %d, bits %#08x)", target, word, features)
		}
	}
	return ""
}

// WhyUnfit says what a host lacks of the things that a guest's facts name, or nothing.
func WhyUnfit(guest *pb.VMFacts, to *pb.HostFacts, target string) string {
	if why := WhyNoToolstack(guest, to, target); why != "" {
		return why
	}
	// An agent that works through xl cannot read the features that Xen gives guests.
	if why := whyWeaker(guest.GetCpuFeatures(), to.GetGuestFeatures(), target); why != "" && len(to.GetGuestFeatures()) > 0 {
		return why
	}
	if bridge := MissingBridge(to, guest.GetBridges()); bridge != "" {
		return fmt.Sprintf("%s has no bridge %q", target, bridge)
	}
	for _, file := range guest.GetBootFiles() {
		if slices.Contains(to.GetMissingFiles(), file) {
			return fmt.Sprintf("%s lacks the file %q, which the guest boots from", target, file)
		}
	}
	for _, backend := range guest.GetBackends() {
		if !slices.Contains(to.GetDriverDomains(), backend) {
			return fmt.Sprintf("%s has no driver domain %q", target, backend)
		}
	}
	if guest.GetPool() == "" && len(guest.GetPins()) == 0 {
		return ""
	}
	i := slices.IndexFunc(to.GetPools(), func(pool *pb.CPUPool) bool { return guest.Pool == "" || pool.Name == guest.Pool })
	if i < 0 {
		return fmt.Sprintf("%s has no cpupool %q", target, guest.Pool)
	}
	for _, pin := range guest.GetPins() {
		if !overlap(pin, to.Pools[i].Cpus) {
			return fmt.Sprintf("%s has none of the CPUs that the guest is pinned to in its cpupool %q", target, to.Pools[i].Name)
		}
	}
	return ""
}

// WhyNoToolstack says that a host cannot now drive a guest's toolstack, or nothing.
func WhyNoToolstack(guest *pb.VMFacts, host *pb.HostFacts, name string) string {
	if guest.GetOwner() != string(xenctl.Libvirt) || host.GetLibvirt() != "" {
		return ""
	}
	return fmt.Sprintf("on %s, %s", name, cmp.Or(host.GetLibvirtTrouble(), xenctl.ErrLibvirtStopped.Error()))
}

// WhyUnmounted says which share of a guest's disks, as found on one host, the target lacks, or nothing.
func WhyUnmounted(disks []*pb.Disk, from, to *pb.HostFacts, target string) string {
	for _, disk := range disks {
		// A share that the source does not list is reached by address, not by a mount.
		if slices.Contains(from.GetShares(), disk.Share) && !slices.Contains(to.GetShares(), disk.Share) {
			return fmt.Sprintf("%s has not mounted %q", target, disk.Share)
		}
	}
	return ""
}

// Kind is the same for hosts between which this package sees no difference.
func Kind(host *pb.HostFacts) string {
	kind := fmt.Sprintf("%q %v %v %d %q %q %q %q %q %t", host.GetCpuVendor(), host.GetCpuFeatures(), host.GetGuestFeatures(), release(host.GetXenVersion()),
		host.GetBridges(), host.GetShares(), host.GetDriverDomains(), host.GetMissingFiles(), host.GetVifScript(), host.GetLibvirt() == "")
	for _, pool := range host.GetPools() {
		kind += fmt.Sprintf(" %q %x", pool.Name, pool.Cpus)
	}
	return kind
}

// Demand is the same for guests that ask the same of a host. It is cheap.
func Demand(guest *pb.VMFacts) string {
	var key []byte
	for _, names := range [...][]string{guest.GetBridges(), guest.GetBootFiles(), guest.GetBackends(), {guest.GetPool(), guest.GetOwner()}} {
		for _, name := range names {
			key = append(append(key, name...), 0)
		}
		key = append(key, 1)
	}
	for _, disk := range guest.GetDisks() {
		key = append(append(key, disk.Share...), 0)
	}
	for _, pin := range guest.GetPins() {
		key = hex.AppendEncode(append(key, 1), pin)
	}
	key = append(key, 2)
	for _, word := range guest.GetCpuFeatures() {
		key = binary.BigEndian.AppendUint32(key, word)
	}
	return string(key)
}

// MissingBridge returns one of the bridges that a host lacks, or nothing.
func MissingBridge(host *pb.HostFacts, bridges []string) string {
	for _, bridge := range bridges {
		if !slices.Contains(host.GetBridges(), bridge) {
			return bridge
		}
	}
	return ""
}

// Older compares Xen's versions by their first two numbers. One that cannot be read is the oldest.
func Older(version, than string) bool { return release(version) < release(than) }

func release(version string) int {
	var major, minor int
	_, _ = fmt.Sscanf(version, "%d.%d", &major, &minor)
	return 1000*major + minor
}
