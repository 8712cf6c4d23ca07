package monitor

import (
	"math"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// probe is a moment in which a VM may take what it wants. Its use meanwhile is a reading of its need.
//
// Work comes in lumps, and a plain mean would be off by the part of a lump at each end. So the middle of
// the probe counts most, and its ends fade out. That also leaves out the lump that the VM had in hand.
// A queue is longer than that, and so reads as a high need, which gets the VM the CPU to work it off.
type probe struct {
	length time.Duration
	// began and last are the times of the first sample and of the latest.
	began, last time.Time
	vcpus       []probedVCPU
	rested      bool
}

type probedVCPU struct {
	cpuTime time.Duration
	use     float64
}

// add takes in a sample, and reports whether the probe is over.
func (p *probe) add(now time.Time, vcpus []xenctl.VCPU) (over bool) {
	if len(p.vcpus) != len(vcpus) {
		p.began, p.last, p.vcpus = now, now, make([]probedVCPU, len(vcpus))
	}
	weight := p.weightUpTo(now) - p.weightUpTo(p.last)
	for i, v := range vcpus {
		if now.After(p.last) {
			p.vcpus[i].use += weight * float64(max(0, v.CPUTime-p.vcpus[i].cpuTime)) / float64(now.Sub(p.last))
		}
		p.vcpus[i].cpuTime = v.CPUTime
	}
	p.last = now
	return now.Sub(p.began) >= p.length
}

// weightUpTo is the integral of a Hann window over the probe, which ends at 1.
func (p *probe) weightUpTo(t time.Time) float64 {
	part := min(1, float64(t.Sub(p.began))/float64(p.length))
	return part - math.Sin(2*math.Pi*part)/(2*math.Pi)
}

// StartProbe says that from the next sample on, and while Probing, nothing holds the VM back.
func (e *Estimator) StartProbe() { e.probe = &probe{length: ProbeLength(e.period)} }

// ProbeLength is how long a probe lasts.
func ProbeLength(period time.Duration) time.Duration { return probePeriods * period }

// Probing reports whether a probe is under way.
func (e *Estimator) Probing() bool { return e.probe != nil }

// StopProbe abandons a probe.
func (e *Estimator) StopProbe() { e.probe = nil }

func (e *Estimator) sampleProbe(now time.Time, vcpus []xenctl.VCPU) {
	p := e.probe
	p.rested = p.rested || e.window.caughtUp(vcpus)
	over := p.add(now, vcpus)
	if e.Estimate().CPUBound && !p.rested && now.Sub(p.began) >= p.length/2 {
		// It is enough to see that it still takes all that it is given.
		e.probe, e.probed, e.estimate.Measured = nil, now, now
		e.estimate.Probes++
		return
	}
	if !over {
		return
	}
	var use, need float64
	for i, v := range p.vcpus {
		use += v.use
		if t := e.window.vcpus[i]; t.online && t.restless >= boundSamples {
			need++
		} else {
			need += v.use
		}
	}
	// An HVM vCPU that waits for its device model looks like one that waits for a CPU, but leaves free CPU unused.
	if e.unhindered = use < unhinderedShare*e.conditions.AssuredInProbe; e.unhindered {
		need = use
	} else if !p.rested && use <= e.seen {
		need = e.seen // it was not quite free, and its need as last seen explains that
	}
	// A queue grows between probes, so the next reading is higher, or finds no rest.
	rise := (need - e.estimate.Need) / e.noise()
	e.estimate.Drops = p.rested && rise <= 1 && (e.estimate.Drops || e.restedInProbe && rise >= -1 && e.readings >= 2)
	e.estimate.CPUBound = !p.rested && !e.restedInProbe && e.estimate.Probes > 0 && need >= min(e.conditions.Limit, float64(e.estimate.Threads))
	e.probe, e.probed, e.restedInProbe = nil, now, p.rested
	e.estimate.Probes++
	if e.read(min(need, e.conditions.Limit), now); p.rested {
		e.seen = e.estimate.Need
	}
}
