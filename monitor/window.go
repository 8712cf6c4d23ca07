package monitor

import (
	"math"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// window sums up a run of samples of one domain. The first only sets the baseline.
type window struct {
	start, end time.Time
	samples    int
	vcpus      []tally
}

type tally struct {
	first, last time.Duration
	online      bool
	// blocked and waited count samples.
	blocked, waited int
	// rest is the blocked share of the samples, over the last few windows.
	rest float64
	// restless counts the samples in probes since it last rested.
	restless int
}

func (w *window) add(now time.Time, vcpus []xenctl.VCPU, probing bool) {
	if w.start.IsZero() || len(vcpus) != len(w.vcpus) {
		*w = window{start: now, end: now, vcpus: make([]tally, len(vcpus))}
		for i, v := range vcpus {
			w.vcpus[i] = tally{first: v.CPUTime, last: v.CPUTime, online: v.Online, rest: oneIf(v.Blocked), restless: boundSamples}
		}
		return
	}
	w.end = now
	w.samples++
	for i, v := range vcpus {
		t := &w.vcpus[i]
		t.last, t.online = max(v.CPUTime, t.first), v.Online
		t.rest += (oneIf(v.Blocked) - t.rest) / flagMemory
		if probing {
			t.restless++
		}
		if v.Blocked {
			t.blocked, t.restless = t.blocked+1, 0
		} else if !v.Running {
			t.waited++
		}
	}
}

// restart makes the last sample the baseline.
func (w *window) restart() {
	w.start, w.samples = w.end, 0
	for i := range w.vcpus {
		w.vcpus[i].first, w.vcpus[i].blocked, w.vcpus[i].waited = w.vcpus[i].last, 0, 0
	}
}

func (w *window) length() time.Duration { return w.end.Sub(w.start) }

// sum adds up a figure of each online vCPU, given the share of a core that it used.
func (w *window) sum(figure func(t tally, use float64) float64) (total float64) {
	for _, t := range w.vcpus {
		if t.online {
			total += figure(t, min(1, float64(t.last-t.first)/float64(max(w.length(), 1))))
		}
	}
	return total
}

func (w *window) use() float64 { return w.sum(func(_ tally, use float64) float64 { return use }) }

// atMost is the highest need that fits the samples, if one of them was blocked by chance.
func (w *window) atMost() float64 {
	return w.sum(func(t tally, use float64) float64 {
		if t.waited > 0 { // credit parks a vCPU for whole windows, so it may have been about to run
			use = max(use, leastWaitingUse)
		}
		return withoutWaiting(use, float64(max(0, t.blocked-1))/float64(w.samples))
	})
}

// atMostLately is the highest need that fits the rests of the last few windows, if half of them were chance.
func (w *window) atMostLately() float64 {
	return w.sum(func(t tally, use float64) float64 { return withoutWaiting(use, t.rest/2) })
}

// guess leans to the highest possible need as far as the vCPUs never rest.
func (w *window) guess() float64 {
	return w.sum(func(t tally, use float64) float64 {
		return use + (withoutWaiting(use, t.rest)-use)*math.Pow(1-t.rest, 4)
	})
}

// busy reports whether a vCPU carries its part of the work, as against waking for timers.
func (w *window) busy(i int) bool {
	for _, other := range w.vcpus {
		if w.vcpus[i].last-w.vcpus[i].first < (other.last-other.first)/4 {
			return false
		}
	}
	return w.vcpus[i].online
}

func (w *window) threads() (n int) {
	for i := range w.vcpus {
		n += int(oneIf(w.busy(i)))
	}
	return n
}

// caughtUp reports whether a busy vCPU has nothing to do in the latest sample.
func (w *window) caughtUp(latest []xenctl.VCPU) bool {
	for i, v := range latest {
		if v.Blocked && w.busy(i) {
			return true
		}
	}
	return false
}

// withoutWaiting is what a vCPU would use if it ran and slept in the same
// proportion, and never waited. Work that arrives on a clock needs less.
func withoutWaiting(use, blocked float64) float64 {
	if blocked < 1e-3 {
		return 1
	}
	return max(use, use/(use+blocked))
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
