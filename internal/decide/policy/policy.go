// Package policy decides, round by round, which moves are worth making while
// needs keep changing. The controller and the simulator share it.
//
// The planner finds the best placement for needs that it takes as exact. The
// policy chooses which needs to give it, how hard it should look, and when to act.
//
// # Words
//
//   - A VM's fresh need is its latest, and its smoothed need a moving average.
//   - The forecast is the smoothed needs, padded for each VM's deviation.
//   - Noise is how far a usual host's load strays from the forecast. Where it
//     passes the minimum gain, the best plan would chase it, so single moves do.
//   - Required moves are those for drains, rules and new VMs. They never wait.
package policy

import (
	"context"
	"fmt"
	"time"

	"github.com/vcsched/vcsched/sched"
)

// Settings are the knobs of the policy.
type Settings struct {
	// MinGain is the least rise in yield that is worth migrating for.
	MinGain float64
	// Headroom is how many standard deviations of a host's load placement leaves room for.
	Headroom float64
	// HoldTime is how long a gain must last before it is acted on.
	HoldTime time.Duration
	// Cooldown is how long after a move the caller marks a VM as Cooling.
	Cooldown time.Duration
	// Smoothing is the time constant with which the caller smooths needs.
	Smoothing time.Duration
	// MaxMoves bounds the migrations of one round. Zero is no limit.
	MaxMoves int
}

// Defaults are the controller's defaults. docs/simulation.md shows how they fare.
func Defaults() Settings {
	return Settings{MinGain: 0.03, Headroom: 0.5, HoldTime: time.Minute, Cooldown: 30 * time.Minute, Smoothing: time.Hour, MaxMoves: 16}
}

// Demand is what is known of a VM beyond its smoothed need.
type Demand struct {
	// Fresh is its latest need, and Deviation the standard deviation of its need.
	Fresh, Deviation sched.Cores
	// Cooling says that the VM is in its cooldown.
	Cooling bool
}

// Decision is the outcome of one round.
type Decision struct {
	// Plan has the yields that the smoothed needs get after its moves.
	Plan sched.Plan
	// Before is the minimum yield without them.
	Before float64
	// Wait, if not empty, says why Plan's moves are not to be made yet.
	Wait string
}

// Policy remembers how long a gain has lasted. The zero value is ready.
type Policy struct {
	// last is the time of the last round, if there was one.
	last    time.Duration
	started bool
	// since is when the rounds began to find moves, if the last one did.
	since   time.Duration
	gaining bool
}

// Decide plans one round. The problem holds smoothed needs, and the budget
// left. Demands is nil, or has one entry for each VM.
// Moves for rules, drains and new VMs never wait.
func (p *Policy) Decide(ctx context.Context, now time.Duration, settings Settings, problem sched.Problem, demands []Demand) (Decision, error) {
	if settings.MaxMoves > 0 && problem.MaxMoves == nil {
		problem.MaxMoves = &settings.MaxMoves
	}
	problem.MinGain = settings.MinGain
	f, err := newForecast(problem, demands, settings.Headroom)
	if err != nil {
		return Decision{}, err
	}
	plan, err := f.plan(ctx)
	if err != nil {
		return Decision{}, err
	}
	decision := Decision{Before: f.current.MinYield}
	if lasted := p.observe(now, len(plan.Migrations) > 0); len(plan.Migrations) > 0 && lasted < settings.HoldTime {
		required, err := f.required(ctx)
		if err != nil {
			return Decision{}, err
		}
		if len(required.Migrations) > 0 {
			plan = required
		} else {
			decision.Wait = fmt.Sprintf("the gain has lasted %s of %s", lasted.Round(time.Second), settings.HoldTime)
		}
	}
	decision.Plan, err = f.restate(plan)
	return decision, err
}

// observe returns how long the gain has lasted. Needs are means over the time
// since the last round, so a gain that is new counts from then.
func (p *Policy) observe(now time.Duration, gaining bool) time.Duration {
	if !p.started {
		p.started, p.last = true, now
	}
	if !p.gaining {
		p.since = p.last
	}
	p.last, p.gaining = now, gaining
	return now - p.since
}
