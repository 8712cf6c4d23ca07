package policy

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/sched"
)

// Follow is Decide for an algorithm by its name. Any but auto gets the smoothed needs as they are,
// the limits and the cooldowns, and its moves wait as those for a gain do. No surge is relieved,
// so that the balancing is all its own. Required moves remain auto's.
//
// If the algorithm fails or its answer is refused, refusal says why, and the decision has only the required moves.
func (p *Policy) Follow(ctx context.Context, own sched.Placers, algorithm sched.Algorithm, now time.Duration, settings Settings, problem sched.Problem, demands []Demand) (decision Decision, refusal, err error) {
	if algorithm == sched.Auto {
		decision, err = p.Decide(ctx, now, settings, problem, demands)
		return decision, nil, err
	}
	f, err := newForecast(settings.limit(problem), demands, 0)
	if err != nil {
		return Decision{}, nil, err
	}
	required, err := f.required(ctx)
	if err != nil {
		return Decision{}, nil, err
	}
	plan := required
	if !slices.Contains(own.Names(), string(algorithm)) {
		refusal = fmt.Errorf("this controller's configuration has no algorithm %s", algorithm)
	} else if len(required.Migrations) == 0 {
		if plan, refusal = own.Solve(ctx, f.padded, algorithm); refusal != nil {
			plan = required
		}
		plan.Stuck = required.Stuck
	}
	p.observe(now, f, len(plan.Migrations) > 0, settings)
	decision.Before = f.current.MinYield
	if len(required.Migrations) == 0 {
		decision.Wait = p.wait(now, plan, settings)
	}
	decision.Plan, err = f.restate(plan)
	return decision, refusal, err
}
