package steer

import "math"

// keepAccounts books what each guest got in the open window against its allocation. It corrects for
// all that Xen does otherwise than the weights say: run queues, the rate limit, slices, and our own probes.
func (s *State) keepAccounts() {
	type sums struct{ balance, allocation float64 }
	crowds := map[*cpuSet]sums{}
	accountable := make([]*guest, 0, len(s.guests))
	for _, g := range s.guests {
		use, held := g.estimator.Use()
		if !s.host.Enforcing || !g.competes() || g.whole || g.crowd == nil && !g.levelled() {
			g.balance = 0
			continue
		}
		// What it did not want, as one whose stated need is too high, it is not owed.
		g.balance += (min(g.allocation, g.estimator.Estimate().Most) - use) * held.Seconds()
		crowds[g.crowd] = sums{crowds[g.crowd].balance + g.balance, crowds[g.crowd].allocation + g.allocation}
		accountable = append(accountable, g)
	}
	for _, g := range accountable {
		if all := crowds[g.crowd]; g.crowd != nil {
			// What all have gained or lost alike, none owes to another.
			g.balance -= all.balance * g.allocation / all.allocation
		}
		most := mostBalance * s.worth(g)
		g.balance = min(max(g.balance, -most), most)
	}
}

// followIdleness lifts the weights of a crowd's sharing guests while it has CPU idle. Whole guests that wake
// together then finish together, and leave more CPUs than the others have vCPUs for. Plain Xen spreads their work out.
func (s *State) followIdleness() {
	for _, set := range s.sets {
		idle := set.capacity
		for _, g := range set.guests {
			use, _ := g.estimator.Use()
			idle -= use
		}
		for _, g := range set.guests {
			if _, held := g.estimator.Use(); g.crowd == set {
				g.lift += (idle/set.capacity - tolerableIdleness) * held.Seconds() * liftGain / s.periods(repayPeriods).Seconds()
			}
			if g.lift = min(max(0, g.lift), mostLift); g.crowd == nil || set.promised {
				g.lift = 0
			}
		}
	}
}

// worth is the core-seconds that swing a guest's target by a factor of e.
func (s *State) worth(g *guest) float64 {
	return g.allocation * s.periods(repayPeriods).Seconds()
}

// target is a guest's allocation, swung so as to settle its account.
func (s *State) target(g *guest) float64 {
	return g.allocation * math.Exp(-s.debt(g))
}

// debt is what a guest owes, in the units that swing its target by a factor of e.
func (s *State) debt(g *guest) float64 { return -g.balance / s.worth(g) }

// capFloor is the least target that a cap follows. A cap can leave CPU idle, so it falls only once the weight has not been enough.
func (s *State) capFloor(g *guest) float64 {
	return g.allocation * min(max(math.Exp(cappingDebt-s.debt(g)), leastTarget), 1)
}
