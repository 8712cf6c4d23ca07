package improve

import (
	"math"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/pack"
)

// A ration is the choice of the items that leave, in a drain that the limits cut short.
//
// Every byte has to leave in the end, so the set that takes the most bytes off ends the
// drain soonest. Of such sets the best has the highest level, and then the most VMs.
type ration struct {
	// items lists all that should leave, and the other fields are their sums.
	items []int
	bytes int64
	moves int
	need  float64
	// step is the bytes within which two sets count as equal.
	step int64
}

// A result is what a choice achieves.
type result struct {
	bytesOff int64
	level    float64
}

// rationed runs the stages that obey rules and raise the yield. If the limits cut a drain
// short, it first moves the items that are to leave, and holds the others where they are.
func rationed(l *layout.Layout, stages func(*layout.Layout)) {
	r := ration{items: pack.Misplaced(l)}
	for _, i := range r.items {
		it := &l.Items[i]
		r.bytes, r.moves, r.need = r.bytes+it.Cost, r.moves+len(it.VMs), r.need+it.Need
	}
	if l.Affords(r.bytes, r.moves) {
		stages(l)
		return
	}
	r.step = min(l.Budget-l.Spent(), r.bytes) / pack.RationSteps
	unrationed := l.Clone()
	direct := r.moveBestSet(l)

	// An item that the limits would still cover has found no room, and the stages may make some.
	var waiting []int
	for _, i := range pack.Misplaced(l) {
		if !l.Affords(l.Price(i, nowhere)) {
			waiting = append(waiting, i)
		}
	}
	release := l.Hold(waiting)
	stages(l)
	release()

	// Where memory is tight too, a set that needs a chain of moves may be better, and only annealing finds those.
	if !direct && len(l.Items) <= model.ManyItems {
		if stages(unrationed); r.beats(r.resultOf(unrationed), r.resultOf(l)) {
			*l = *unrationed
		}
	}
}

// moveBestSet reports whether every set that it tried could go directly.
func (r *ration) moveBestSet(l *layout.Layout) (direct bool) {
	l.ReleaseSpread()
	var changes []layout.Change
	var best result
	mark, direct := l.Mark(), true
	for n, merit := range r.merits(l) {
		direct = pack.Ration(l, r.items, merit) && direct
		placeFreeItems(l)
		if next := r.resultOf(l); n == 0 || r.beats(next, best) {
			best, changes = next, l.ChangesSince(mark)
		}
		l.Undo(mark)
	}
	l.Redo(changes)
	return direct
}

// merits lists ways to choose among the sets of the most bytes. The first takes the most VMs.
func (r *ration) merits(l *layout.Layout) []func(item int) float64 {
	// room is the most weight that a host can take without becoming the worst.
	room, lowest := 0.0, max(l.LowestLevel(), l.Starved)
	for _, h := range l.Open {
		room = max(room, l.CPU[h]/lowest-l.Load(h))
	}
	vms := func(i int) float64 { return float64(len(l.Items[i].VMs)) }
	share := func(i int) float64 { return l.Items[i].Need / (r.need + 1) }
	merits := []func(int) float64{
		func(i int) float64 { return vms(i) - share(i)*share(i) },
		// The lightest spare the other hosts, and small ones fit their gaps.
		func(i int) float64 { return -share(i) },
		func(i int) float64 { return -share(i) * share(i) },
		// The heaviest help most where the host that drains is itself the worst, unless no other has the CPU for them.
		share,
		func(i int) float64 { return math.Copysign(share(i), room-l.Weight(i)) },
	}
	if !l.Affords(0, r.moves) {
		merits = append(merits, func(i int) float64 { return -vms(i) })
	}
	return merits
}

func (r *ration) resultOf(l *layout.Layout) (res result) {
	for _, i := range r.items {
		if it := &l.Items[i]; l.At(i) != it.Start {
			res.bytesOff += it.Cost
		}
	}
	l.CountClasses(true)
	res.level = l.LowestLevel()
	return res
}

func (r *ration) beats(a, b result) bool {
	return a.bytesOff > b.bytesOff+r.step || a.bytesOff >= b.bytesOff-r.step && model.Reaches(a.level, b.level*(1+leastChoice))
}
