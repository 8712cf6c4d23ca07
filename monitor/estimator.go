package monitor

import (
	"math"
	"slices"
	"time"

	"github.com/vcsched/vcsched/xenctl"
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
	// Awaited is set while it is held back, and probes have yet to find its need.
	Awaited bool
	// Starvation is the share of samples in which a vCPU wanted a CPU and had none.
	Starvation float64
	// Threads is how many vCPUs share the work.
	Threads int

	// HeldBack is set if the VM may have wanted more in the last window, and Restless is how long it has then gone without a rest.
	HeldBack bool
	Restless time.Duration
	// Measured is when the need was last seen, and Doubted is set if the VM's use or rests have since ruled it out.
	Measured time.Time
	Doubted  bool
	// The need last leapt between Confirmed and Changed.
	Confirmed, Changed time.Time
	// Probes counts those since the VM was last whole. Drops is set once three in a row have shown that it
	// drops the work for which it has no CPU, and does not queue it.
	Probes int
	Drops  bool
	// CPUBound is set if it has not rested since before the last two.
	CPUBound bool
}

// Conditions are what a VM ran under during a window.
type Conditions struct {
	// Limit is the most that it could use alone.
	Limit float64
	// Assured is the CPU that it would surely have had by asking, and AssuredInProbe that of a probe.
	// Zero is unknown, and infinity says that nothing held it back.
	Assured, AssuredInProbe float64
	// Whole is set if it is served in full for as long as it rests now and then.
	Whole bool
	// WillProbe is set if the caller probes it whenever it is held back and not Whole.
	WillProbe bool
	// Smoothing is the time constant of the smoothed need.
	Smoothing time.Duration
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
	// probed is when the last probe ended.
	probed        time.Time
	restedInProbe bool
	// readings counts those that agree with the need.
	readings int

	recentUse Smoother
	// seen is the need when the VM last had all that it wanted.
	seen float64
	// idled is when a busy vCPU last had nothing to do, and rested when the VM last did so or ran freely.
	idled, rested time.Time
	// unhindered is set while any waiting is known to be for something other than a CPU.
	unhindered bool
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
	if estimate.HeldBack {
		estimate.Restless = e.window.end.Sub(e.rested)
	}
	return estimate
}

// Inherit starts from what was known at a recent time, on another host or before a reboot.
func (e *Estimator) Inherit(known Estimate, now time.Time) {
	e.estimate, e.guesses = Estimate{Need: known.Need, Smoothed: known.Smoothed, Confidence: known.Confidence}, Smoother{Span: known.Smoothed.Span}
	if known.Smoothed.Span > 0 {
		e.estimate.Measured, e.seen = now, known.Need
	}
}

// Interrupt keeps the estimate and drops the samples, for a VM that has stopped running.
func (e *Estimator) Interrupt() {
	e.window, e.probe, e.rested = window{}, nil, time.Time{}
	e.estimate.Use, e.estimate.Starvation, e.estimate.Guessed, e.estimate.Awaited, e.estimate.HeldBack = 0, 0, false, false, false
}

// Sample takes in the state of the VM's vCPUs. It may end a probe.
func (e *Estimator) Sample(now time.Time, vcpus []xenctl.VCPU) {
	e.window.add(now, vcpus, e.probe != nil)
	rests := e.window.caughtUp(vcpus)
	if rests {
		e.idled, e.estimate.CPUBound = now, false
	}
	if rests || !e.estimate.HeldBack {
		e.rested = now
	}
	if e.probe != nil {
		e.sampleProbe(now, vcpus)
		return
	}
	waits := slices.ContainsFunc(vcpus, func(v xenctl.VCPU) bool { return v.Online && !v.Blocked && !v.Running })
	e.estimate.Starvation += (oneIf(waits) - e.estimate.Starvation) / flagMemory
}

// Use returns the cores used in the open window, and its length.
func (e *Estimator) Use() (float64, time.Duration) { return e.window.use(), e.window.length() }

