package main

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/problemfile"
	"github.com/vcsched/vcsched/internal/stats"
)

// An instance is a line of a set. A reference yield of 0 means no placement.
type instance struct {
	Spec      string
	Problem   json.RawMessage
	Reference struct {
		Best, Bound, MCB8, Before float64
		BudgetBound               float64 `json:"budget_bound"`
		MinYield                  float64 `json:"min_yield"`
		AvgYield                  float64 `json:"avg_yield"`
		Lean                      *struct {
			MinYield float64 `json:"min_yield"`
			MiB      int64
		}
	}
	auto, mcb8 outcome
}

// referenceRounding is the error of the references, which have six decimals.
const referenceRounding = 1e-6

func readSet(path string) ([]instance, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := gzip.NewReader(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	var set []instance
	for decoder := json.NewDecoder(text); ; {
		var next instance
		if err := decoder.Decode(&next); errors.Is(err, io.EOF) && len(set) > 0 {
			return set, nil
		} else if err != nil {
			return nil, fmt.Errorf("%s: instance %d: %w", path, len(set)+1, err)
		}
		// The sets' reference values are for the paper's model.
		next.Problem = bytes.Replace(next.Problem, []byte("{"), []byte(`{"sharing": "equal", `), 1)
		set = append(set, next)
	}
}

// solveSet runs auto on each instance, and if asked MCB8.
func (b *bench) solveSet(ctx context.Context, name string, withMCB8 bool) ([]instance, error) {
	set, err := readSet(filepath.Join(b.sets, name+".jsonl.gz"))
	progress := terminal.Progress(b.progress, name)
	for n := 0; n < len(set) && err == nil; n++ {
		if set[n].auto, err = b.plan(ctx, set[n].Problem, "auto"); err == nil && withMCB8 {
			set[n].mcb8, err = b.plan(ctx, set[n].Problem, "mcb8")
		}
		progress(n+1, len(set))
	}
	return set, err
}

// meanShare is the mean of yield over reference, on the instances that have a
// known placement. Finding none counts as a yield of 0.
func meanShare(set []instance, pick func(instance) (yield, reference float64)) float64 {
	var shares []float64
	for _, in := range set {
		if yield, reference := pick(in); in.Reference.Best > 0 && reference > 0 {
			shares = append(shares, yield/reference)
		}
	}
	return stats.Mean(shares)
}

func all(measure string, set []instance, holds func(instance) bool) result {
	n := len(slices.DeleteFunc(slices.Clone(set), func(in instance) bool { return !holds(in) }))
	return result{measure, "all", fmt.Sprintf("%d of %d", n, len(set)), n == len(set)}
}

func atLeast(measure string, target, share float64) result {
	return result{measure, percent(target), percent(share), share >= target}
}

func beside(measure string, share float64) result {
	return result{measure: measure, measured: percent(share)}
}

func mcb8Matches(set []instance) result {
	share := meanShare(set, func(in instance) (float64, float64) { return in.mcb8.MinYield, in.Reference.MCB8 })
	return result{"mcb8, mean share of its reference", "99% to 101%", percent(share), math.Abs(share-1) <= 0.01}
}

func medianRun(set []instance) outcome {
	var runs []outcome
	for _, in := range set {
		runs = append(runs, in.auto)
	}
	return medianTimes(runs)
}

func (b *bench) small(ctx context.Context) ([]result, error) {
	set, err := b.solveSet(ctx, "small", true)
	if err != nil {
		return nil, err
	}
	return []result{
		all("instances at the optimum", set, func(in instance) bool { return math.Abs(in.auto.MinYield-in.Reference.Best) <= referenceRounding }),
		beside("mcb8, mean share of the optimum", meanShare(set, func(in instance) (float64, float64) { return in.mcb8.MinYield, in.Reference.Best })),
		mcb8Matches(set),
	}, nil
}

func (b *bench) large(ctx context.Context) ([]result, error) {
	set, err := b.solveSet(ctx, "large", true)
	if err != nil {
		return nil, err
	}
	run := medianRun(set)
	return []result{
		atLeast("mean share of the bound", 0.998, meanShare(set, func(in instance) (float64, float64) { return in.auto.MinYield, in.Reference.Bound })),
		{"median time", "100 ms", run.times(), run.took <= 100*time.Millisecond},
		all("placed, or no placement is known", set, func(in instance) bool { return in.auto.MinYield > 0 || in.Reference.Best == 0 }),
		beside("long annealing, mean share of the bound", meanShare(set, func(in instance) (float64, float64) { return in.Reference.Best, in.Reference.Bound })),
		beside("mcb8, mean share of the bound", meanShare(set, func(in instance) (float64, float64) { return in.mcb8.MinYield, in.Reference.Bound })),
		mcb8Matches(set),
	}, nil
}

func (b *bench) budgetSmall(ctx context.Context) ([]result, error) {
	set, err := b.solveSet(ctx, "budget-small", true)
	if err != nil {
		return nil, err
	}
	return []result{
		atLeast("mean share of the optimum", 0.995, meanShare(set, func(in instance) (float64, float64) { return in.auto.MinYield, in.Reference.Best })),
		beside("mcb8, mean share of the optimum", meanShare(set, func(in instance) (float64, float64) { return in.mcb8.MinYield, in.Reference.Best })),
	}, nil
}

func (b *bench) budgetLarge(ctx context.Context) ([]result, error) {
	set, err := b.solveSet(ctx, "budget-large", true)
	if err != nil {
		return nil, err
	}
	share := func(yield func(instance) float64) float64 {
		return meanShare(set, func(in instance) (float64, float64) { return yield(in), in.Reference.BudgetBound })
	}
	peer, err := b.againstHbal(ctx, set)
	return append([]result{
		atLeast("mean share of the budget bound", 0.985, share(func(in instance) float64 { return in.auto.MinYield })),
		{measure: "median time", measured: medianRun(set).times()},
		beside("mcb8, mean share of the budget bound", share(func(in instance) float64 { return in.mcb8.MinYield })),
		beside("no moves, mean share of the budget bound", share(func(in instance) float64 { return in.Reference.Before })),
	}, peer...), err
}

func (b *bench) againstHbal(ctx context.Context, set []instance) ([]result, error) {
	if b.hbal == "" {
		return []result{{measure: "hbal", measured: "not run (Debian has it in ganeti-htools)"}}, nil
	}
	var ours, theirs, speedups []float64
	var ourTime, theirTime time.Duration
	below, progress := 0, terminal.Progress(b.progress, "hbal")
	for n := 0; n < len(set); n += b.hbalEvery {
		in := set[n]
		problem, err := problemfile.Read(in.Spec, bytes.NewReader(in.Problem))
		if err != nil {
			return nil, err
		}
		peer, err := b.runHbal(ctx, problem)
		if err != nil {
			return nil, err
		}
		if in.auto.MinYield < peer.MinYield-1e-9 {
			below++
		}
		ours, theirs = append(ours, in.auto.MinYield/in.Reference.BudgetBound), append(theirs, peer.MinYield/in.Reference.BudgetBound)
		speedups = append(speedups, peer.took.Seconds()/in.auto.took.Seconds())
		ourTime, theirTime = ourTime+in.auto.took, theirTime+peer.took
		progress(len(ours), (len(set)+b.hbalEvery-1)/b.hbalEvery)
	}
	speedup := theirTime.Seconds() / ourTime.Seconds()
	return []result{
		{"instances below hbal", "none", fmt.Sprintf("%d of %d", below, len(ours)), below == 0},
		{"times faster than hbal, over all instances", "200", fmt.Sprintf("%.0f (least on one: %.0f)", speedup, slices.Min(speedups)), speedup >= 200},
		{measure: "hbal, mean share of the budget bound", measured: fmt.Sprintf("%s (auto on the same: %s)", percent(stats.Mean(theirs)), percent(stats.Mean(ours)))},
	}, nil
}
