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
	if _, short := l.MemoryShortfall(); short > 0 {
		return
	}
	loose, running := 0, false
	for i := range l.Items {
		if !l.Items[i].Fixed {
			loose, running = loose+1, running || l.Home(i) != nowhere
		}
	}
	if loose == 0 || len(l.Open) == 0 {
		return
	}
	small := loose <= smallItems && len(l.Hosts) <= smallHosts
	if !PlaceNew(l) {
		if small {
			exact.Solve(l, smallWork)
		}
		return
	}
	pack.ObeyRules(l)
	raiseForFree(l)
	base := l.SortedLevels()
	raised := running && raiseByMoving(l)
	deadlocked := balance(l, running, false)
	if small && exact.SolveFrom(l, base, smallWork) {
		balance(l, false, false)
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
