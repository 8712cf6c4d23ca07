package sched

// placeNew gives every new item a host, or else none of them. No move may be under way.
func (l *layout) placeNew() bool {
	items, mark := l.unplaced(), l.mark()
	if len(items) == 0 {
		return true
	}
	_, shortfall := l.memoryShortfall()
	if l.packNew(items) {
		// With less than a share of the average item to spare on each host, memory is tight.
		if need := l.memoryOf(items); float64(-shortfall)/float64(len(l.open)) < tight*float64(need)/float64(len(items)) {
			l.squeezeIn(items)
		}
		return true
	}
	rest := l.fillByMemory(items)
	if l.squeezeIn(items) {
		return true
	}
	// Only moves can help now.
	for _, i := range rest {
		if l.cancelled() || !l.relocate(i) {
			l.undo(mark)
			return false
		}
	}
	return true
}

// packNew places the items by spreading them or by MCB8, whichever does better.
func (l *layout) packNew(items []int) bool {
	mark, bound, level := l.mark(), l.levelBound(), 0.0
	var spread []placement
	if l.weighAt(bound); l.spread(items) {
		l.evenOut(closeEnough)
		level, spread = l.lowestLevelOf(items), l.changesSince(mark)
	}
	floor, precision := 0.0, mcbPrecision
	if len(l.items) > manyItems {
		floor, precision = level*(1+10*closeEnough), coarse
	}
	if reaches(max(level, floor), bound) {
		return true
	}
	if l.undo(mark); l.searchMCB(descending(byLarger), floor, bound, precision, false) {
		l.weighAt(l.lowestLevelOf(items))
		if l.evenOut(closeEnough); l.lowestLevelOf(items) > level {
			return true
		}
		l.undo(mark)
	}
	l.redo(spread)
	return spread != nil
}

func (m *model) memoryOf(items []int) (memory Bytes) {
	for _, i := range items {
		memory += m.items[i].memory
	}
	return memory
}
