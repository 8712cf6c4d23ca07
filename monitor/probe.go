package monitor

import (
	"math"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// The times of probing, in sampling periods.
const (
	// patiencePeriods is how long a VM has to catch up before it counts as CPU-bound.
	patiencePeriods = 10
	// measurePeriods is the least time for which a VM that has caught up is watched.
	measurePeriods = 8
	// A glance, of glancePeriods or up to twice that, is enough if it agrees with the estimate.
	// It cannot refine it, so at most maxGlances probes in a row end that early.
	glancePeriods = 3
	maxGlances    = 3
	// behindPeriods without a rest mean that a probed VM is falling behind.
	behindPeriods = 4
	// A VM is probed steadyPeriods after its last measurement, or livelyPeriods
	// if its need leapt within the last memoryPeriods.
	steadyPeriods = 40
	livelyPeriods = 22
	memoryPeriods = 800
	// costlyPeriods replaces steadyPeriods for a CPU-bound VM with few CPUs to share.
	costlyPeriods = 120
	// Probes back off while their answers agree, but not for a VM whose need has leapt twice within restivePeriods.
	restivePeriods = 7200
	// The gap is then calmShare of the time for which they have agreed beyond calmPeriods, up to longestGap.
	calmPeriods = 4800
	calmShare   = 0.1
	longestGap  = 800
	// A VM that has not rested in boundProbes probes in a row is next probed after boundGap.
	boundProbes = 3
	boundGap    = 4800
	// A deep probe waits up to deepPeriods, to tell a backlog from endless work.
	// The time between those that fail doubles from firstDeepGap to lastDeepGap.
	deepPeriods  = 200
	firstDeepGap = 800
	lastDeepGap  = 25600
)

// stride is the factor by which each probe raises the estimate of a VM that never
// rests. It matters only where the VM could not be given a CPU to itself.
const stride = 1.3

// A probed VM that its neighbours keep waiting is taken to lose work in these parts of that
// time: the first if it still finds time to rest, the second if it does not.
const restedLoss, restlessLoss = 0.25, 0.65

// jostledDoubt is the cores by which a probe may read too low if neighbours kept the VM waiting.
const jostledDoubt = 0.15

// probe is a moment in which the VM may take what it wants. First it works off
// its backlog. Then its use, from one rest to another, is its need.
type probe struct {
	window   window
	started  time.Time
	patience time.Duration
	// drain is how long its backlog should take.
	drain    time.Duration
	caughtUp bool
	// catchUp is how long that took, and catchUpWork the core-seconds done meanwhile.
	catchUp     time.Duration
	catchUpWork float64
	// awakeSince is when the VM last rested, and waits counts the samples that found it waiting for a CPU.
	awakeSince time.Time
	waits      int
}

// probePlan is what earlier probes say about the next.
type probePlan struct {
	ended time.Time
	// unsure is set when the estimate has been ruled out since.
	unsure bool
	// insatiable is set when the VM never rested in its last probe, and jostled
	// when its neighbours kept it waiting.
	insatiable, jostled bool
	glances             int
	// bound counts the probes in a row in which it never rested.
	bound    int
	nextDeep time.Time
	deepGap  time.Duration
}

// ProbeRequest is a VM's wish for a probe.
type ProbeRequest struct {
	// Due is zero when the estimate is only a guess.
	Due time.Time
	// Deep asks for a probe that may last seconds. With MustBeDeep, a short one would mislead.
	Deep, MustBeDeep bool
	// Queues is set for a VM that will use the probe to do all the work that it has put off.
	Queues bool
}

// NextProbe returns the probe that the VM should have next, if any.
func (e *Estimator) NextProbe() (request ProbeRequest, wanted bool) {
	if !e.heldBack || e.probe != nil || !e.conditions.CanProbe {
		return request, false
	}
	request.Queues, request.MustBeDeep = e.backlog.kept, e.drainTime() > 2*patiencePeriods*e.period
	deepIsDue := e.window.end.After(e.plan.nextDeep)
	if request.MustBeDeep && !deepIsDue {
		return request, false
	}
	request.Deep = request.MustBeDeep || e.plan.insatiable && deepIsDue && !e.conditions.Even
	if !e.measured.IsZero() && !e.plan.unsure {
		request.Due = e.measured.Add(e.probeGap(request.Deep))
	}
	return request, true
}

// probeGap is the time from a measurement to the next probe.
func (e *Estimator) probeGap(deep bool) time.Duration {
	gap := steadyPeriods * e.period
	switch {
	case e.measured.Sub(e.changed) < memoryPeriods*e.period:
		gap = livelyPeriods * e.period
	case e.plan.insatiable && e.plan.jostled:
		gap = costlyPeriods * e.period
	}
	switch {
	case deep || e.measured.Sub(e.changedBefore) < restivePeriods*e.period:
		return gap
	case e.plan.bound >= boundProbes:
		return boundGap * e.period
	}
	calm := min(e.measured.Sub(e.changed), e.measured.Sub(e.known)) - calmPeriods*e.period
	return max(gap, min(time.Duration(calmShare*float64(calm)), longestGap*e.period))
}

// StartProbe says that from now on, and while Probing, nothing holds the VM back.
// Depth is 0 for a short probe, and up to 1 for the deepest.
func (e *Estimator) StartProbe(now time.Time, depth float64) {
	p := &probe{started: now, awakeSince: now, drain: e.drainTime()}
	p.patience = patiencePeriods*e.period + p.drain
	if deepest := time.Duration(depth * float64(deepPeriods*e.period)); depth > 0 && (e.plan.insatiable || deepest < p.patience) {
		p.patience = deepest
	}
	e.probe = p
}

// Probing reports whether a probe is under way.
func (e *Estimator) Probing() bool { return e.probe != nil }

// Jostled reports whether a probe has gone on for a while without a rest, and
// with neighbours in its way. The caller should then hold them back.
func (e *Estimator) Jostled() bool {
	p := e.probe
	return p != nil && (e.plan.jostled || p.waits >= 2) && e.Awake() > behindPeriods*e.period
}

// Awake returns how long a probe has gone on without a rest.
func (e *Estimator) Awake() time.Duration {
	if e.probe == nil {
		return 0
	}
	return e.probe.window.end.Sub(e.probe.awakeSince)
}

// StopProbe abandons a probe.
func (e *Estimator) StopProbe() { e.probe = nil }

func (e *Estimator) sampleProbe(now time.Time, vcpus []xenctl.VCPU, waits bool) {
	p := e.probe
	p.window.add(now, vcpus)
	if p.window.samples == 0 {
		return
	}
	rests, took := p.window.caughtUp(vcpus), now.Sub(p.started)
	p.waits += int(oneIf(waits))
	if rests {
		p.awakeSince = now
	}
	// Time spent waiting tries no patience.
	tried := time.Duration(float64(took) * max(p.window.use()/float64(max(1, p.window.threads())), 0.5))
	// Work that takes long to catch up with may come in large lumps, so watch it for longer.
	watch := min(max(measurePeriods*e.period, p.catchUp/2), 4*measurePeriods*e.period)
	switch {
	case !p.caughtUp && rests:
		p.caughtUp, p.catchUp, p.catchUpWork = true, took, p.window.use()*took.Seconds()
		p.window.restart()
	case !p.caughtUp && tried >= p.patience && p.window.samples >= measurePeriods:
		// The samples may have missed a short rest, if the use leaves room for one.
		missed := 0.5 / float64(p.window.samples)
		most := p.window.sum(func(t tally, use float64) float64 {
			return withoutWaiting(use, max(float64(t.blocked)/float64(p.window.samples), min(missed, max(0, 0.97-use))))
		})
		if e.conditions.Hemmed && p.window.use() < e.estimate.Need {
			most = min(most, e.estimate.Need)
		}
		e.endProbe(now, min(most, max(p.window.useUnjostled(restlessLoss), stride*max(p.window.use(), e.estimate.Need))))
	case p.caughtUp && (rests && p.window.length() >= watch || p.window.length() >= watch*3/2):
		e.endProbe(now, p.window.useUnjostled(restedLoss))
	case p.caughtUp && rests && e.glanceAgrees():
		glances := e.plan.glances + 1
		e.endProbe(now, e.estimate.Need)
		e.plan.glances = glances
	}
}

func (e *Estimator) glanceAgrees() bool {
	w := &e.probe.window
	return e.plan.glances < maxGlances && !e.plan.unsure && !e.measured.IsZero() &&
		w.length() >= glancePeriods*e.period && w.length() <= 2*glancePeriods*e.period &&
		math.Abs(w.use()-e.estimate.Need) < e.noise()/2
}

func (e *Estimator) endProbe(now time.Time, need float64) {
	p, plan := e.probe, &e.plan
	bound := plan.bound
	e.probe, plan.glances, plan.bound, e.backlog.dropped = nil, 0, 0, false
	e.unhindered = !p.caughtUp && p.window.use() < unhinderedShare*e.conditions.AssuredInProbe
	switch {
	case e.unhindered:
		need, plan.insatiable = p.window.use(), false
	case p.caughtUp:
		if p.waits >= 2 { // a need that is read too low would pass for a backlog
			p.catchUpWork -= jostledDoubt * p.catchUp.Seconds()
		}
		e.learnBacklog(p.catchUpWork-need*p.catchUp.Seconds(), !plan.insatiable)
		plan.insatiable = false
		if e.backlog.kept {
			plan.deepGap, plan.nextDeep = 0, time.Time{}
		}
	case p.drain > p.patience && stride*e.estimate.Need < need:
		// The backlog explains this, and so would a higher need. More CPU will show which.
		need, plan.unsure = stride*e.estimate.Need, true
		e.putOffDeepProbe(now)
	default:
		e.backlog.kept, plan.insatiable = false, true
		if need < stride*e.estimate.Need { // or it is still being followed upwards
			plan.bound = bound + 1
		}
		if p.patience > patiencePeriods*e.period+p.drain {
			e.putOffDeepProbe(now)
		}
	}
	plan.ended, plan.jostled = now, p.waits > 0 && (plan.jostled || p.waits >= 2)
	e.measure(min(need, e.conditions.Limit), now)
}

func (e *Estimator) putOffDeepProbe(now time.Time) {
	e.plan.deepGap = min(max(2*e.plan.deepGap, firstDeepGap*e.period), lastDeepGap*e.period)
	e.plan.nextDeep = now.Add(e.plan.deepGap)
}
