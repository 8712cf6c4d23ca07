package steer

import "math"

// keepAccounts books what each guest got in the open window against its allocation. It is the one correction for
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
