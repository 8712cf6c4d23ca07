package steer

import (
	"math"

	"github.com/vcsched/vcsched/monitor"
)

// sample reports whether a probe has found a need that cannot wait for the window to close.
func (s *State) sample(samples []Sample) (leapt bool) {
	for _, sample := range samples {
		g := s.find(sample.ID)
		if sample.VCPUs == nil {
			g.estimator.Interrupt()
			continue
		}
		probing := g.estimator.Probing()
		g.estimator.Sample(sample.At, sample.VCPUs)
		leapt = leapt || probing && !g.estimator.Probing() && !Near(g.estimator.Estimate().Need, g.need, contendedBand)
	}
	return leapt
}

// watches reports whether one sample a window is too few. It is enough for a guest that runs
// freely, for a whole one that has just rested, and for one that probes have found CPU-bound.
func (s *State) watches(g *guest) bool {
	e := g.estimator.Estimate()
	return g.estimator.Probing() || g.competes() && e.HeldBack && !e.CPUBound && (!g.whole || e.Restless > 0)
}

// closeWindows turns the samples into estimates.
func (s *State) closeWindows() {
	dom0Use, held := s.guests[0].estimator.Use()
	s.dom0Load.Add(dom0Use, s.host.Traffic, held)
	crowded := map[*guest]bool{}
	for _, set := range s.sets {
		load := dom0Use*set.dom0Part + set.serviceUse
		for _, g := range set.guests {
			use, _ := g.estimator.Use()
			load += use
		}
		for _, g := range set.guests {
			crowded[g] = crowded[g] || load >= saturation*float64(len(set.cpus))
		}
	}
	for _, g := range s.guests {
		if !g.Running {
			continue
		}
		c := monitor.Conditions{Limit: g.limit(), Smoothing: s.host.Smoothing, Whole: g.whole && g.ID != 0, Assured: math.Inf(1)}
		if g.competes() {
			s.followLead(g)
			c.WillProbe = g.Claimed && !g.Stuck && g.probeable()
			// Idle CPU does not show that a guest which we hold back could have had it: it may be in another run queue.
			if c.Assured, c.AssuredInProbe = s.assured(g); !crowded[g] && !g.setting.Capped && (g.setting.Role == Untouched || g.whole || g.crowd == nil) {
				c.Assured = math.Inf(1)
			}
		}
		g.estimator.CloseWindow(c)
	}
}

// assured returns the CPU that a guest is sure to get by asking on a crowded host, as things stand and in a probe.
func (s *State) assured(g *guest) (now, inProbe float64) {
	plain := min(g.plain, g.threads())
	switch {
	case !g.Described || g.Ignored: // it may be pinned beside others, or outweighed by them
		return 0, 0
	case !s.host.Enforcing || g.whole && !g.outranked():
		return plain, plain
	}
	return 0, min(plain, g.room())
}
