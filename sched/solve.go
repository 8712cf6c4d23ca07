package sched

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/exact"
	"github.com/vcsched/vcsched/sched/internal/improve"
	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/pack"
	"github.com/vcsched/vcsched/sched/internal/paper"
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

// The paper's other algorithms. But for Exact, they place new VMs, and move a VM
// that runs only to obey a drain or a rule. Where the paper takes jobs in an
// arbitrary order, they take them by name.
const (
	// GR is greedy: each VM goes to the least loaded host that has the memory.
	GR Algorithm = "gr"
	// SG is GR with the VMs sorted by falling memory.
	SG Algorithm = "sg"
	// GB is GR with backtracking, for up to 500,000 attempts.
	GB Algorithm = "gb"
	// SGB is SG with the backtracking of GB.
	SGB Algorithm = "sgb"
	// RRND rounds an optimal vertex of the relaxed program at random, from a fixed seed.
	RRND Algorithm = "rrnd"
	// RRNZ is RRND with a small chance for the hosts that the vertex does not use.
	RRNZ Algorithm = "rrnz"
	// Exact proves the optimum over all sequences of moves, or fails if the problem is too large for that.
	Exact Algorithm = "exact"
)

// A placer gives a host to the items of a layout that are nowhere, and may move
// others within the limits. To say that it found no placement, it leaves an item
// nowhere and returns nil.
type placer func(*layout.Layout) error

type namedPlacer struct {
	name  Algorithm
	place placer
}

func placers() []namedPlacer {
	const attempts, epsilon = 500_000, 0.01
	mcb := func(order pack.Ordering) placer {
		return func(l *layout.Layout) error { pack.MCB(l, order); return nil }
	}
	return []namedPlacer{
		{Auto, placeAuto},
		{MCB1, mcb(pack.MCB1)}, {MCB2, mcb(pack.MCB2)}, {MCB3, mcb(pack.MCB3)}, {MCB4, mcb(pack.MCB4)},
		{MCB5, mcb(pack.MCB5)}, {MCB6, mcb(pack.MCB6)}, {MCB7, mcb(pack.MCB7)}, {MCB8, mcb(pack.MCB8)},
		{GR, paper.Greedy{}.Place},
		{SG, paper.Greedy{Sorted: true}.Place},
		{GB, paper.Greedy{Attempts: attempts}.Place},
		{SGB, paper.Greedy{Sorted: true, Attempts: attempts}.Place},
		{RRND, paper.Rounding{}.Place},
		{RRNZ, paper.Rounding{Epsilon: epsilon}.Place},
		{Exact, placeExactly},
	}
}

// errImpossible is a placer's proof that there is no placement.
var errImpossible = errors.New("no placement exists")

func placeAuto(l *layout.Layout) error {
	place := improve.Auto
	if l.Noise > 0 && l.MovesForYield {
		place = improve.Descend
	}
	if impossible := place(l); impossible {
		return errImpossible
	}
	return nil
}

func placeExactly(l *layout.Layout) error {
	// A step looks at every host, so this is some seconds at any size.
	work := 800_000_000 / max(len(l.Hosts), 4)
	if slices.ContainsFunc(l.Split, l.IsScattered) {
		// The exact search leaves such groups as they are.
		l.WithoutYield(func() { improve.Auto(l) })
	}
	if l.Stranded() {
		return nil
	}
	if len(l.Split) == 0 {
		improve.PlaceNew(l)
		pack.ObeyRules(l)
	}
	switch verdict := exact.Solve(l, work); {
	case verdict == exact.NoPlan:
		return errImpossible
	case verdict == exact.Best, l.Cancelled(), len(l.Unplaced()) == 0 && model.Reaches(l.LowestLevel(), l.LevelBound()):
		return nil
	}
	return fmt.Errorf("%s cannot prove an optimum for %s on %s within its limit of work; use %s, or a MILP solver",
		Exact, count(len(l.VMs), "VM"), count(len(l.Hosts), "host"), Auto)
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
	return shrinkIfNeeded(p, func(p Problem) (Plan, error) { return solve(ctx, p, algorithm) })
}

// solve is Solve with every VM at its Memory.
func solve(ctx context.Context, p Problem, algorithm Algorithm) (Plan, error) {
	if algorithm == "" {
		algorithm = Auto
	}
	n := slices.Index(Algorithms(), algorithm)
	if n < 0 {
		return Plan{}, fmt.Errorf("unknown algorithm %q; the algorithms are %v", algorithm, Algorithms())
	}
	in, err := newInstance(&p)
	if err != nil {
		return Plan{}, err
	}
	l := layout.New(ctx, in.model)
	pack.Gather(l)
	l.Settle()
	if algorithm == Auto || algorithm == Exact || !l.Stranded() {
		err = placers()[n].place(l)
	}
	impossible := errors.Is(err, errImpossible)
	if err != nil && !impossible {
		return Plan{}, err
	}
	if len(l.Unplaced()) > 0 {
		if l.Cancelled() && !impossible {
			return Plan{}, ctx.Err()
		}
		l = layout.New(ctx, in.model)
		impossible = impossible || l.CannotPlace()
		pack.Gather(l)
		refusal := outcome{in, l}.noPlacement(algorithm)
		refusal.Proved = impossible
		return Plan{}, refusal
	}
	pack.ObeyRules(l)
	l.DropRoundTrips()

	plan := outcome{in, l}.plan(algorithm == Auto)
	checked := make(chan error, 1)
	go func(plan Plan) { checked <- Check(p, plan) }(plan)
	plan.BudgetBound = max(improve.LimitedBound(ctx, in.model.ByYield(), plan.MinYield, plan.Bound), plan.MinYield)
	if err := <-checked; err != nil {
		return Plan{}, fmt.Errorf("%s made a plan that is not safe; please report this as a bug: %w", algorithm, err)
	}
	return plan, nil
}
