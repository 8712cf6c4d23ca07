package improve

import (
	"slices"

	"github.com/vcsched/vcsched/sched/internal/anneal"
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

// On more than fewHosts, single moves have so much choice that annealing seldom
// helps. It is then tried only for faults, or below farShort of the bound.
const fewHosts, farShort = 40, 0.8

// maxPasses bounds how often an item may move for the sake of the lowest level.
const maxPasses = 4

// Auto starts from MCB8 and improves on it. If it finds no placement, it leaves
// an item nowhere, and reports whether it has proved that there is none.
func Auto(l *layout.Layout) (impossible bool) {
	size := sizeUp(l)
	if impossible := placeAll(l, size); impossible || !size.movable || len(l.Unplaced()) > 0 {
		return impossible
	}
	rationed(l, func(l *layout.Layout) {
		pack.ObeyRules(l)
		if size := sizeUp(l); l.MovesForYield {
			raise(l, size)
			raiseAverage(l)
		} else {
			mend(l, size)
		}
	})
	return false
}

// placeAll places the new items, by the cheapest means that works.
func placeAll(l *layout.Layout, size problemSize) (impossible bool) {
	if len(l.Unplaced()) == 0 {
		return false
	}
	if l.CannotPlace() {
		return true
	}
	if !l.Stranded() {
		if PlaceNew(l) {
			return false
		}
		if size.small && exact.Solve(l, smallWork) == exact.NoPlan {
			return true
		}
	}
	if len(l.Unplaced()) > 0 {
		annealed(l)
	}
	return false
}

// raise makes the moves for yield, once all items are placed and the rules are obeyed.
func raise(l *layout.Layout, size problemSize) {
	l.CountClasses(false)
	raiseForFree(l)
	l.CountClasses(true)
	mark, base := l.Mark(), l.SortedLevels()
	l.CountClasses(false)
	raised := size.running && raiseByMoving(l)
	l.CountClasses(true)
	if l.ByClass() && raised && !model.Reaches(l.LowestLevel(), min(base[0]+l.LeastGain(base[0]), l.Satisfied)) {
		l.Undo(mark) // the gain was one in loads only
	}
	deadlocked := balance(l, size.running, false)
	pack.SpareSmallHosts(l)
	if size.small && exact.SolveFrom(l, base, smallWork) == exact.Best && len(l.Split) == 0 {
		balance(l, false, false)
		pack.SpareSmallHosts(l)
		return
	}
	// Where memory is the obstacle and not the limits, it can pay to move VMs again.
	for pass := 1; pass < maxPasses && raised && !l.ByClass() && len(l.Items) <= model.ManyItems && l.Affords(l.Spent(), l.Moves()); pass++ {
		l.Settle()
		raised = raiseByMoving(l)
	}
	if deadlocked {
		l.Settle()
		balance(l, true, true)
	}
	few := len(l.Hosts) <= fewHosts
	if size.running && len(l.Items) <= model.ManyItems && (few || hasFaults(l) || l.LowestLevel() < farShort*reachable(l)) && annealed(l) {
		balance(l, true, false)
	}
}

// raiseAverage places the tasks of new jobs for the mean yield, if the lowest leaves room for that.
func raiseAverage(l *layout.Layout) {
	isNewTask := func(it model.Item) bool { return it.Start == nowhere && l.VMs[it.VMs[0]].Job >= 0 }
	if l.Plain && !l.ByClass() && len(l.Hosts) <= fewHosts && len(l.Items) <= model.ManyItems && slices.ContainsFunc(l.Items, isNewTask) && l.LowestLevel() < 0.995*l.LevelBound() {
		anneal.RaiseAverage(l)
	}
}

// mend finishes a plan that makes no moves for yield.
func mend(l *layout.Layout, size problemSize) {
	if hasFree(l) {
		placeFreeItems(l)
	}
	if hasFaults(l) && (!size.small || exact.Solve(l, smallWork) != exact.Best || len(l.Split) > 0) {
		annealed(l)
	}
	pack.SpareSmallHosts(l)
}

// placeFreeItems finds better hosts for the items that are new or move anyway.
func placeFreeItems(l *layout.Layout) {
	l.CountClasses(false)
	raiseForFree(l)
	l.CountClasses(true)
	balance(l, false, false)
}

// annealed reports whether annealing has found a better plan.
func annealed(l *layout.Layout) bool {
	return len(l.Items) <= model.ManyItems && anneal.Improve(l, reachable(l))
}

type problemSize struct {
	// movable is false if nothing can move or start.
	movable bool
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
	size.running = size.running || len(l.Split) > 0
	size.movable = loose+len(l.Split) > 0 && len(l.Open) > 0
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
	return l.MovesForRules && slices.ContainsFunc(l.Split, l.IsScattered)
}

func hasFree(l *layout.Layout) bool {
	for i := range l.Items {
		if l.IsFree(i) {
			return true
		}
	}
	return false
}
