package sched

import (
	"cmp"
	"fmt"
	"slices"
)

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
	mark, bytes, moves := l.mark(), Bytes(0), 0
	for _, i := range items {
		l.take(i)
		bytes, moves = bytes+l.items[i].cost, moves+len(l.items[i].vms)
	}
	if !l.affords(bytes, moves) || !l.searchMCB(descending(byLarger), 0, l.levelBound(), 0.05, false) {
		l.undo(mark)
		return false
	}
	return true
}

// maxFailures bounds the searches for room that come to nothing.
const maxFailures = 64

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
