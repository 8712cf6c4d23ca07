// Package capbench repeats the paper's Xen experiment: it steps the caps of
// CPU-bound guests, and measures how soon and how closely their rates follow.
// It also measures what a cap does to a server (latency.go), and times an agent (endtoend.go).
package capbench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/xenctl"
)

// Limits of an experiment.
const (
	MaxGuests  = 10
	MaxRepeats = 1000
	MinHold    = time.Second
	MaxHold    = time.Minute
)

// Config describes an experiment.
type Config struct {
	Hypervisor xenctl.Hypervisor
	// XL is the same host through xl, to time its calls as well. It may be nil.
	XL xenctl.CPU
	// Guests names running, CPU-bound guests. If there are none, the experiment makes its own.
	Guests []string
	// Counts are the numbers of its own guests to step together.
	Counts []int
	// Repeats is the number of steps for each number of guests, and Hold the length of each.
	Repeats int
	Hold    time.Duration
	Seed    uint64
	// Server is for Latency, whose guest need not be CPU-bound.
	Server *Server
	// Progress may be nil.
	Progress func(done, total int)
}

// Validate says which setting is out of range, by the name of its flag.
func (c Config) Validate() error {
	if c.Server != nil {
		if err := c.Server.validate(c.Guests); err != nil {
			return err
		}
	}
	switch {
	case len(c.Guests) > MaxGuests:
		return fmt.Errorf("%d guests are named; the most is %d", len(c.Guests), MaxGuests)
	case len(c.Guests) == 0 && (len(c.Counts) == 0 || slices.Min(c.Counts) < 1 || slices.Max(c.Counts) > MaxGuests):
		return fmt.Errorf("--counts takes numbers from 1 to %d", MaxGuests)
	case c.Repeats < 2 || c.Repeats > MaxRepeats:
		return fmt.Errorf("--repeats must be from 2 to %d", MaxRepeats)
	case c.Hold < MinHold || c.Hold > MaxHold:
		return fmt.Errorf("--hold must be from %v to %v", MinHold, units.FormatDuration(MaxHold))
	}
	return nil
}

// experiment is one run.
type experiment struct {
	Config
	random      *rand.Rand
	done, total int
	// undo is run backwards when the experiment ends, however it ends.
	undo []func(context.Context) error
}

func (e *experiment) progress() {
	if e.done++; e.Progress != nil {
		e.Progress(e.done, e.total)
	}
}

const cleanUpTimeout = 5 * time.Minute

func (e *experiment) cleanUp(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpTimeout)
	defer cancel()
	for _, undo := range slices.Backward(e.undo) {
		if failure := undo(ctx); !errors.Is(failure, xenctl.ErrNoDomain) {
			err = errors.Join(err, failure)
		}
	}
	e.undo = nil
	return err
}

// run checks the configuration, does the work and cleans up.
func run(ctx context.Context, config Config, work func(*experiment, xenctl.Host, *Result) error) (*Result, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	host, err := config.Hypervisor.Host(ctx)
	if err != nil {
		return nil, err
	}
	e := &experiment{Config: config, random: rand.New(rand.NewPCG(config.Seed, 0))}
	result := &Result{Format: resultFormat, Backend: host.Backend, XenVersion: host.XenVersion, Seed: config.Seed, Hold: config.Hold.Seconds()}
	err = work(e, host, result)
	if failure := e.cleanUp(ctx); failure != nil {
		return nil, errors.Join(err, failure)
	}
	if ctx.Err() != nil {
		return nil, errors.New("interrupted; the guests are as they were before")
	} else if err != nil {
		return nil, err
	}
	result.summarise()
	return result, nil
}

// Run steps the caps. Whatever happens, it puts back the caps of the guests
// that were named, and destroys those that it made.
func Run(ctx context.Context, config Config) (*Result, error) {
	return run(ctx, config, func(e *experiment, host xenctl.Host, result *Result) error {
		if len(config.Guests) > 0 {
			return e.stepNamedGuests(ctx, host, result)
		}
		return e.stepOwnGuests(ctx, host, result)
	})
}

func (e *experiment) stepNamedGuests(ctx context.Context, host xenctl.Host, result *Result) error {
	groups, err := e.borrow(ctx, host)
	if err != nil {
		return err
	}
	e.total = len(groups) * e.Repeats
	for _, g := range groups {
		if err := e.stepCaps(ctx, g, result); err != nil {
			return err
		}
		if err := e.timeXL(ctx, g, result); err != nil {
			return err
		}
	}
	return nil
}

func (e *experiment) stepOwnGuests(ctx context.Context, host xenctl.Host, result *Result) error {
	pools, err := cappedPools(host)
	if err != nil {
		return err
	}
	counts := slices.Compact(slices.Sorted(slices.Values(e.Counts)))
	e.total = len(pools) * len(counts) * e.Repeats
	for _, pool := range pools {
		g := group{scheduler: pool.Scheduler}
		for _, count := range counts {
			for len(g.guests) < count {
				made, err := e.makeGuest(ctx, pool, spinName, spinKernel(), "pvh", "pv")
				if err != nil {
					return fmt.Errorf("%w; name CPU-bound guests of your own instead", err)
				}
				g.guests = append(g.guests, made)
			}
			if err := e.stepCaps(ctx, g, result); err != nil {
				return err
			}
			if count == counts[0] {
				if err := e.timeXL(ctx, g, result); err != nil {
					return err
				}
			}
		}
		if err := e.cleanUp(ctx); err != nil {
			return err
		}
	}
	return nil
}

// cappedPools returns one pool for each scheduler that has caps.
func cappedPools(host xenctl.Host) (pools []xenctl.Pool, err error) {
	for _, pool := range host.Pools {
		known := slices.ContainsFunc(pools, func(p xenctl.Pool) bool { return p.Scheduler == pool.Scheduler })
		if pool.HasCaps() && len(pool.CPUs) > 0 && !known {
			pools = append(pools, pool)
		}
	}
	if len(pools) == 0 {
		return nil, errors.New("no cpupool here runs credit or credit2, the schedulers that have caps")
	}
	return pools, nil
}
