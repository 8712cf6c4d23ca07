package fairshare

import (
	"time"

	"github.com/vcsched/vcsched/sched"
)

// leastNeed keeps idle guests in the division, where a limit of zero would mean none.
const leastNeed = 1e-4

// share is a guest's part of the host, in cores.
type share struct {
	// dividedNeed is the need that allocation was worked out from.
	dividedNeed, allocation float64
	// crowd is the largest contended set that the guest is in.
	crowd *cpuSet
	// exact asks for a cap with no headroom.
	exact bool
	// balance is the core-seconds that the guest is owed. A probe runs up a debt
	// to the neighbours, and so does any unfairness of Xen's own.
	balance float64
	// target is the allocation, swung so as to settle the balance.
	target float64
	// probeLoad is the CPU set aside for its probe, and deep tells whether that may be long.
	probeLoad float64
	deep      bool
	probed    time.Time
	// wayCap is its cap while it makes way for a neighbour's probe, and 0 at other times.
	wayCap float64
	// sets are those that the guest is in.
	sets []*cpuSet
}

// levelled reports whether the guest must keep pace with the slower tasks of its job.
func (g *guest) levelled() bool {
	return !g.protected() && g.assigned.GetJobYield() > 0 && g.assigned.GetJobYield() < 1
}

// divide allocates each set of CPUs, smallest first. What a guest gets in one
// is its limit in the larger ones, which is exact when no two overlap in part.
func (l *Loop) divide() {
	l.findSets()
	for _, g := range l.guests {
		g.dividedNeed = l.needToMeet(g)
	}
	l.findPlainShares()
	l.heaviest = 1
	for _, g := range l.guests {
		g.allocation, g.crowd, g.exact = 0, nil, l.assignment.GetStrict()
		if !g.competes() {
			g.balance = 0
			continue
		}
		g.standing, g.allocation = l.judge(g), g.dividedNeed
		switch {
		case g.levelled():
			g.allocation, g.exact = max(g.allocation*g.assigned.GetJobYield(), min(g.allocation, g.guarantee())), true
		case g.protected() && l.class(g) == sched.ClassAuto:
			g.allocation, l.heaviest = min(g.allocation, g.protectedLimit()), max(l.heaviest, g.operator.Weight)
		}
	}
	for _, set := range l.sets {
		l.divideSet(set)
	}
	for _, set := range l.sets {
		l.review(set)
	}
	l.setTargets()
}

// needToMeet is a guest's need, or all that it is promised once it has stopped resting: that must not wait for a probe.
func (l *Loop) needToMeet(g *guest) float64 {
	need := max(g.estimate().Need, leastNeed)
	switch {
	case g.estimator.Restless() < pressedPeriods*l.period:
		return need
	case l.class(g) == sched.ClassService:
		return max(need, min(g.limit(), float64(g.threads())))
	}
	return max(need, g.guarantee())
}

func (l *Loop) divideSet(set *cpuSet) {
	claims := make([]sched.Claim, len(set.guests))
	asked, needed, unmanaged := 0.0, 0.0, false
	for i, g := range set.guests {
		asked += g.allocation
		if g.standing == surging && g.crowd == nil { // or a smaller set holds it back already
			needed += g.dividedNeed - g.allocation
		}
		unmanaged = unmanaged || g.assigned.GetIgnored()
		claims[i] = sched.Claim{
			Need: sched.Cores(g.dividedNeed), Limit: sched.Cores(g.allocation),
			Guarantee: sched.Cores(g.assigned.GetGuarantee()), Priority: g.assigned.GetPriority(),
			Class: l.class(g), Weight: g.plainWeight(),
			// A server that has fallen behind looks like any other hungry guest, so the doubt is in its favour.
			Queues: !g.estimator.Drops(),
		}
	}
	if asked+needed <= set.capacity*1.001 {
		return
	}
	for i, part := range sched.Share(sched.Cores(set.capacity), claims) {
		g := set.guests[i]
		// An ignored guest's weight is no match for ours, so only caps can leave it its part.
		g.allocation, g.crowd, g.exact = max(float64(part), leastNeed), set, g.exact || unmanaged
	}
}

// review notes what the division means for the set's probes and caps.
func (l *Loop) review(set *cpuSet) {
	set.probeWeight = topWeight
	for _, g := range set.guests {
		set.guaranteed += min(g.guarantee(), g.dividedNeed)
		if g.protected() {
			set.protected += g.allocation
		}
		set.uneven = set.uneven || g.outranked()
		if g.allocation*plainMargin < g.dividedNeed {
			set.short++
		}
		if g.standing == surging || g.guarantee() > 0 {
			set.probeWeight = gentleProbeWeight
		} else if g.standing == whole {
			set.probeWeight = min(set.probeWeight, max(l.wholeSetting(g).weight, gentleProbeWeight))
		}
		if set.blind && g.protected() && (l.class(g) == sched.ClassService || g.guarantee() > 0) {
			// Taking turns gives it an equal part at the least.
			set.givingWay = set.givingWay || g.allocation > giveWay*set.capacity/float64(len(set.guests))
		}
	}
}
