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
//   - A host is starved while its fresh needs pass its CPU, and is surging once
//     that has lasted and stands out from its usual noise. The forecast would take
//     many minutes to show it, so relief moves VMs at once, at their fresh needs,
//     but only to a refuge: a host that has room for them now and on average.
//   - Required moves are those for drains, rules and new VMs. They never wait.
package policy

import (
	"context"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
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

// Defaults are the controller's defaults. docs/measurements.md shows how they fare.
func Defaults() Settings {
	return Settings{MinGain: 0.025, Headroom: 0.5, HoldTime: time.Minute, Cooldown: 30 * time.Minute, Smoothing: time.Hour, MaxMoves: 16}
}

// SettingsOf takes a cluster's settings, with their defaults filled in.
func SettingsOf(s *pb.Settings) Settings {
	return Settings{
		MinGain: s.GetMinGain(), Headroom: s.GetHeadroom(), MaxMoves: int(s.GetMaxMovesPerRound()),
		HoldTime: s.HoldTime.AsDuration(), Cooldown: s.Cooldown.AsDuration(), Smoothing: s.Smoothing.AsDuration(),
	}
}

// limit gives a problem the least gain and the most moves.
func (s Settings) limit(problem sched.Problem) sched.Problem {
	if s.MaxMoves > 0 && problem.MaxMoves == nil {
		problem.MaxMoves = &s.MaxMoves
	}
	problem.MinGain = s.MinGain
	return problem
}

// Demand is what is known of a VM beyond its smoothed need.
type Demand struct {
	// Fresh is its latest need, and Deviation the standard deviation of its need.
	Fresh, Deviation sched.Cores
	// Cooling says that the VM is in its cooldown.
	Cooling bool
	// Awaited says that its need is a guess, which its agent is about to replace by a measurement.
	Awaited bool
}

// Decision is the outcome of one round.
type Decision struct {
	// Plan has the yields after its moves: of the smoothed needs, or for relief of the fresh ones.
	Plan sched.Plan
	// Before is the minimum yield without them.
	Before float64
	// Surge means that the moves are relief.
	Surge bool
	// Wait, if not nil, says why Plan's moves are not to be made yet.
	Wait *Wait
}

// Wait is a condition that must last longer. The controller puts it into words.
type Wait struct {
	Kind           WaitKind
	Lasted, Needed time.Duration
}

// WaitKind says what must last.
type WaitKind int

const (
	// ForGain waits until rounds have found a gain for HoldTime.
	ForGain WaitKind = iota
	// ForNeeds waits until the needs on the hosts of a plan have been measured, for measuringTime at most.
	ForNeeds
)

// measuringTime is long enough for an agent to probe each guest of a crowded host.
const measuringTime = 30 * time.Second

// Policy remembers how long gains and starvation have lasted. The zero value is ready.
type Policy struct {
	// last is the time of the last round, if there was one.
	last    time.Duration
	started bool
	// gaining is the rounds that have found moves, and records is by host.
	gaining spell
	records map[string]record
}

// Decide plans one round. The problem holds smoothed needs, and the budget
// left. Demands is nil, or has one entry for each VM.
//
// Required moves come first and never wait, then relief for surges, and then
// moves for a gain in the forecast.
func (p *Policy) Decide(ctx context.Context, now time.Duration, settings Settings, problem sched.Problem, demands []Demand) (Decision, error) {
	f, err := newForecast(settings.limit(problem), demands, settings.Headroom)
	if err != nil {
		return Decision{}, err
	}
	plan, err := f.plan(ctx)
	if err != nil {
		return Decision{}, err
	}
	surging := p.observe(now, f, len(plan.Migrations) > 0, settings)
	relief, err := f.relieve(ctx, surging)
	if err != nil {
		return Decision{}, err
	}
	// Guesses run high, so relief that satisfies every VM even at those cannot be far wrong.
	if relief.MinYield < 1 && p.awaitsNeeds(now, relief) != nil {
		relief = sched.Plan{}
	}
	wait, required := p.wait(now, plan, settings), plan
	// Relief is a stopgap, and the VMs that it moves then cool down. A plan that is ready and does clearly better makes it needless.
	if wait == nil && len(plan.Migrations) > 0 && len(relief.Migrations) > 0 && f.freshYield(plan) >= f.freshYield(relief)+settings.MinGain {
		relief = sched.Plan{}
	}
	if len(plan.Migrations) > 0 && (wait != nil || len(relief.Migrations) > 0) {
		if required, err = f.required(ctx); err != nil {
			return Decision{}, err
		}
	}

	decision := Decision{Before: f.current.MinYield}
	switch {
	case len(required.Migrations) > 0:
		plan = required
	case len(relief.Migrations) > 0:
		p.gaining = spell{}
		relief.Stuck = required.Stuck
		return f.decideOnRelief(relief)
	default:
		decision.Wait = wait
	}
	decision.Plan, err = f.restate(plan)
	return decision, err
}

// wait says why the moves of a round's plan are not to be made yet, or is nil.
func (p *Policy) wait(now time.Duration, plan sched.Plan, settings Settings) *Wait {
	if len(plan.Migrations) > 0 && !p.gaining.lasts(now, settings.HoldTime) {
		return &Wait{ForGain, now - p.gaining.since, settings.HoldTime}
	}
	return p.awaitsNeeds(now, plan)
}

// awaitsNeeds holds back a plan that rests on guesses. A guess is usually too high, and would move VMs that then have to move again.
func (p *Policy) awaitsNeeds(now time.Duration, plan sched.Plan) *Wait {
	for _, move := range plan.Migrations {
		for _, host := range []string{move.From, move.To} {
			if guessing := p.records[host].guessing; guessing.rounds > 0 && !guessing.lasts(now, measuringTime) {
				return &Wait{ForNeeds, now - guessing.since, measuringTime}
			}
		}
	}
	return nil
}

// observe adds a round to the spells, and returns the hosts that are surging.
func (p *Policy) observe(now time.Duration, f *forecast, gaining bool, settings Settings) (surging map[string]bool) {
	if !p.started {
		p.started, p.last = true, now
	}
	if gaining {
		p.gaining = p.gaining.extend(p.last)
	} else {
		p.gaining = spell{}
	}
	surging = p.watch(f.loads, now, settings)
	p.last = now
	return surging
}
