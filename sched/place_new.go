package sched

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
	if len(l.fillByMemory(items)) == 0 {
		return true
	}
	if l.undo(mark); l.squeeze(items) {
		return true
	}
	// Only moves can help now, and each new item may cause a search for room.
	for _, i := range l.fillByMemory(items) {
		if l.cancelled() || !l.relocate(i) {
			l.undo(mark)
			return false
		}
	}
	return true
}
