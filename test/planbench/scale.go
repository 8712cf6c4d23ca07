package main

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/problemfile"
	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/research/experiment"
	"github.com/vcsched/vcsched/sched"
)

// A mix is the memory slack and the coefficient of variation of a generated problem.
type mix struct{ slack, variation float64 }

var mixes = []mix{{0.1, 0.25}, {0.2, 0.75}, {0.5, 0.25}, {0.5, 0.75}}

func (m mix) generate(r *rand.Rand, hosts, vms int) sched.Problem {
	spec := experiment.Spec{Hosts: hosts, Tasks: vms, Slack: m.slack, CPUVariation: m.variation, MemoryVariation: m.variation}
	return experiment.Instance{Spec: spec}.Problem(r.Uint64())
}

// drifted is a problem as in the budget sets: placed by MCB8, with a third of
// the needs drawn again, and a budget that is a share of the VMs' memory.
func (m mix) drifted(ctx context.Context, r *rand.Rand, hosts, vms int, budget float64) (sched.Problem, error) {
	p, later := m.generate(r, hosts, vms), m.generate(r, hosts, vms)
	plan, err := sched.Solve(ctx, p, sched.MCB8)
	p.Budget = new(sched.Bytes(0))
	for i, a := range plan.VMs {
		p.VMs[i].Host = a.Host
		if r.IntN(3) == 0 {
			p.VMs[i].Need = later.VMs[i].Need
		}
		*p.Budget += sched.Bytes(budget * float64(p.VMs[i].Memory))
	}
	return p, err
}

const repeats = 3

// planGenerated gives the median time of a few runs.
func (b *bench) planGenerated(ctx context.Context, p sched.Problem) (o outcome, err error) {
	var file bytes.Buffer
	err = problemfile.WriteJSON(&file, p)
	forgetOwnPeak()
	var runs []outcome
	for len(runs) < repeats && err == nil {
		o, err = b.plan(ctx, file.Bytes(), "auto")
		runs = append(runs, o)
	}
	if err != nil {
		return o, err
	}
	o = medianTimes(runs)
	if o.MinYield == 0 {
		return o, fmt.Errorf("no placement for %d VMs on %d hosts", len(p.VMs), len(p.Hosts))
	}
	return o, nil
}

func (b *bench) scale(ctx context.Context) ([]result, error) {
	r, progress := rand.New(rand.NewPCG(1, 1)), terminal.Progress(b.progress, "scale")
	share, growth := 1.0, 0.0
	var worst outcome
	for n, m := range mixes {
		tenth, err := b.planGenerated(ctx, m.generate(r, 1000, 10_000))
		if err != nil {
			return nil, err
		}
		full, err := b.planGenerated(ctx, m.generate(r, 10_000, 100_000))
		if err != nil {
			return nil, err
		}
		share, growth = min(share, full.MinYield/full.Bound), max(growth, full.busy.Seconds()/tenth.busy.Seconds())
		worst = worst.worse(full)
		progress(n+1, len(mixes))
	}
	return []result{
		atLeast("10,000 hosts, 100,000 new VMs: share of the bound, worst", 0.99, share),
		{"time, worst", "3000 ms", worst.times(), worst.took <= 3*time.Second},
		{"memory, worst", "512 MB", fmt.Sprintf("%d MB", worst.peakBytes/1e6), worst.peakBytes <= 512e6},
		{"CPU time over that of a tenth of the size, worst", "15", fmt.Sprintf("%.1f", growth), growth <= 15},
	}, nil
}

func (b *bench) round(ctx context.Context) ([]result, error) {
	r, progress := rand.New(rand.NewPCG(2, 2)), terminal.Progress(b.progress, "round")
	budgets := []float64{0.002, 0.02, 0.1}
	var slowest outcome
	var admission time.Duration
	var before, after []float64
	for _, m := range mixes {
		for _, budget := range budgets {
			p, err := m.drifted(ctx, r, 1000, 20_000, budget)
			if err != nil {
				return nil, err
			}
			o, err := b.planGenerated(ctx, p)
			if err != nil {
				return nil, err
			}
			now, err := sched.Evaluate(p)
			if err != nil {
				return nil, err
			}
			took, err := timeAdmission(ctx, p)
			if err != nil {
				return nil, err
			}
			slowest, admission = slowest.worse(o), max(admission, took)
			before, after = append(before, now.MinYield/o.Bound), append(after, o.MinYield/o.Bound)
			progress(len(after), len(mixes)*len(budgets))
		}
	}
	return []result{
		{"1,000 hosts, 20,000 placed VMs: time, worst", "200 ms", slowest.times(), slowest.took <= 200*time.Millisecond},
		{measure: "mean share of the bound", measured: fmt.Sprintf("%s (no moves: %s)", percent(stats.Mean(after)), percent(stats.Mean(before)))},
		{"admitting 16 VMs through the library: time, worst", "100 ms", millis(admission), admission <= 100*time.Millisecond},
	}, nil
}

func timeAdmission(ctx context.Context, p sched.Problem) (time.Duration, error) {
	p.Budget = new(sched.Bytes(0))
	for task := range 16 {
		p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("task", task), Need: 0.5, Memory: 1 << 30, Job: "new"})
	}
	var times []time.Duration
	for range repeats {
		start := time.Now()
		if _, err := sched.Solve(ctx, p, sched.Auto); err != nil {
			return 0, err
		}
		times = append(times, time.Since(start))
	}
	return stats.Median(times), nil
}
