package pack

import (
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
)

// Misplaced lists the items that could leave a host where they may not stay, and have yet to.
func Misplaced(l *layout.Layout) (items []int) {
	for i := range l.Items {
		if it := &l.Items[i]; it.Misplaced && !it.Fixed && l.At(i) == it.Start {
			items = append(items, i)
		}
	}
	return items
}

// Ration moves those of the items that use the most of what is left of the budget. Of
// sets that use about as much, it takes the one whose items have the most merit.
// It reports whether that set went directly, with no other item moved or left out for room.
func Ration(l *layout.Layout, items []int, merit func(item int) float64) (direct bool) {
	items = slices.Clone(items)
	LargestFirst(l, items)
	// An item that finds no room leaves its part of the budget to another choice.
	for try := range maxTries {
		chosen, moves := fullestSet(l, items, merit), l.Moves()
		for _, i := range chosen {
			moves += len(l.Items[i].VMs)
			l.Blame(i, l.Fault(i))
		}
		if relocateAll(l, chosen) {
			return try == 0 && l.Moves() == moves
		}
		items = slices.DeleteFunc(items, func(i int) bool { return l.At(i) != l.Items[i].Start || slices.Contains(chosen, i) })
	}
	return false
}

// RationSteps is the number of steps in which Ration measures the budget.
const RationSteps = 256

// fullestSet is a knapsack that keeps one set for each step of the budget. It keeps the order of the items.
func fullestSet(l *layout.Layout, items []int, merit func(item int) float64) (chosen []int) {
	type set struct {
		// last is the item that was added to rest.
		last  int
		rest  *set
		bytes int64
		moves int
		merit float64
	}
	var total int64
	for _, i := range items {
		total += l.Items[i].Cost
	}
	step, sets := min(l.Budget-l.Spent(), total)/RationSteps+1, [RationSteps + 1]*set{{}}
	for _, i := range items {
		it, worth := &l.Items[i], merit(i)
		for _, rest := range slices.Backward(sets[:]) {
			if rest == nil || !l.Affords(rest.bytes+it.Cost, rest.moves+len(it.VMs)) {
				continue
			}
			// An item that is smaller than a step must get in whatever its merit, or none such ever would.
			n := (rest.bytes + it.Cost) / step
			if rival := sets[n]; rival == nil || rival == rest || rest.merit+worth > rival.merit {
				sets[n] = &set{i, rest, rest.bytes + it.Cost, rest.moves + len(it.VMs), rest.merit + worth}
			}
		}
	}
	n := RationSteps
	for sets[n] == nil {
		n--
	}
	for s := sets[n]; s.rest != nil; s = s.rest {
		chosen = append(chosen, s.last)
	}
	slices.Reverse(chosen)
	return chosen
}
