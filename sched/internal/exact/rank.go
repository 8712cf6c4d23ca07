package exact

import (
	"cmp"
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/model"
)

// hardFault is what a broken rule counts, where a pair in a soft group, or a preference that is not met, counts one.
const hardFault = 1 << 16

// A rank orders plans by faults, then by gains, bytes and moves, and last by the lowest level.
type rank struct {
	valid  bool
	faults int
	gains  []float64
	lowest float64
	bytes  int64
	moves  int
}

// rankLayout makes the layout's own plan the one to beat.
func (e *enumeration) rankLayout() {
	hosts, now := slices.Clone(e.hosts), e.now
	for _, i := range e.items {
		e.add(i, e.l.At(i))
	}
	e.countClasses()
	e.best = rank{true, e.now.faults, slices.Clone(e.gains()), e.l.LowestLevel(), e.l.Spent(), e.l.Moves()}
	e.hosts, e.now = hosts, now
}

// promising reports whether the hosts so far rank above the best plan. Adding
// an item never raises a rank.
func (e *enumeration) promising(lowest float64) bool {
	if !e.best.valid || e.now.faults != e.best.faults {
		return !e.best.valid || e.now.faults < e.best.faults
	}
	if e.gain(0, lowest) < e.best.gains[0] {
		return false
	}
	order := cmp.Or(slices.Compare(e.best.gains, e.gains()), cmp.Compare(e.now.bytes, e.best.bytes), e.now.moves-e.best.moves)
	return order < 0 || order == 0 && !model.Reaches(e.best.lowest, lowest)
}

// gains is valid until the next call.
func (e *enumeration) gains() []float64 {
	e.scratch = e.scratch[:0]
	for _, host := range e.hosts {
		e.scratch = append(e.scratch, host.level)
	}
	slices.Sort(e.scratch)
	for k, level := range e.scratch {
		e.scratch[k] = e.gain(k, level)
	}
	e.work -= len(e.hosts) / 8
	return e.scratch
}

// gain counts the steps by which the k-th worst host passes its base.
func (e *enumeration) gain(k int, level float64) float64 {
	if e.movable && !e.l.MovesForYield {
		return 0
	}
	step := 1e-9
	if e.movable && k == 0 {
		step = max(step, e.l.MinGain)
	} else if e.movable {
		step = max(step, e.l.LeastLaterGain(e.base[k]))
	}
	return math.Floor((level - e.base[k] + 1e-11) / step)
}

// countClasses lowers the hosts' levels to their class levels, and returns the lowest.
// Only a leaf may do that: more items can raise a class level, so it bounds nothing.
func (e *enumeration) countClasses() (lowest float64) {
	lowest = e.l.Satisfied
	for h := range e.hosts {
		host := &e.hosts[h]
		if e.l.ByClass() {
			host.level = min(host.level, e.l.LevelWith(host.items, h))
			e.work -= 2 * len(host.items)
		}
		lowest = min(lowest, host.level)
	}
	return lowest
}