// CloseWindow updates the estimate from the samples since the last call.
func (e *Estimator) CloseWindow(c Conditions) {
	w, known := &e.window, &e.estimate
	e.conditions = c
	if w.length() <= 0 {
		return
	}
	defer w.restart()
	now := w.end
	known.Use, known.Threads = w.use(), w.threads()
	low, high := min(w.use(), c.Limit), min(w.atMost(), c.Limit)
	e.recentUse.Add(low, w.length(), recentPeriods*e.period)
	known.HeldBack = max(low, e.recentUse.Mean) >= unhinderedShare*c.Assured
	e.unhindered = !known.HeldBack || e.unhindered && c.WillProbe && !c.Whole
	if c.Whole {
		// It may have become anything by the time that it is next probed.
		known.Probes, e.readings = 0, 0
		known.Drops, known.Doubted, e.restedInProbe = false, true, false
	}

	switch {
	case e.probe != nil || e.probed.After(w.start): // the probe knows better
	case c.Whole && e.Estimate().Restless < restingPeriods*e.period:
		known.Need, known.Measured, known.Guessed = e.recentUse.Mean, now, false
		if e.idled.After(w.start) && e.recentUse.Span >= restingPeriods*e.period {
			e.seen = e.recentUse.Mean
		}
	case !known.HeldBack || high-low < closeBounds:
		e.read(low, now)
		e.seen = known.Need
	case c.Whole && e.explained():
		known.Need, known.Guessed = min(e.seen, w.guess()), !c.WillProbe
	case c.Whole || !c.WillProbe || known.Measured.IsZero():
		known.Need, known.Guessed = w.guess(), true
	case known.Need > high+e.noise() || low > known.Need+e.noise():
		known.Doubted = true
	}
	known.Need = min(known.Need, c.Limit)

	known.Confidence = 1
	if known.HeldBack && high > 0 {
		trust := math.Exp(-float64(max(0, now.Sub(known.Measured))) / float64(trustPeriods*e.period))
		known.Confidence = trust + (1-trust)*low/high
	}
	// A whole VM that has never been seen to rest may only have been using what it could get.
	known.Awaited = known.HeldBack && (known.Guessed || c.Whole && e.seen == 0 && e.idled.IsZero() || !c.Whole && c.WillProbe && known.Probes < 2 && e.seen == 0)
	known.Most = max(known.Need, min(w.atMostLately(), c.Limit))
	e.smooth(w.length(), c)
}

// explained reports whether the need as last seen accounts for a VM that does not rest: it now gets
// clearly less than that, or it gets the same and would have had more by asking.
func (e *Estimator) explained() bool {
	use := e.recentUse.Mean
	return e.seen > explains*use || explains*e.seen > use && explains*use < e.conditions.Assured
}

// read takes in a sight of the need. One that noise cannot explain is a leap, and replaces those before it.
func (e *Estimator) read(need float64, now time.Time) {
	known := &e.estimate
	if e.readings > 0 && !known.Guessed && math.Abs(need-known.Need) > e.noise() {
		e.readings, known.Confirmed, known.Changed = 0, known.Measured, now
	}
	if e.readings = min(e.readings+1, readingMemory); known.Guessed {
		e.readings = 1
	}
	known.Need += (need - known.Need) / float64(e.readings)
	known.Measured, known.Guessed, known.Doubted = now, false, false
}

// noise is how far two readings of one need may differ: a short look at work that comes in lumps is least sure at half load.
func (e *Estimator) noise() float64 {
	threads := float64(max(1, e.estimate.Threads))
	load := min(1, e.estimate.Need/threads)
	return threads * (0.03 + 0.3*load*(1-load))
}

// smooth adds a window to the smoothed need. That decides placement, so it takes no guess that a probe will soon correct.
func (e *Estimator) smooth(held time.Duration, c Conditions) {
	if smoothed := &e.estimate.Smoothed; c.WillProbe && e.estimate.Awaited {
		if smoothed.Span == 0 {
			smoothed.Mean = e.recentUse.Mean
		}
		return
	} else if c.WillProbe && e.guesses.Mean > 0.5 {
		// A history that is mostly guesses, as after observe mode, would mislead for as long as the smoothing lasts.
		e.estimate.Smoothed, e.guesses = Smoother{}, Smoother{}
	}
	e.estimate.Smoothed.Add(e.estimate.Need, held, c.Smoothing)
	e.guesses.Add(oneIf(e.estimate.Guessed), held, c.Smoothing)
}
