package simulate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vcsched/vcsched/research/trace"
)

const (
	maxRuns   = 1000
	maxRounds = 10_000_000
	// jobRound is the round of a trace of jobs, which has no step of its own.
	jobRound = 5 * time.Minute
)

// Study is the outcome of a request. Its own fields are those of the first run.
type Study struct {
	Result
	Format trace.Format `json:"format"`
	// Trace describes the trace in a line.
	Trace       string   `json:"trace"`
	Assumptions []string `json:"assumptions"`
	Runs        []Result `json:"runs"`
	Advice      *Advice  `json:"advice,omitempty"`
}

// runner replays one trace, and each setup only once.
type runner struct {
	trace    *trace.Trace
	jobs     []trace.Job
	progress func(done, total int)

	mu      sync.Mutex
	results map[Setup]Result
}

// Run replays the trace as asked, on all processors.
func Run(ctx context.Context, t *trace.Trace, request Request) (*Study, error) {
	request.Load = cmp.Or(request.Load, 1)
	if err := request.Check(); err != nil {
		return nil, err
	}
	r := &runner{trace: t, results: map[Setup]Result{}, progress: request.Progress}
	if t.Format == trace.SWF {
		if request.Power {
			return nil, errors.New("--power needs a trace of VMs, and this is a log of jobs")
		}
		if request.Warmup > 0 {
			return nil, errors.New("a warm-up needs a trace of VMs, and this is a log of jobs")
		}
		if request.SkipJobs >= len(t.Jobs) {
			return nil, fmt.Errorf("cannot skip %d jobs of %d", request.SkipJobs, len(t.Jobs))
		}
		r.jobs = t.Jobs[request.SkipJobs:]
		r.jobs = slices.Clone(r.jobs[:min(cmp.Or(request.Jobs, len(r.jobs)), len(r.jobs))])
		for i := range r.jobs {
			r.jobs[i].Submit -= t.Jobs[request.SkipJobs].Submit
		}
	}
	setups, err := r.setups(request)
	if err != nil {
		return nil, err
	}
	runs, err := r.runAll(ctx, setups)
	if err != nil {
		return nil, err
	}
	study := &Study{Result: runs[0], Format: t.Format, Trace: r.describe(), Assumptions: r.assumptions(request, setups), Runs: runs}
	if request.Advise {
		r.progress = nil
		study.Advice, err = r.advise(ctx, setups[0])
	}
	return study, err
}

func orDefault[T any](list []T, fallback T) []T {
	if len(list) == 0 {
		return []T{fallback}
	}
	return list
}

func (r *runner) setups(request Request) ([]Setup, error) {
	var setups []Setup
	added := &own{request.OwnAlgorithms, request.OwnPolicies, request.Starts, request.Warmup, request.HostSpeeds}
	if r.jobs != nil && len(request.HostSpeeds) > 0 {
		return nil, errors.New("--host-speed needs a trace of VMs, since the batch schedulers that jobs are compared with count whole cores")
	}
	for _, hosts := range orDefault(request.Hosts, 0) {
		for _, cpu := range orDefault(request.HostCPU, 0) {
			cluster := r.size(Cluster{hosts, cpu, request.HostMemory}, request)
			for _, round := range orDefault(request.Rounds, cmp.Or(r.trace.Step, jobRound)) {
				if r.trace.Duration()/round > maxRounds {
					return nil, fmt.Errorf("rounds of %s over %s pass the limit of %d rounds", span(round), span(r.trace.Duration()), maxRounds)
				}
				for _, policy := range r.policies(request.Policies, cluster, request.Power) {
					if r.jobs == nil && (policy == FCFS || policy == EASY) {
						return nil, fmt.Errorf("%s needs a trace of jobs, and this is a %s trace of VMs", policy, r.trace.Format)
					}
					if r.jobs != nil && policy == Xen {
						return nil, errors.New("xen needs a trace of VMs, and this is a log of jobs")
					}
					budgets := []int64{Unlimited}
					if budgeted(policy) {
						budgets = orDefault(request.Budgets, Unlimited)
					}
					for _, budget := range budgets {
						if setup := (Setup{request.Model, cluster, policy, budget, round, added}); !slices.Contains(setups, setup) {
							setups = append(setups, setup)
						}
						if len(setups) > maxRuns {
							return nil, fmt.Errorf("the sweep passes the limit of %d runs", maxRuns)
						}
					}
				}
			}
		}
	}
	return setups, nil
}

func (r *runner) size(given Cluster, request Request) Cluster {
	if r.jobs != nil {
		return sizeForJobs(r.trace, r.jobs, given, request.VMMemory)
	}
	mean := speeds(request.HostSpeeds).mean(cmp.Or(given.Hosts, len(request.HostSpeeds), 1))
	return sizeForVMs(r.trace, given, request.Load*mean, request.VMMemory)
}

// policies adds the batch schedulers to those asked for, where they can run the jobs.
func (r *runner) policies(asked []string, cluster Cluster, power bool) []string {
	asked = orDefault(asked, Auto)
	if i := slices.Index(asked, All); i >= 0 {
		all := []string{Auto, Static, Repack, Threshold}
		if power {
			all = append(all, Watermarks)
		}
		return r.policies(slices.Concat(asked[:i], all, asked[i+1:]), cluster, power)
	}
	if r.jobs == nil || slices.ContainsFunc(r.jobs, func(job trace.Job) bool { return job.Tasks > cluster.cores() }) {
		return asked
	}
	return append(slices.Clip(asked), FCFS, EASY)
}

func (r *runner) runAll(ctx context.Context, setups []Setup) ([]Result, error) {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	results, done := make([]Result, len(setups)), 0
	for i, setup := range setups {
		group.Go(func() (err error) {
			r.mu.Lock()
			result, known := r.results[setup]
			r.mu.Unlock()
			if !known {
				if result, err = r.run(ctx, setup); err != nil {
					return err
				}
			}
			r.mu.Lock()
			defer r.mu.Unlock()
			results[i], r.results[setup] = result, result
			done++
			if r.progress != nil {
				r.progress(done, len(setups))
			}
			return nil
		})
	}
	return results, group.Wait()
}

func (r *runner) run(ctx context.Context, setup Setup) (Result, error) {
	switch {
	case r.jobs == nil:
		return replayVMs(ctx, r.trace, setup)
	case setup.Policy == FCFS || setup.Policy == EASY:
		return replayBatch(ctx, r.jobs, setup)
	}
	return replayJobs(ctx, r.jobs, setup)
}
