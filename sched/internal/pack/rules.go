package pack

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
)

// ObeyRules moves, as far as the limits allow, the items that are on a host
// where they may not stay, that share one with a rival, or that overfill one. Then it
// follows preferences and spreads the soft groups, and has the layout hold them that way.
func ObeyRules(l *layout.Layout) {
	l.ReleaseSpread()
	mendFaults(l)
	followPreferences(l)
	spreadSoftGroups(l)
	l.HoldSpread()
}

func mendFaults(l *layout.Layout) {
	misplaced := Misplaced(l)
	var crowded []int
	for i := range l.Items {
		if it := &l.Items[i]; !it.Fixed && !it.Misplaced && l.At(i) != nowhere && l.AtFault(i) {
			crowded = append(crowded, i)
		}
	}
	if len(misplaced)+len(crowded) == 0 {
		return
	}
	LargestFirst(l, misplaced)
	slices.SortStableFunc(crowded, func(i, j int) int { return cmp.Compare(l.Items[i].Cost, l.Items[j].Cost) })
	for _, i := range slices.Concat(misplaced, crowded) {
		l.Blame(i, l.Fault(i))
	}
	if mark := l.Mark(); !relocateAll(l, misplaced) {
		// Spreading them out may have used the room that the last ones need.
		spread := l.ChangesSince(mark)
		l.Undo(mark)
		if !repack(l, misplaced) {
			l.Redo(spread)
		}
	}
	relocateAll(l, crowded)
}

// relocateAll moves each item that is still at fault, and reports whether all went.
func relocateAll(l *layout.Layout, items []int) bool {
	failures, saturated := 0, map[int]bool{}
	for _, i := range items {
		relocate := Relocate
		if failures >= maxFailures || l.Cancelled() {
			relocate = relocateDirectly
		}
		if !l.AtFault(i) || l.ShutOutBy(i, func(g int) bool { return saturated[g] }) >= 0 || relocate(l, i) {
			continue
		}
		failures++
		for _, g := range l.Items[i].Apart {
			saturated[g] = l.Saturates(g)
		}
	}
	return failures == 0
}

// repack moves all of the items by MCB8, or none.
func repack(l *layout.Layout, items []int) bool {
	mark, bytes, moves := l.Mark(), int64(0), 0
	for _, i := range items {
		l.Take(i)
		bytes, moves = bytes+l.Items[i].Cost, moves+len(l.Items[i].VMs)
	}
	if !l.Affords(bytes, moves) || !SearchMCB(l, MCB8, 0, l.LevelBound(), 0.05, false) {
		l.Undo(mark)
		return false
	}
	return true
}

// maxFailures bounds the searches for room that come to nothing.
const maxFailures = 64
