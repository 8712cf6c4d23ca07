package monitor

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

const (
	// flagMemory is how many samples of the vCPUs' flags their moving means stand for.
	flagMemory = 20
	// A guest that waits in more of its samples than this is held back, whatever the host's load.
	starvedShare = 0.4
	// Bounds that are this close, in cores, leave nothing to probe for.
	closeBounds = 0.02
	// blend is the weight of a measurement that agrees with the estimate.
	blend = 0.4
	// trustPeriods is the time constant with which a measurement loses its confidence.
	trustPeriods = 400
	// recentPeriods is the time over which use is averaged, where one window may hold no request or several.
	recentPeriods = 80
	// A protected VM that has rested within restingPeriods gets what it needs.
	restingPeriods = 30
	oneLeapPeriods = 120
	// A VM that uses less than this part of what it is sure to get is not waiting for a CPU.
	unhinderedShare = 0.6
	// A need of this many times its use explains why a VM never rests, so that is no sign of a higher one.
	explains = 1.05
)

// Estimate is what is known of a VM's need, in cores.
type Estimate struct {
	// Need is the fresh need.
	Need     float64
	Smoothed Smoother
	// Confidence goes from 0, a guess, to 1.
	Confidence float64
	// Guessed is set while the VM is held back and no probe has told its need. That then lies between its use and Most.
	Guessed bool
	Most    float64
	Use     float64
	// Starvation is the share of samples in which a vCPU wanted a CPU and had none.
	Starvation float64
	// Threads is how many vCPUs share the work.
	Threads int
}

// Conditions are what a VM ran under during a window.
type Conditions struct {
	// Limit is the most that it could use alone.
	Limit float64
	// Crowded is set if its neighbours, or a cap below Limit, may have held it back.
	Crowded bool
	// CanProbe is set if the caller will heed NextProbe, and WillProbe if it will at least once the VM is no longer Protected.
	CanProbe, WillProbe bool
	// Smoothing is the time constant of the smoothed need.
	Smoothing time.Duration
	// Assured is the CPU that it would surely have had by asking, and AssuredInProbe that of a probe.
	// Zero is unknown. They tell a wait for a CPU from an HVM guest's wait for its device model, which looks the same.
	Assured, AssuredInProbe float64
	// Hemmed is set if protected neighbours leave it no more than its estimated need, even in a probe.
	Hemmed bool
	// Protected is set if it is served in full for as long as it rests now and then.
	Protected bool
	// Even is set if no neighbour gets less than under plain Xen. To take it for CPU-bound then
	// harms nobody, so there is no call for a deep probe to see whether it is only behind.
	Even bool
}

// Estimator finds one VM's need. A VM that runs freely needs what it uses. One
// that is held back only shows bounds, and a probe finds the need between them.
//
// Call Sample at jittered intervals, and CloseWindow every few samples.
type Estimator struct {
	period     time.Duration
	estimate   Estimate
	conditions Conditions
	window     window
	probe      *probe
	plan       probePlan
	backlog    backlog

	recentUse Smoother
	// seen is the need when the VM last had all that it wanted.
	seen float64
	// idled is when a busy vCPU last had nothing to do, and rested when the VM last did so or ran freely.
	idled, rested time.Time
	// unhindered is set while any waiting is known to be for something other than a CPU.
	heldBack, unhindered bool
	// measured is when the need was last seen rather than guessed, and changed
	// is when it last leapt.
	measured, changed time.Time
	// changedBefore is when it leapt before that, and known when it was first measured.
	changedBefore, known time.Time
	// confirmed is when the need before the last leap was last seen.
	confirmed time.Time
	// guesses is the share of the smoothed need's history in which nothing was measured.
	guesses Smoother
}

// NewEstimator returns an estimator whose times are multiples of the sampling period.
func NewEstimator(period time.Duration) *Estimator { return &Estimator{period: period} }

// Estimate returns what is known as of the last window or probe.
func (e *Estimator) Estimate() Estimate {
	estimate := e.estimate
	if e.unhindered {
		estimate.Starvation = 0
	}
	return estimate
}

