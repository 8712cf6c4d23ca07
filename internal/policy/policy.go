// Package policy decides, round by round, which of the planner's moves are worth
// making while needs keep changing. The controller and the simulator share it.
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
	// Cooldown is how long the caller pins a VM after a move.
	Cooldown time.Duration
	// Smoothing is the time constant with which the caller smooths needs.
	Smoothing time.Duration
	// MaxMoves bounds the migrations of one round. Zero is no limit.
	MaxMoves int
}

// Defaults are the controller's defaults.
func Defaults() Settings {
	return Settings{MinGain: 0.02, Headroom: 2.5, HoldTime: time.Minute, Cooldown: 30 * time.Minute, Smoothing: time.Hour, MaxMoves: 16}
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
	gaining bool
	since   time.Duration
}

// Decide plans one round. The problem holds smoothed needs, the budget left, and
// the VMs in cooldown as Pinned. Deviations is nil, or has one entry for each VM.
func (p *Policy) Decide(ctx context.Context, now time.Duration, settings Settings, problem sched.Problem, _ []sched.Cores) (Decision, error) {
	before, err := sched.Evaluate(problem)
	if err != nil {
		return Decision{}, err
	}
	problem.MinGain = settings.MinGain
	if settings.MaxMoves > 0 && problem.MaxMoves == nil {
		problem.MaxMoves = &settings.MaxMoves
	}
	plan, err := sched.Solve(ctx, problem, sched.Auto)
	if err != nil {
		return Decision{}, err
	}
	decision := Decision{Plan: plan, Before: before.MinYield}
	if !p.gaining {
		p.since = now
	}
	if p.gaining = len(plan.Migrations) > 0; !p.gaining || now-p.since >= settings.HoldTime {
		return decision, nil
	}
	problem.MinGain = 1
	forced, err := sched.Solve(ctx, problem, sched.Auto)
	if err == nil && len(forced.Migrations) > 0 {
		decision.Plan = forced
	} else {
		decision.Wait = fmt.Sprintf("the gain has lasted %s of %s", (now - p.since).Round(time.Second), settings.HoldTime)
	}
	return decision, nil
}
