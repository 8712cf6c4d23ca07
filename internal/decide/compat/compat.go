// Package compat judges whether a guest can safely move between two hosts. Xen itself
// checks little: a move to a weaker CPU can succeed, and crash the guest later.
package compat

import (
	"fmt"
	"slices"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Obstacle says why a guest is not safe on the target, or nothing if it is.
// With a nil guest it judges the hosts alone.
func Obstacle(guest *pb.VMFacts, from, to *pb.HostFacts, target string) string {
	if from.GetCpuVendor() != to.GetCpuVendor() {
		return fmt.Sprintf("%s has a CPU from %s, not %s", target, to.GetCpuVendor(), from.GetCpuVendor())
	}
	for word, features := range from.GetCpuFeatures() {
		if word < len(to.GetCpuFeatures()) {
			features &^= to.CpuFeatures[word]
		}
		if features != 0 {
			return fmt.Sprintf("%s lacks CPU features (word %d, bits %#08x)", target, word, features)
		}
	}
	if Older(to.GetXenVersion(), from.GetXenVersion()) {
		return fmt.Sprintf("%s runs Xen %s, which is older than %s", target, to.GetXenVersion(), from.GetXenVersion())
	}
	if bridge := MissingBridge(to, guest.GetBridges()); bridge != "" {
		return fmt.Sprintf("%s has no bridge %q", target, bridge)
	}
	for _, disk := range guest.GetDisks() {
		// A share that the source does not list is reached by address, not by a mount.
		if slices.Contains(from.GetShares(), disk.Share) && !slices.Contains(to.GetShares(), disk.Share) {
			return fmt.Sprintf("%s has not mounted %q", target, disk.Share)
		}
	}
	return ""
}

// Kind is the same for hosts between which Obstacle sees no difference.
func Kind(host *pb.HostFacts) string {
	return fmt.Sprintf("%q %v %d %q %q", host.GetCpuVendor(), host.GetCpuFeatures(), release(host.GetXenVersion()), host.GetBridges(), host.GetShares())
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
