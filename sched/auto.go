package sched

import (
	"math"
	"slices"
)

// Problems up to this size also get a branch and bound, with this much work.
const (
	smallItems = 20
	smallHosts = 12
	smallWork  = 1_500_000
)

const (
	// closeEnough is the relative distance from the bound at which evening out stops.
	closeEnough = 5e-4
	// coarse is the relative precision of MCB8's search where more work follows it.
	coarse = 0.02
)

// auto starts from MCB8 and improves on it.
func auto(l *layout) error {
	if _, short := l.memoryShortfall(); short > 0 {
		return nil
	}
	loose, running := 0, false
	for i := range l.items {
		if !l.items[i].fixed {
			loose, running = loose+1, running || l.home[i] != nowhere
		}
	}
	if loose == 0 || len(l.open) == 0 {
		return nil
	}
	small := loose <= smallItems && len(l.hosts) <= smallHosts
	if !l.placeNew() {
		if small {
			l.solveExactly(smallWork)
		}
		return nil
	}
	l.obeyRules()
	l.raiseForFree()
	base := l.sortedLevels()
	if running {
		l.raiseByMoving()
	}
	mayPark := l.balance(running, false)
	switch {
	case small && l.solveExactlyFrom(base, smallWork):
		l.balance(false, false)
	case mayPark:
		l.settle()
		l.balance(true, true)
	}
	return nil
}

// placeNew gives every new item a host, or else none of them.
func (l *layout) placeNew() bool {
	items, mark := l.unplaced(), l.mark()
	if len(items) == 0 {
		return true
	}
	bound, floor := l.levelBound(), 0.0
	l.weighAt(bound)
	var spread []placement
	if l.spread(items) {
		l.evenOut(closeEnough)
		if floor = l.lowestLevelOf(items); reaches(floor*(1+10*closeEnough), bound) {
			return true
		}
		spread = l.changesSince(mark)
	}
	l.undo(mark)
	if l.searchMCB(descending(byLarger), floor, bound, coarse, false) {
		l.weighAt(l.lowestLevelOf(items))
		l.evenOut(closeEnough)
		return true
	}
	if spread != nil {
		l.redo(spread)
		return true
	}
	if l.squeeze(items) {
		return true
	}
	// Only moves can help now, and each new item may cause a search for room.
	slices.SortStableFunc(items, func(i, j int) int { return int(min(max(l.items[j].memory-l.items[i].memory, -1), 1)) })
	for _, i := range items {
		if l.cancelled() || !l.relocate(i) {
			l.undo(mark)
			return false
		}
	}
	return true
}

// lowestLevelOf is the level of the worst host that runs one of the items.
func (l *layout) lowestLevelOf(items []int) float64 {
	seen, lowest := make([]bool, len(l.hosts)), math.Inf(1)
	for _, i := range items {
		if h := l.at[i]; !seen[h] {
			seen[h], lowest = true, min(lowest, l.level(h))
		}
	}
	return lowest
}

// leastGain is the least rise of the lowest level that is worth a migration.
// Without one, rounds under steady needs could go on finding crumbs.
func (m *model) leastGain(level float64) float64 { return max(m.problem.MinGain, level*1e-3) }

// leastLaterGain is the same for a host that is not the worst.
func (m *model) leastLaterGain(level float64) float64 { return max(m.problem.MinGain, level*1e-2) }