// Inherit starts from what another host knew at a recent time.
func (e *Estimator) Inherit(known Estimate, now time.Time) {
	e.estimate, e.guesses = known, Smoother{Span: known.Smoothed.Span}
	if known.Smoothed.Span > 0 {
		e.measured, e.seen = now, known.Need
	}
}

// Interrupt keeps the estimate and drops the samples, for a VM that has stopped running.
func (e *Estimator) Interrupt() {
	e.window, e.probe, e.heldBack, e.rested = window{}, nil, false, time.Time{}
	e.estimate.Use, e.estimate.Starvation, e.estimate.Guessed = 0, 0, false
}

// HeldBack reports whether the VM may have wanted more in the last window.
func (e *Estimator) HeldBack() bool { return e.heldBack }

// WantsSamples reports whether one sample a window is too few. It is enough for a VM
// that runs freely, for a protected one that has just rested, and for one that probes keep
// finding CPU-bound, until it is seen to rest.
func (e *Estimator) WantsSamples() bool {
	return e.probe != nil || e.heldBack && e.plan.bound < boundProbes && (!e.conditions.Protected || e.Restless() > 0)
}

// Restless returns how long the VM has been held back without a rest.
func (e *Estimator) Restless() time.Duration {
	if !e.heldBack {
		return 0
	}
	return e.window.end.Sub(e.rested)
}

// Drops reports whether probes have shown that the VM drops the work that it has no CPU for, and does not queue it.
func (e *Estimator) Drops() bool {
	return e.backlog.dropped && (e.backlog.sure || e.backlog.missed < trialLumps*e.lump())
}

// LastChange returns the times between which the need last leapt.
func (e *Estimator) LastChange() (after, by time.Time) { return e.confirmed, e.changed }

// Sample takes in the state of the VM's vCPUs. It may end a probe.
func (e *Estimator) Sample(now time.Time, vcpus []xenctl.VCPU) {
	e.window.add(now, vcpus)
	waits := slices.ContainsFunc(vcpus, func(v xenctl.VCPU) bool { return v.Online && !v.Blocked && !v.Running })
	e.estimate.Starvation += (oneIf(waits) - e.estimate.Starvation) / flagMemory
	rests := e.window.caughtUp(vcpus)
	if rests {
		e.idled = now
	}
	if rests || !e.heldBack {
		e.rested = now
	}
	if e.probe != nil {
		e.sampleProbe(now, vcpus, waits)
	} else if rests {
		e.backlog.missed, e.backlog.drainedBy, e.plan.bound = 0, time.Time{}, 0
	}
}

// Use returns the cores used in the open window, and its length.
func (e *Estimator) Use() (float64, time.Duration) { return e.window.use(), e.window.length() }

