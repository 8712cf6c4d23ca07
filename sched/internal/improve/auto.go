package improve

import (
	"github.com/vcsched/vcsched/sched/internal/exact"
	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/pack"
)

// Problems up to this size also get a branch and bound, with this much work.
const (
	smallItems = 20
	smallHosts = 12
	smallWork  = 1_500_000
)

// maxPasses bounds how often an item may move for the sake of the lowest level.
const maxPasses = 4

// Auto starts from MCB8 and improves on it. If it finds no placement, it leaves an item nowhere.
func Auto(l *layout.Layout) {
	size := sizeUp(l)
	if !size.worthTrying {
		return
	}
	if !PlaceNew(l) {
		if size.small {
			exact.Solve(l, smallWork)
		}
		return
	}
	pack.ObeyRules(l)
	raiseForFree(l)
	base := l.SortedLevels()
	raised := size.running && raiseByMoving(l)
	deadlocked := balance(l, size.running, false)
	pack.SpareSmallHosts(l)
	if size.small && exact.SolveFrom(l, base, smallWork) {
		balance(l, false, false)
		pack.SpareSmallHosts(l)
		return
	}
	// Where memory is the obstacle and not the limits, it can pay to move VMs again.
	for pass := 1; pass < maxPasses && raised && len(l.Items) <= model.ManyItems && l.Affords(l.Spent(), l.Moves()); pass++ {
		l.Settle()
		raised = raiseByMoving(l)
	}
	if deadlocked {
		l.Settle()
		balance(l, true, true)
	}
}

// Required is Auto without the moves for yield.
func Required(l *layout.Layout) {
	size := sizeUp(l)
	if !size.worthTrying {
		return
	}
	placed := PlaceNew(l)
	if placed {
		pack.ObeyRules(l)
	}
	if placed && hasFree(l) {
		raiseForFree(l)
		balance(l, false, false)
	}
	if size.small && (!placed || hasFaults(l)) {
		exact.Solve(l, smallWork)
	}
	pack.SpareSmallHosts(l)
}

type problemSize struct {
	// worthTrying is false if nothing can move or start, or the new items cannot fit.
	worthTrying bool
	// running is true if an item that runs may move, and small if the exact search applies.
	running, small bool
}

func sizeUp(l *layout.Layout) (size problemSize) {
	loose := 0
	for i := range l.Items {
		if !l.Items[i].Fixed {
			loose, size.running = loose+1, size.running || l.Home(i) != nowhere
		}
	}
	_, short := l.MemoryShortfall()
	size.worthTrying = short <= 0 && loose > 0 && len(l.Open) > 0
	size.small = loose <= smallItems && len(l.Hosts) <= smallHosts
	return size
}

// hasFaults reports whether an item that could move is at fault.
func hasFaults(l *layout.Layout) bool {
	for i := range l.Items {
		if !l.Items[i].Fixed && l.AtFault(i) {
			return true
		}
	}
	return false
}

func hasFree(l *layout.Layout) bool {
	for i := range l.Items {
		if l.IsFree(i) {
			return true
		}
	}
	return false
}
