package sched

import (
	"context"
	"fmt"
	"slices"
)

// Algorithm names a planner.
type Algorithm string

// Auto is the default, and the best. The empty name means Auto too.
const Auto Algorithm = "auto"

// MCB1 to MCB8 are the paper's multi-capacity bin packing. They sort VMs by
// the sum, difference, ratio or larger of CPU and memory: MCB1 to MCB4 in
// ascending order, and MCB5 to MCB8 in descending order.
const (
	MCB1 Algorithm = "mcb1"
	MCB2 Algorithm = "mcb2"
	MCB3 Algorithm = "mcb3"
	MCB4 Algorithm = "mcb4"
	MCB5 Algorithm = "mcb5"
	MCB6 Algorithm = "mcb6"
	MCB7 Algorithm = "mcb7"
	MCB8 Algorithm = "mcb8"
)

// A placer gives a host to the items of a layout that are nowhere, and may move
// others within the limits. To say that it found no placement, it leaves an item
// nowhere and returns nil.
type placer func(*layout) error

type namedPlacer struct {
	name  Algorithm
	place placer
}

func placers() []namedPlacer {
	return append([]namedPlacer{
		{Auto, auto},
		{MCB1, mcb(bySum)},
		{MCB2, mcb(byDifference)},
		{MCB3, mcb(byRatio)},
		{MCB4, mcb(byLarger)},
		{MCB5, mcb(descending(bySum))},
		{MCB6, mcb(descending(byDifference))},
		{MCB7, mcb(descending(byRatio))},
		{MCB8, mcb(descending(byLarger))},
	}, paperPlacers()...)
}

// Algorithms lists the names that Solve accepts, Auto first.
func Algorithms() []Algorithm {
	var names []Algorithm
	for _, p := range placers() {
		names = append(names, p.name)
	}
	return names
}

// Solve places the new VMs, obeys drains and rules as far as the limits allow,
// and then raises the minimum yield. The plan has passed Check, and depends on
// neither the order of the hosts and VMs nor the speed of the machine.
//
// If a new VM, or a VM of a host that is down, fits nowhere, the error is a
// *NoPlacementError. Once ctx is done, Solve returns the best plan so far, or
// ctx's error if it has none.
func Solve(ctx context.Context, p Problem, algorithm Algorithm) (Plan, error) {
	if algorithm == "" {
		algorithm = Auto
	}
	n := slices.Index(Algorithms(), algorithm)
	if n < 0 {
		return Plan{}, fmt.Errorf("unknown algorithm %q; the algorithms are %v", algorithm, Algorithms())
	}
	c, err := newCluster(&p)
	if err != nil {
		return Plan{}, err
	}
	m, err := newModel(c)
	if err != nil {
		return Plan{}, err
	}
	l := newLayout(ctx, m)
	l.gather()
	l.settle()
	if slices.ContainsFunc(l.unplaced(), func(i int) bool { return l.items[i].fixed }) {
		return Plan{}, l.noPlacement(algorithm)
	}
	place := placers()[n].place
	if algorithm == Auto && p.Noise > 0 {
		place = descend
	}
	if err := place(l); err != nil {
		return Plan{}, err
	}
	if slices.Contains(l.at, nowhere) {
		if l.cancelled() {
			return Plan{}, ctx.Err()
		}
		l = newLayout(ctx, m)
		l.gather()
		return Plan{}, l.noPlacement(algorithm)
	}
	l.obeyRules()

	plan := l.plan(algorithm == Auto)
	if err := Check(p, plan); err != nil {
		return Plan{}, fmt.Errorf("%s made a plan that is not safe; please report this as a bug: %w", algorithm, err)
	}
	return plan, nil
}