// CloseWindow updates the estimate from the samples since the last call.
func (e *Estimator) CloseWindow(c Conditions) {
	w := &e.window
	e.conditions = c
	if w.length() <= 0 {
		return
	}
	defer w.restart()
	now := w.end
	e.estimate.Use, e.estimate.Threads = w.use(), w.threads()
	low, high := min(w.use(), c.Limit), min(w.atMost(1), c.Limit)
	wasHeldBack := e.heldBack
	e.recentUse.Add(low, w.length(), recentPeriods*e.period)
	free := max(low, e.recentUse.Mean) < unhinderedShare*c.Assured
	e.heldBack = !free && (c.Crowded || e.estimate.Starvation > starvedShare)
	e.unhindered = free || e.unhindered && c.CanProbe
	if c.Protected {
		// It may have become anything by the time that it is next probed.
		e.backlog, e.plan, e.known = backlog{}, probePlan{unsure: true}, now
	}
	if wasHeldBack && !e.heldBack {
		e.backlog.drainedBy = now.Add(min(e.drainTime(), deepPeriods*e.period))
	}
	if e.probe == nil && !e.plan.ended.After(w.start) {
		e.backlog.missed = max(0, e.backlog.missed+(e.estimate.Need-low)*w.length().Seconds())
	}

	switch {
	case e.probe != nil || e.plan.ended.After(w.start): // the probe knows better
	case c.Protected && e.Restless() < restingPeriods*e.period:
		e.estimate.Need, e.measured = e.recentUse.Mean, now
		if e.idled.After(w.start) && e.recentUse.Span >= restingPeriods*e.period {
			e.seen = e.recentUse.Mean
		}
		e.estimate.Guessed = false
	case !e.heldBack && now.Before(e.backlog.drainedBy):
	case !e.heldBack || high-low < closeBounds:
		e.measure(low, now)
	case c.Protected && e.seen > explains*e.recentUse.Mean:
		e.estimate.Need, e.estimate.Guessed = min(e.seen, w.guess()), !c.WillProbe
	case !c.CanProbe || e.measured.IsZero():
		e.estimate.Need, e.estimate.Guessed = w.guess(), true
	case e.estimate.Need > high+closeBounds:
		e.leap(w.guess(), now)
		e.estimate.Need = min(e.estimate.Need, high)
	case low > e.estimate.Need+e.noise() && !e.backlog.kept:
		e.leap(low, now)
	}
	e.estimate.Need = min(e.estimate.Need, c.Limit)

	e.estimate.Confidence = 1
	if e.heldBack && high > 0 {
		trust := math.Exp(-float64(max(0, now.Sub(e.measured))) / float64(trustPeriods*e.period))
		e.estimate.Confidence = trust + (1-trust)*low/high
	}
	e.estimate.Most = max(e.estimate.Need, min(w.atMostLately(), c.Limit))
	e.smooth(w.length(), c)
}

// smooth adds a window to the smoothed need. That decides placement, so it takes no guess that a probe will soon correct.
func (e *Estimator) smooth(held time.Duration, c Conditions) {
	need := e.estimate.Need
	if c.WillProbe && e.estimate.Guessed {
		need = min(need, max(e.estimate.Smoothed.Mean, e.recentUse.Mean))
	} else if c.WillProbe && e.guesses.Mean > 0.5 {
		// A history that is mostly guesses, as after observe mode, would mislead for as long as the smoothing lasts.
		e.estimate.Smoothed, e.guesses = Smoother{}, Smoother{}
	}
	e.estimate.Smoothed.Add(need, held, c.Smoothing)
	e.guesses.Add(oneIf(e.estimate.Guessed), held, c.Smoothing)
}

// noise is how far two measurements of one need may differ: a short look at
// work that comes in lumps is least sure at half load.
func (e *Estimator) noise() float64 {
	vcpus := max(1, math.Ceil(e.estimate.Need))
	load := e.estimate.Need / vcpus
	return math.Sqrt(vcpus) * (0.02 + 0.4*load*(1-load))
}

// measure takes in a sight of the need.
func (e *Estimator) measure(need float64, now time.Time) {
	switch surprise := need - e.estimate.Need; {
	case e.measured.IsZero() || e.plan.unsure:
		e.estimate.Need, e.plan.unsure = need, false
	case math.Abs(surprise) > e.noise():
		e.estimate.Need = need
		e.noteLeap(now)
	default:
		e.estimate.Need += blend * surprise
	}
	e.measured, e.known, e.seen, e.estimate.Guessed = now, cmp.Or(e.known, now), e.estimate.Need, false
}

// leap moves an estimate that the bounds have ruled out, until a probe does better.
func (e *Estimator) leap(need float64, now time.Time) {
	if !e.plan.unsure {
		e.noteLeap(now)
	}
	e.estimate.Need, e.plan.unsure, e.plan.bound = need, true, 0
}

func (e *Estimator) noteLeap(now time.Time) {
	// Leaps that follow closely are steps towards one new need.
	if now.Sub(e.changed) > oneLeapPeriods*e.period {
		e.changedBefore = e.changed
	}
	e.confirmed, e.changed = e.measured, now
}
