package sched

import (
	"cmp"
	"fmt"
	"slices"
)

// gather brings each together group onto one host, where that costs least. If it
// cannot, the group's new VMs still join one part of it.
func (l *layout) gather() {
	for _, parts := range l.split {
		if l.gatherOn(l.open, parts) {
			continue
		}
		var homes []int
		for _, i := range parts {
			if l.at[i] != nowhere {
				homes = append(homes, l.at[i])
			}
		}
		if !l.gatherOn(homes, parts) {
			l.gatherOn(homes, slices.DeleteFunc(slices.Clone(parts), func(i int) bool { return l.at[i] != nowhere }))
		}
	}
}

func (l *layout) gatherOn(hosts, parts []int) bool {
	type option struct {
		host   int
		coming []int
		memory Bytes
		cost   Bytes
	}
	var options []option
	for _, h := range hosts {
		o, possible := option{host: h}, true
		for _, i := range parts {
			if it := &l.items[i]; l.at[i] == h {
				possible = possible && !it.misplaced
			} else {
				possible = possible && !it.pinned && l.admits(i, h)
				o.coming, o.memory, o.cost = append(o.coming, i), o.memory+it.memory, o.cost+it.cost
			}
		}
		if o.cost += max(o.memory-l.free[h], 0); possible && len(o.coming) > 0 {
			options = append(options, o)
		}
	}
	slices.SortStableFunc(options, func(a, b option) int {
		return cmp.Or(cmp.Compare(a.cost, b.cost), cmp.Compare(l.load[a.host]/l.cpu[a.host], l.load[b.host]/l.cpu[b.host]))
	})
	const tries = 32
	for _, o := range options[:min(len(options), tries)] {
		if l.makeWay(o.host, o.coming...) {
			for _, i := range o.coming {
				l.cause[i] = fmt.Sprintf("joins its together group %s on %s", l.vms[l.items[i].vms[0]].Together, l.hosts[o.host].Name)
			}
			return true
		}
	}
	return false
}

// obeyRules moves, as far as the limits allow, the items that are on a host
// where they may not stay, that share one with a rival, or that overfill one.
func (l *layout) obeyRules() {
	var misplaced, crowded []int
	for i, h := range l.at {
		switch it := &l.items[i]; {
		case it.fixed || h != it.start || h == nowhere:
		case it.misplaced:
			misplaced = append(misplaced, i)
		case l.rival(i, h) >= 0 || l.free[h] < 0:
			crowded = append(crowded, i)
		}
	}
	if len(misplaced)+len(crowded) == 0 {
		return
	}
	l.largestFirst(misplaced)
	slices.SortStableFunc(crowded, func(i, j int) int { return cmp.Compare(l.items[i].cost, l.items[j].cost) })
	for _, i := range slices.Concat(misplaced, crowded) {
		l.cause[i] = l.fault(i)
	}
	if mark := l.mark(); !l.relocateAll(misplaced) {
		// Spreading them out may have used the room that the last ones need.
		spread := l.changesSince(mark)
		if l.undo(mark); !l.repack(misplaced) {
			l.redo(spread)
		}
	}
	l.relocateAll(crowded)
}

// relocateAll moves each item that is still at fault, and reports whether all went.
func (l *layout) relocateAll(items []int) bool {
	failures := 0
	for _, i := range items {
		relocate := l.relocate
		if failures >= maxFailures || l.cancelled() {
			relocate = l.relocateDirectly
		}
		if l.fault(i) != "" && !relocate(i) {
			failures++
		}
	}
	return failures == 0
}

// repack moves all of the items by MCB8, or none.
func (l *layout) repack(items []int) bool {
	mark := l.mark()
	for _, i := range items {
		l.take(i)
	}
	if !l.searchMCB(descending(byLarger), 0, l.levelBound(), 0.05, false) {
		l.undo(mark)
		return false
	}
	return true
}

// maxFailures bounds the searches for room that come to nothing.
const maxFailures = 64

func (l *layout) relocateDirectly(i int) bool {
	mark, from := l.mark(), l.at[i]
	if !l.affords(l.price(i, nowhere)) {
		return false
	}
	if l.take(i); !l.putOnLightest(i, len(l.open), from) {
		l.undo(mark)
		return false
	}
	return true
}

// fault says why the item should leave the host where it ends, or nothing.
func (l *layout) fault(i int) string {
	h, it := l.at[i], &l.items[i]
	if h != it.start {
		return ""
	}
	host := &l.hosts[h]
	switch j := l.rival(i, h); {
	case host.State == Draining:
		return host.Name + " is draining"
	case it.misplaced:
		return host.Name + " is not among its allowed hosts"
	case j >= 0:
		return fmt.Sprintf("it shares %s with %s, of its apart group %s", host.Name, l.name(j), l.groups[l.sharedGroup(i, j)])
	case l.free[h] < 0 && it.memory > 0:
		return fmt.Sprintf("the VMs on %s pass its memory by %s", host.Name, size(-l.free[h]))
	}
	return ""
}
