package fairshare

import (
	"cmp"
	"slices"
)

const (
	// A probe of a need above largeNeed has way made from its start, and any other once it is jostled.
	largeNeed = 0.25
	// A probed guest is left wayStep cores more for each period past restPeriods that it goes without a rest.
	wayStep     = 0.2
	restPeriods = 9
	// leastKept is the part of its target that a neighbour keeps whatever a probe wants.
	leastKept = 0.1
	// The overbooking of a set is at least these cores. Where weights count, they keep a probe ahead of more.
	leastOverbooking, leastBlindOverbooking = 1.5, 0.7
)

// makeWay holds back the neighbours of a probed guest under credit, where its weight is not enough.
// Credit parks a capped guest for whole slices even if the CPU then idles, so to lower all caps a
// little wastes more than to lower a few a lot. Those that are owed most run free, as far as there is room.
func (l *Loop) makeWay() {
	for _, g := range l.guests {
		g.wayCap = 0
	}
	if l.lateness.Mean > tolerableLateness {
		return
	}
	for _, set := range l.sets {
		if slices.ContainsFunc(set.guests, (*guest).wantsWay) {
			l.makeWayIn(set)
		}
	}
}

func (g *guest) wantsWay() bool {
	return g.scheduler == "credit" && g.estimator.Probing() && (g.dividedNeed > largeNeed || g.estimator.Jostled())
}

func (l *Loop) makeWayIn(set *cpuSet) {
	left := set.capacity + set.overbooking()
	var neighbours []*guest
	for _, g := range set.guests {
		switch {
		case g.estimator.Probing():
			behind := max(0, float64(g.estimator.Awake())/float64(l.period)-restPeriods)
			left -= min(g.dividedNeed+wayStep*behind, g.limit(), float64(g.threads()))
		case g.protected():
			left -= g.target
		case g.crowd != nil && len(g.crowd.cpus) >= len(set.cpus):
			left, neighbours = left-leastKept*g.target, append(neighbours, g)
		}
	}
	slices.SortStableFunc(neighbours, func(a, b *guest) int { return cmp.Compare(b.balance/b.allocation, a.balance/a.allocation) })
	for _, g := range neighbours {
		kept := leastKept * g.target
		allowed := kept + max(0, left)
		if left -= max(0, g.dividedNeed-kept); left > 0 {
			allowed = float64(g.MaxVCPUs)
		}
		g.wayCap = min(allowed, cmp.Or(g.wayCap, allowed)) // a smaller set may have held it already
	}
}

// overbooking is the cores of need beyond the capacity that may run during a probe, to fill the
// gaps in each other's work. With less, more CPU idles; with more, probes read worse.
func (s *cpuSet) overbooking() float64 {
	if s.blind {
		return max(headroom*s.capacity, leastBlindOverbooking)
	}
	return max(headroom*s.capacity, leastOverbooking)
}
