package main

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
)

// These rows are the sets with real VM sizes, whose references are valid plans.

func (b *bench) operations(ctx context.Context) ([]result, error) {
	set, err := b.solveSet(ctx, "operations", false)
	if err != nil {
		return nil, err
	}
	shortBy := func(share float64) func(instance) bool {
		return func(in instance) bool { return in.auto.MinYield < (1-share)*in.Reference.MinYield }
	}
	// A plan may spend more than the lean one for a yield that is higher.
	wasteful := func(in instance) bool {
		lean := in.Reference.Lean
		return lean != nil && in.auto.MigratedBytes > 2*lean.MiB*units.MiB && in.auto.MinYield < 1.01*lean.MinYield
	}
	run := medianRun(set)
	return []result{
		all("placed, with nothing stuck", set, func(in instance) bool { return in.auto.MinYield > 0 && len(in.auto.Stuck) == 0 }),
		atMost("over 1% short of the reference", 0.01, set, shortBy(0.01)),
		atMost("over 10% short", 0, set, shortBy(0.1)),
		atMost("twice the lean bytes, for under 1% more yield", 0.005, set, wasteful),
		{"median time", "50 ms", run.times(), run.took <= 50*time.Millisecond},
	}, nil
}

func (b *bench) thousandHosts(ctx context.Context) ([]result, error) {
	set, err := b.solveSet(ctx, "thousand-hosts", false)
	share := math.Inf(1)
	var slowest outcome
	for _, in := range set {
		share, slowest = min(share, in.auto.MinYield/in.Reference.MinYield), slowest.worse(in.auto)
	}
	return []result{
		atLeast("share of the reference, worst", 0.99, share),
		{"time, worst", "1000 ms", slowest.times(), slowest.took <= time.Second},
	}, err
}

func (b *bench) jobs(ctx context.Context) ([]result, error) {
	set, err := b.solveSet(ctx, "jobs", false)
	near := func(in instance) bool { return in.auto.AvgYield >= 0.99*in.Reference.AvgYield }
	// Where the reference has a lower minimum, it has bought its average with that.
	free := slices.DeleteFunc(slices.Clone(set), func(in instance) bool { return in.Reference.MinYield < in.auto.MinYield-referenceRounding })
	overall := all("the same, of all instances", set, near)
	overall.target = ""
	return []result{
		all("minimum yield within 0.1% of the reference, or above", set, func(in instance) bool { return in.auto.MinYield >= 0.999*in.Reference.MinYield }),
		all("average within 1% of a reference whose minimum is no lower", free, near),
		overall,
	}, err
}

func atMost(measure string, share float64, set []instance, fails func(instance) bool) result {
	n := len(set) - len(slices.DeleteFunc(slices.Clone(set), fails))
	return result{measure, percent(share), fmt.Sprintf("%d of %d", n, len(set)), float64(n) <= share*float64(len(set))}
}
