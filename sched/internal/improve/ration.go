package improve

import (
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/pack"
)

// ration makes the moves of a drain that the limits cut short, and returns the items that
// must wait. If the limits cover the whole drain, it does nothing.
//
// Every byte has to leave in the end, so the set that takes the most bytes off ends the
// drain soonest. Of such sets it takes the one with the best level, and then the most VMs.
func ration(l *layout.Layout) (waiting []int) {
	items := pack.Misplaced(l)
	var bytes int64
	var moves int
	var need float64
	for _, i := range items {
		it := &l.Items[i]
		bytes, moves, need = bytes+it.Cost, moves+len(it.VMs), need+it.Need
	}
	if l.Affords(bytes, moves) {
		return nil
	}
	vms := func(i int) float64 { return float64(len(l.Items[i].VMs)) }
	share := func(i int) float64 { return l.Items[i].Need / (need + 1) }
	var room float64
	for _, h := range l.Open {
		room = max(room, l.CPU[h]-l.Load(h))
	}
	merits := []func(int) float64{
		func(i int) float64 { return vms(i) - share(i)*share(i) },
		// The lightest spare the other hosts, and small ones fit their gaps.
		func(i int) float64 { return -share(i) },
		func(i int) float64 { return -share(i) * share(i) },
		// The heaviest help most where the host that drains is itself the worst, unless no other has the CPU for them.
		share,
		func(i int) float64 { return math.Copysign(share(i), room-l.Weight(i)) },
	}
	if !l.Affords(0, moves) {
		merits = append(merits, func(i int) float64 { return -vms(i) })
	}

	l.ReleaseSpread()
	var best []layout.Change
	bestBytes, bestLevel := int64(-1), 0.0
	mark, step := l.Mark(), min(l.Budget-l.Spent(), bytes)/pack.RationSteps
	for _, merit := range merits {
		pack.Ration(l, items, merit)
		placeFreeItems(l)
		var off int64
		for _, i := range items {
			if l.At(i) != l.Items[i].Start {
				off += l.Items[i].Cost
			}
		}
		level := l.LowestLevel()
		if best == nil || off > bestBytes+step || off >= bestBytes-step && model.Reaches(level, bestLevel*(1+leastChoice)) {
			best, bestBytes, bestLevel = l.ChangesSince(mark), off, level
		}
		l.Undo(mark)
	}
	l.Redo(best)
	// An item that the limits would still cover has found no room, and later stages may make some.
	return slices.DeleteFunc(pack.Misplaced(l), func(i int) bool { return l.Affords(l.Price(i, nowhere)) })
}
