package policy

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched"
)

// standsOut is how many times the noise a gain must be to call for a full search.
const standsOut = 3

// forecast is a round's problem with room for the needs to vary.
type forecast struct {
	// smoothed is the problem as given, and current its placement as it is.
	smoothed sched.Problem
	current  sched.Plan
	padded   sched.Problem
	demands  []Demand
	loads    map[string]*load
	// noise is the standard deviation of a usual host's load, as a share of its CPU.
	noise float64
	// padding is what was added to the needs, as a share of all CPU.
	padding float64
	// satisfied is true if no VM lacks CPU, now or on average.
	satisfied bool
}

// newForecast adds to each need what the VM's variance adds to the deviation of
// a usual host. Unlike deviations, these parts add up, so the planner can balance them.
func newForecast(problem sched.Problem, demands []Demand, headroom float64) (*forecast, error) {
	if demands != nil && len(demands) != len(problem.VMs) {
		return nil, fmt.Errorf("%d demands for %d VMs", len(demands), len(problem.VMs))
	}
	current, err := sched.Evaluate(problem)
	if err != nil {
		return nil, err
	}
	f := &forecast{smoothed: problem, current: current, padded: problem, demands: demands, loads: loadsOf(problem, demands)}
	f.satisfied = current.MinYield == 1
	for _, l := range f.loads {
		f.satisfied = f.satisfied && !l.starved()
	}

	f.padded.VMs = slices.Clone(problem.VMs)
	for i, d := range demands {
		f.padded.VMs[i].Pinned = problem.VMs[i].Pinned || d.Cooling
	}
	var variance, cpu, hosts float64
	var fastest sched.Host
	for _, d := range demands {
		variance += sane(d.Deviation) * sane(d.Deviation)
	}
	for _, h := range problem.Hosts {
		if h.State != sched.Down {
			cpu, hosts = cpu+float64(h.Capacity()), hosts+1
			fastest.Speed = max(fastest.Speed, cmp.Or(h.Speed, 1))
		}
	}
	if variance == 0 || cpu == 0 {
		return f, nil
	}
	deviation := math.Sqrt(variance / hosts)
	f.noise = min(deviation/(cpu/hosts), sched.MaxCores)
	for i, d := range demands {
		room := headroom * sane(d.Deviation) * min(sane(d.Deviation)/(2*deviation), 1)
		vm := &f.padded.VMs[i]
		vm.Need += sched.ClampCores(room)
		// Padding that no host could serve would hold the minimum yield down wherever the VM ran.
		vm.Need = max(vm.UsableOn(fastest), problem.VMs[i].Need)
		f.padding += room / cpu
	}
	return f, nil
}

func sane(c sched.Cores) float64 { return float64(sched.ClampCores(float64(c))) }

// plan seeks the best placement if needs are steady. If they are noisier than
// the minimum gain it makes the single moves that pay, and searches further only
// for a gain that stands out from the noise.
func (f *forecast) plan(ctx context.Context) (sched.Plan, error) {
	problem := f.padded
	switch {
	case f.satisfied:
		return f.required(ctx)
	case f.noise <= problem.MinGain:
		return sched.Solve(ctx, problem, sched.Auto)
	}
	problem.Noise = f.noise
	plan, err := sched.Solve(ctx, problem, sched.Auto)
	gap, least := plan.Bound-plan.MinYield, problem.MinGain+standsOut*f.noise*plan.MinYield
	if err != nil || len(plan.Migrations) > 0 || gap < least {
		return plan, err
	}
	problem.Noise, problem.MinGain, problem.Budget = 0, least, f.worth(gap)
	return sched.Solve(ctx, problem, sched.Auto)
}

// worth is the budget for a gain: one VM of the mean size for each minimum gain in it.
func (f *forecast) worth(gain float64) *sched.Bytes {
	p, mean := f.padded, 0.0
	for _, vm := range p.VMs {
		mean += float64(cmp.Or(vm.MoveCost, vm.MinMemory, vm.Memory)) / float64(len(p.VMs))
	}
	if bytes := mean * gain / p.MinGain; bytes < math.MaxInt64/2 && (p.Budget == nil || sched.Bytes(bytes) < *p.Budget) {
		return new(sched.Bytes(bytes))
	}
	return p.Budget
}

// required plans only the moves that rules, drains and new VMs call for.
func (f *forecast) required(ctx context.Context) (sched.Plan, error) {
	problem := f.padded
	if problem.Scope == sched.ForYield {
		problem.Scope = sched.ForRules
	}
	return sched.Solve(ctx, problem, sched.Auto)
}

// visiblePadding is enough to show in a yield of two decimals.
const visiblePadding = 0.002

// restate gives a plan for the padded needs the yields of the smoothed ones.
func (f *forecast) restate(plan sched.Plan) (sched.Plan, error) {
	restated, err := evaluated(plan, f.smoothed, f.current)
	switch {
	case f.satisfied && len(plan.Migrations)+len(plan.Stuck) == 0:
		restated.Why, restated.Obstacle = sched.Reason{Kind: sched.AllSatisfied}, sched.Reason{}
		restated.Reason = restated.Why.String()
	case f.padding >= visiblePadding:
		qualify(&restated, " (these yields allow for bursts)")
	}
	return restated, err
}

// decideOnRelief gives a plan for relief the yields of all the fresh needs.
func (f *forecast) decideOnRelief(relief sched.Plan) (Decision, error) {
	fresh := f.smoothed
	fresh.VMs = slices.Clone(fresh.VMs)
	for i, d := range f.demands {
		fresh.VMs[i].Need = sched.ClampCores(float64(d.Fresh))
	}
	before, err := sched.Evaluate(fresh)
	if err != nil {
		return Decision{}, err
	}
	plan, err := evaluated(relief, fresh, before)
	qualify(&plan, " (at the latest needs, in a surge)")
	return Decision{Plan: plan, Before: before.MinYield, Surge: true}, err
}

// freshYield is the minimum yield of a plan's placement at the fresh needs, or 0 if that cannot be worked out.
func (f *forecast) freshYield(plan sched.Plan) float64 {
	plan.Migrations = nil // their reasons are not to be changed
	decision, _ := f.decideOnRelief(plan)
	return decision.Plan.MinYield
}

// evaluated gives a plan the yields that its placement has in another problem, whose own are current.
func evaluated(plan sched.Plan, problem sched.Problem, current sched.Plan) (restated sched.Plan, err error) {
	restated = current
	if !slices.EqualFunc(plan.VMs, current.VMs, func(a, b sched.Allocation) bool { return a.Host == b.Host }) {
		problem.VMs = slices.Clone(problem.VMs)
		for i := range problem.VMs {
			problem.VMs[i].Host = plan.VMs[i].Host
		}
		restated, err = sched.Evaluate(problem)
	}
	restated.Migrations, restated.MigratedBytes, restated.Stuck = plan.Migrations, plan.MigratedBytes, plan.Stuck
	restated.Reason, restated.Why, restated.Obstacle = plan.Reason, plan.Why, plan.Obstacle
	return restated, err
}

// qualify adds a remark to the reasons that quote yields.
func qualify(plan *sched.Plan, remark string) {
	plan.Reason += remark
	for i, m := range plan.Migrations {
		if m.Why.Kind == sched.Relieves {
			plan.Migrations[i].Reason += remark
		}
	}
}
