package anneal

import (
	"math"
	"math/rand/v2"
	"slices"
)

// A run is one cooling of a state. Energies are in units of the temperature, so
// cooling raises the weights.
type run struct {
	*state
	router *router
	// averager is nil unless the aim is the average yield.
	averager *averager
	// classes is nil unless a VM has a class, or can be throttled.
	classes *classView
	random  rand.PCG
	step    []shift
	// leaving is scratch for the items that a step takes from their start.
	leaving []int
	weights weights
	// current is that of the state, though its moves last only until the next appraisal.
	current appraisal
	best    plan
}

// An appraisal is what is too dear to keep up at every step.
type appraisal struct {
	route
	// average is the mean yield, where that is the aim.
	average float64
	// Where there are classes, classLevel is the lowest, and classExcess what they add to the excess.
	classLevel, classExcess float64
}

// weights are the energy of a unit of each sum.
type weights struct{ excess, traffic, violation, average float64 }

// A schedule is what a run aims at, and how it cools.
type schedule struct {
	target    float64
	hot, cold weights
	work      int
}

func newRun(sp *space, seed uint64) *run {
	r := &run{state: newState(sp)}
	r.router = newRouter(r.state)
	if sp.Refined() {
		r.classes = newClassView(r.state)
	}
	r.random.Seed(seed, 0)
	return r
}

// cool starts from a placement, and leaves in r.best the best safe state that it passes.
func (r *run) cool(from []int, s schedule) {
	r.reset(from, s.target)
	r.step = r.step[:0]
	if r.classes != nil {
		r.classes.refresh()
	}
	r.current, _ = r.appraise()
	r.best.rank = noPlan
	r.keepIfBest()
	between := func(hot, cold float64, stage int) float64 {
		share := float64(stage) / stages
		return math.Pow(hot, 1-share) * math.Pow(cold, share)
	}
	strictness := 1.0
	for stage := range stages {
		r.weights = weights{
			between(s.hot.excess, s.cold.excess, stage), between(s.hot.traffic, s.cold.traffic, stage),
			between(s.hot.violation, s.cold.violation, stage) * strictness, between(s.hot.average, s.cold.average, stage),
		}
		if r.walk(s.work / stages) {
			strictness = max(strictness/strictnessStep, 1/mostStrictness)
		} else {
			strictness = min(strictness*strictnessStep, mostStrictness)
		}
	}
	if r.best.rank != noPlan {
		r.best.level = r.exactLevel(r.best.at)
	}
}

// walk takes steps at fixed weights, and reports whether the state was safe for enough of them.
func (r *run) walk(work int) (safeEnough bool) {
	energy, steps, safeSteps, safe := r.energy(r.current), 0, 0, r.violation(r.current.route) == 0
	for ; work > 0; work, steps = work-1, steps+1 {
		if safe {
			safeSteps++
		}
		before := r.sums
		r.propose()
		if len(r.step) == 0 {
			continue
		}
		// Most steps are refused without an appraisal, on a hopeful guess at it.
		most := energy + tolerances[r.below(len(tolerances))]
		if r.energy(appraisal{average: r.current.average})-min(r.weights.average, averageSlack) <= most {
			a, cost := r.appraise()
			work -= cost / appraisalPerStep
			if next := r.energy(a); next <= most {
				r.accept(a)
				energy, safe = next, r.violation(r.current.route) == 0
				continue
			}
		}
		for _, s := range slices.Backward(r.step) {
			r.shift(s.item, s.from)
		}
		r.sums = before // to the last bit
	}
	return float64(safeSteps) >= safeShare*float64(steps)
}

// tolerances are evenly spaced quantiles of the rise in energy that a step may bring.
var tolerances = func() (t [1024]float64) {
	for n := range t {
		t[n] = -math.Log((float64(n) + 0.5) / float64(len(t)))
	}
	return t
}()

// appraise works on the state with its step.
func (r *run) appraise() (a appraisal, work int) {
	r.leaving = r.leaving[:0]
	for _, s := range r.step {
		if s.from == r.Items[s.item].Start {
			r.leaving = append(r.leaving, s.item)
		}
	}
	work = r.router.order(r.moved, r.leaving)
	a.route = r.router.route
	if r.averager != nil {
		a.average, work = r.averager.of(r.at), work+len(r.at)/2
	}
	if r.classes != nil {
		var more int
		a.classLevel, a.classExcess, more = r.classes.try(r.step)
		work += more
	}
	return a, work
}

func (r *run) accept(a appraisal) {
	if r.classes != nil {
		r.classes.accept()
	}
	for _, s := range r.step {
		r.relist(s.item, s.from, s.to)
	}
	r.current = a
	r.keepIfBest()
}

// keepIfBest must follow the appraisal of the state.
func (r *run) keepIfBest() {
	if r.violation(r.current.route) > 0 {
		return
	}
	now := rank{r.allFaults(), r.crowding, r.level(), r.bytes + r.current.parkedBytes, r.current.average}
	if r.classes != nil {
		now.level = r.current.classLevel
	}
	if best := &r.best; (now.level > best.level || now.average > best.average || now.bytes < best.bytes || now.faults != best.faults || now.crowding != best.crowding) && r.outranks(now, best.rank) {
		best.at, best.moves, best.rank = append(best.at[:0], r.at...), append(best.moves[:0], r.current.moves...), now
	}
}

func (r *run) energy(a appraisal) float64 {
	route := a.route
	traffic := float64(r.bytes+route.parkedBytes)/r.meanCost + moveWeight*float64(r.migrations+route.parkedMoves)
	return r.weights.excess*(r.excess+a.classExcess+faultWeight*float64(r.allFaults())+faultWeight/2*float64(r.crowding)) +
		r.weights.traffic*traffic + r.weights.violation*r.violation(route) - r.weights.average*a.average
}

// violation is zero for a safe state. Its unit is a VM of the mean size.
func (r *run) violation(route route) float64 {
	violation := float64(r.clashes + max(r.migrations+route.parkedMoves-r.MaxMoves, 0))
	if memory := r.overflow + route.missing; memory > 0 {
		violation += leastViolation + float64(memory)/r.meanMemory
	}
	if bytes := r.bytes + route.parkedBytes - r.Budget; bytes > 0 {
		violation += leastViolation + float64(bytes)/r.meanCost
	}
	return violation
}
