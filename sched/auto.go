package sched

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
	// manyItems is the size above which a round's time matters more than its last 0.1%.
	manyItems = 2000
	maxPasses = 4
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
	raised := running && l.raiseByMoving()
	deadlocked := l.balance(running, false)
	if small && l.solveExactlyFrom(base, smallWork) {
		l.balance(false, false)
		return nil
	}
	// Where memory is the obstacle and not the limits, it can pay to move VMs again.
	for pass := 1; pass < maxPasses && raised && len(l.items) <= manyItems && l.affords(l.spent, l.moves); pass++ {
		l.settle()
		raised = l.raiseByMoving()
	}
	if deadlocked {
		l.settle()
		l.balance(true, true)
	}
	return nil
}
