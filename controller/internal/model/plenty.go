package model

import (
	"slices"

	"github.com/vcsched/vcsched/sched"
)

// plenty reports whether each of n newcomers could go to any of n hosts outside a domain. However the others are
// placed, one of those is then left untouched for it. So the planner cannot fail, and in a large cluster it is seldom asked.
func (r *Refuge) plenty(lost []Newcomer, failed Domain) bool {
	zoned := map[string]bool{}
	for _, newcomer := range lost {
		constraint := r.m.constraints[newcomer.UUID]
		// These two sorts of companion take more from a VM than the host that they go to.
		for _, group := range constraint.ApartZones {
			if zoned[group] {
				return false
			}
			zoned[group] = true
		}
		if constraint.Together != "" || !r.hasHosts(newcomer, failed, len(lost)) {
			return false
		}
	}
	return true
}

// hasHosts reports whether at least n hosts outside a domain have room for a newcomer, and are open to it.
func (r *Refuge) hasHosts(newcomer Newcomer, failed Domain, n int) bool {
	m, size := r.m, sched.Bytes(newcomer.Footprint())
	constraint, ruled := m.constraints[newcomer.UUID]
	// The emptiest hosts come first.
	if last := n + len(failed.Hosts) - 1; !ruled && len(newcomer.Barred) == 0 && last < len(r.spare) && r.spare[last].Memory >= size {
		return true
	}
	closed := slices.Concat(failed.Hosts, newcomer.Barred, m.shadowed(&sched.VM{Apart: constraint.Apart, ApartZones: constraint.ApartZones}))
	var zones []string
	for _, group := range constraint.Groups() {
		for _, i := range r.members[group] {
			host := m.VMs[i].Host
			if closed = append(closed, host); slices.Contains(constraint.ApartZones, group) && !slices.Contains(failed.Hosts, host) {
				zones = append(zones, m.Picture.Host(host).ZoneName)
			}
		}
	}
	for i := 0; i < len(r.spare) && n > 0 && r.spare[i].Memory >= size; i++ {
		host := &r.spare[i]
		if !slices.Contains(closed, host.Name) && (host.Zone == "" || !slices.Contains(zones, host.Zone)) && (constraint.Allowed == nil || slices.Contains(constraint.Allowed, host.Name)) {
			n--
		}
	}
	return n == 0
}
