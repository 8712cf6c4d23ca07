package steer

import "github.com/vcsched/vcsched/sched"

// divide allocates each set of CPUs, smallest first. What a guest gets in one
// is its limit in the larger ones, which is exact when no two overlap in part.
func (s *State) divide() {
	s.findSets()
	for _, g := range s.guests {
		g.need = s.needToMeet(g)
	}
	s.findPlainShares()
	for _, g := range s.guests {
		g.allocation, g.crowd, g.exact = 0, nil, s.host.Strict
		if !g.competes() {
			continue
		}
		g.whole, g.allocation = g.staysWhole(), g.need
		switch {
		case g.levelled():
			g.allocation, g.exact = max(g.need*g.JobYield, min(g.need, g.guarantee())), true
		case g.whole && g.Class == sched.ClassAuto:
			g.allocation = min(g.need, g.plain)
		}
	}
	for _, set := range s.sets {
		set.divide()
	}
	for _, set := range s.sets {
		set.review()
	}
}

// levelled reports whether the guest must keep pace with the slower tasks of its job.
func (g *guest) levelled() bool { return !g.whole && g.JobYield > 0 && g.JobYield < 1 }

// needToMeet is a guest's need, or all that it is promised once it has stopped resting: that must not wait for a probe.
func (s *State) needToMeet(g *guest) float64 {
	e := g.estimate()
	need := max(e.Need, leastNeed)
	switch {
	case e.Restless < s.periods(pressedPeriods):
		return need
	case g.Class == sched.ClassService:
		return max(need, min(g.limit(), g.threads()))
	}
	return max(need, g.guarantee())
}

func (set *cpuSet) divide() {
	claims := make([]sched.Claim, len(set.guests))
	asked, unmanaged, room := 0.0, false, set.capacity
	for _, g := range set.guests {
		if g.whole {
			room -= g.allocation
		}
	}
	for i, g := range set.guests {
		asked, unmanaged = asked+g.allocation, unmanaged || g.Ignored
		claims[i] = sched.Claim{
			Need: sched.Cores(g.claimed(room)), Limit: sched.Cores(g.allocation), Guarantee: sched.Cores(g.Guarantee),
			Priority: g.Priority, Class: g.Class, Weight: g.plainWeight(),
			// A server that has fallen behind looks like any other hungry guest, so the doubt is in its favour.
			Queues: !g.estimator.Estimate().Drops,
		}
	}
	if asked <= set.capacity*1.001 {
		return
	}
	for i, part := range sched.Share(sched.Cores(set.capacity), claims) {
		g := set.guests[i]
		// An ignored guest's weight is no match for ours, so only caps can leave it its part.
		g.allocation, g.crowd, g.exact = max(float64(part), leastNeed), set, g.exact || unmanaged
	}
}

// review notes what the division means for the set's probes and caps.
func (set *cpuSet) review() {
	for _, g := range set.guests {
		set.reserved, set.guaranteed = set.reserved+g.reserved(), set.guaranteed+min(g.guarantee(), g.need)
		set.heaviest, set.promised = max(set.heaviest, g.Operator.Weight), set.promised || g.guarantee() > 0
		if g.short() {
			set.short++
		}
		if set.blind && (g.Class == sched.ClassService || g.guarantee() > 0) {
			// Taking turns gives it an equal part at the least.
			set.givingWay = set.givingWay || g.allocation > giveWay*set.capacity/float64(len(set.guests))
		}
		set.scarce = set.scarce || set.givingWay || g.Class == sched.ClassService && g.short()
	}
}

// reserved is the CPU that no probe may take from a guest.
func (g *guest) reserved() float64 {
	if g.whole {
		return g.allocation
	}
	return min(g.guarantee(), g.need)
}

// claimed is the need by which a crowd is divided. A guest that never rested in its probes may be CPU-bound, or may only have been
// hemmed in by whole guests. To take it at its word in that case would put its neighbours below what plain Xen gives the worst of them.
func (g *guest) claimed(room float64) float64 {
	if g.estimator.Estimate().CPUBound && g.Class == sched.ClassAuto && g.StatedNeed == 0 {
		return min(g.need, max(mostUnseen*room, tolerance*g.plain))
	}
	return g.need
}
