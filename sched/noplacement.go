package sched

import (
	"fmt"
)

// NoPlacementError says that a new VM, or a VM of a host that is down, was not placed.
type NoPlacementError struct {
	// VMs names the VMs that were left over when the others had been packed.
	VMs []string
	// Short is the memory that is missing: in the whole cluster if the VMs pass
	// its total, or else for the first of VMs on the host that comes closest.
	// It is zero if the obstacle is not memory.
	Short Bytes
	// Reason says what did not fit, and by how much.
	Reason string
}

func (e *NoPlacementError) Error() string { return "no placement found: " + e.Reason }

// memoryShortfall is by how much the items that are nowhere pass the memory that
// any plan could free for them.
func (l *layout) memoryShortfall() (need, short Bytes) {
	var free Bytes
	need = l.memoryOf(l.unplaced())
	for _, h := range l.open {
		free += max(l.free[h], 0)
	}
	return need, need - free
}

// noPlacement packs what it can of the items that are nowhere, largest memory
// first, and describes the rest.
func (l *layout) noPlacement(algorithm Algorithm) *NoPlacementError {
	need, short := l.memoryShortfall()
	items := l.unplaced()
	rest := l.fillByMemory(items)

	e := &NoPlacementError{}
	if len(rest) == 0 {
		e.VMs = []string{l.name(items[0])}
		e.Reason = fmt.Sprintf("%s gave up, though the VMs fit in memory; try the algorithm %s", algorithm, Auto)
		return e
	}
	for _, i := range rest {
		for _, k := range l.items[i].vms {
			e.VMs = append(e.VMs, l.vms[k].Name)
		}
	}
	obstacle, missing := l.obstacle(rest[0])
	e.Short, e.Reason = missing, fmt.Sprintf("%s does not fit: %s", e.VMs[0], obstacle)
	if len(e.VMs) > 1 {
		e.Reason += "; also left over: " + someOf(e.VMs[1:])
	}
	if short > 0 && len(items) > 1 {
		e.Short = short
		e.Reason += fmt.Sprintf("; the VMs to place need %s of memory and the hosts have %s free, %s short",
			size(need), size(need-short), size(short))
	}
	return e
}

// obstacle says why no other host takes the item, and how much memory is missing.
func (l *layout) obstacle(i int) (string, Bytes) {
	it, hosts := &l.items[i], l.open
	first := l.vms[it.vms[0]]
	for _, k := range it.vms {
		if v := l.vms[k]; v.Pinned && v.Host != "" && v.start == nowhere {
			return fmt.Sprintf("%s is pinned to %s, which is down", v.Name, v.Host), 0
		}
	}
	subject := "it needs"
	if len(it.vms) > 1 {
		subject = "its together group " + first.Together + " needs"
	}
	where := "the most free"
	if it.fixed && it.start == nowhere {
		hosts, where = nil, "the rest of its together group"
		for k := range l.items {
			if l.vms[l.items[k].vms[0]].Together == first.Together && l.at[k] != nowhere {
				hosts = append(hosts, l.at[k])
			}
		}
	}
	best, others, admitted, group := nowhere, 0, 0, -1
	for _, h := range hosts {
		if h == l.at[i] {
			continue
		}
		if others++; !l.admits(i, h) {
			continue
		}
		admitted++
		if j := l.rival(i, h); j >= 0 {
			group = l.sharedGroup(i, j)
		} else if best == nowhere || l.free[h] > l.free[best] {
			best = h
		}
	}
	switch {
	case others == 0:
		return "there is no host up to take it", 0
	case admitted == 0:
		return "it may go to none of the hosts that are up", 0
	case best == nowhere:
		return fmt.Sprintf("every host that it may go to (%d) runs a VM of its apart group %s", admitted, l.groups[group]), 0
	case l.free[best] >= it.memory:
		return l.hosts[best].Name + " has room for it only after this plan's moves", 0
	}
	if (admitted < others || group >= 0) && !it.fixed {
		where += " of the hosts that its rules allow"
	}
	free := max(l.free[best], 0)
	return fmt.Sprintf("%s %s of memory and %s, with %s, has %s free, %s short",
		subject, size(it.memory), l.hosts[best].Name, where, size(free), size(it.memory-free)), it.memory - free
}
