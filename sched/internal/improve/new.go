package improve

import (
	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/pack"
)

// PlaceNew gives every new item a host, or else none of them. No move may be under way.
func PlaceNew(l *layout.Layout) bool {
	items, mark := l.Unplaced(), l.Mark()
	if len(items) == 0 {
		return true
	}
	_, shortfall := l.MemoryShortfall()
	if pack.New(l, items) {
		if l.LowestLevelOf(items) >= l.Satisfied {
			return true
		}
		// With less than a share of the average item to spare on each host, memory is tight.
		if need := l.MemoryOf(items); float64(-shortfall)/float64(len(l.Open)) < tight*float64(need)/float64(len(items)) {
			squeezeIn(l, items)
		}
		return true
	}
	rest := pack.FillByMemory(l, items)
	if squeezeIn(l, items) {
		return true
	}
	// Only moves can help now.
	for _, i := range rest {
		if l.Cancelled() || !pack.Relocate(l, i) {
			l.Undo(mark)
			return false
		}
	}
	return true
}
