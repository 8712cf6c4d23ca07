package experiment

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/vcsched/vcsched/sched"
)

// Bound names the optimum of the relaxed program among the algorithms of Results.
const Bound sched.Algorithm = "bound"

// Outcome is what one algorithm made of one instance.
type Outcome struct {
	Solved             bool
	MinYield, AvgYield float64
	// Time is CPU time, which other work on the machine changes little. For an algorithm of the
	// caller's own, which may work in another process, it is the time that passed.
	Time time.Duration
}

// Trial is an instance and its outcomes.
type Trial struct {
	Instance
	Outcomes map[sched.Algorithm]Outcome
}

// Results holds the trials of a set.
type Results struct {
	Set    Set
	Seed   uint64
	Trials []Trial
}

// Run solves every instance of the set with each of its algorithms, on all cores.
// If ctx ends, it returns the trials that are complete, and ctx's error.
func Run(ctx context.Context, set Set, seed uint64, progress func(done, total int)) (Results, error) {
	instances := set.All()
	trials := make([]Trial, len(instances))
	var mu sync.Mutex
	done := 0
	progress(0, len(instances))
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for n := 0; n < len(instances) && running.Err() == nil; n++ {
		group.Go(func() (err error) {
			if trials[n], err = try(running, instances[n], seed, set); err == nil {
				mu.Lock()
				defer mu.Unlock()
				done++
				progress(done, len(instances))
			}
			return err
		})
	}
	err := group.Wait()
	results := Results{Set: set, Seed: seed}
	for _, trial := range trials {
		if trial.Outcomes != nil {
			results.Trials = append(results.Trials, trial)
		}
	}
	if ctx.Err() != nil {
		err = ctx.Err()
	}
	return results, err
}

func try(ctx context.Context, instance Instance, seed uint64, set Set) (Trial, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	problem := instance.Problem(seed)
	outcomes := map[sched.Algorithm]Outcome{Bound: relaxed(problem)}
	for _, algorithm := range set.Algorithms {
		clock := threadTime
		if set.Own[algorithm] != nil {
			clock = wallTime
		}
		start := clock()
		plan, err := set.Own.Solve(ctx, problem, algorithm)
		outcomes[algorithm] = Outcome{err == nil, plan.MinYield, plan.AvgYield, clock() - start}
		if ctx.Err() != nil {
			return Trial{}, ctx.Err()
		}
		if _, noPlacement := errors.AsType[*sched.NoPlacementError](err); err != nil && !noPlacement {
			return Trial{}, fmt.Errorf("%s on %s: %w", algorithm, instance.Name(), err)
		}
	}
	return Trial{instance, outcomes}, nil
}

// relaxed is the paper's closed form for identical hosts. Below 1 the yield leaves
// no CPU over, so the average is the same.
func relaxed(p sched.Problem) Outcome {
	var need sched.Cores
	var memory sched.Bytes
	for _, vm := range p.VMs {
		need, memory = need+vm.Need, memory+vm.Memory
	}
	if memory > sched.Bytes(len(p.Hosts))*p.Hosts[0].Memory {
		return Outcome{}
	}
	yield := min(1, float64(len(p.Hosts))/float64(need))
	return Outcome{Solved: true, MinYield: yield, AvgYield: yield}
}

func wallTime() time.Duration { return time.Duration(time.Now().UnixNano()) }

func threadTime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now) // fails only for an unknown clock
	return time.Duration(now.Nano())
}
