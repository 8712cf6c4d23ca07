package fairshare

import "time"

const (
	// repayPeriods is the time over which a guest would settle its account, if
	// its share could swing by more than maxFall and maxRise. The few that are seldom probed
	// are owed by the many that often are, so a share may rise further than it falls.
	repayPeriods       = 40
	gentleRepayPeriods = 240
	maxFall            = 0.6
	maxRise            = 1.2
	// An account holds at most this many periods' worth of the guest's allocation.
	maxCreditPeriods = 200
	maxDebtPeriods   = 1200
	// hungry is the starvation above which a guest would have used all of its allocation.
	hungry = 0.15
	// closeEnough keeps the rounding of weights from being chased for ever.
	closeEnough = 0.03
)

// sums adds up a figure and the allocations of a crowd.
type sums struct{ figure, allocation float64 }

func (s sums) plus(figure float64, g *guest) sums {
	return sums{s.figure + figure, s.allocation + g.allocation}
}

// keepAccounts books what each guest got in the open window against its allocation.
func (l *Loop) keepAccounts() {
	balances := map[*cpuSet]sums{}
	accountable := make([]*guest, 0, len(l.guests))
	for _, g := range l.guests {
		use, held := g.estimator.Use()
		switch {
		case !l.enforcing() || !g.competes() || g.standing == whole || g.crowd == nil && !g.levelled():
			g.balance = 0
		case use < g.allocation && g.balance >= 0 && g.estimator.Estimate().Starvation < hungry:
			g.balance /= 2 // what it did not want, it is not owed
		default:
			if !near(use, g.allocation, closeEnough) {
				g.balance += (g.allocation - use) * held.Seconds()
			}
			balances[g.crowd] = balances[g.crowd].plus(g.balance, g)
			accountable = append(accountable, g)
		}
	}
	for _, g := range accountable {
		if all := balances[g.crowd]; g.crowd != nil {
			// What all have gained or lost alike, none owes to another.
			g.balance -= all.figure * g.allocation / all.allocation
		}
		g.balance = min(max(g.balance, -l.worth(g, maxDebtPeriods)), l.worth(g, maxCreditPeriods))
	}
}

// worth is the core-seconds that a guest's allocation comes to in some periods.
func (l *Loop) worth(g *guest, periods time.Duration) float64 {
	return g.allocation * (periods * l.period).Seconds()
}

// repayment is in periods. Where all get their plain shares, probes are rare, and steadiness matters more than haste.
func (g *guest) repayment() time.Duration {
	if g.crowd != nil && !g.crowd.uneven && g.standing == sharing {
		return gentleRepayPeriods
	}
	return repayPeriods
}

// setTargets swings each allocation so as to settle its account, and leaves no CPU of a crowd unused.
func (l *Loop) setTargets() {
	targets := map[*cpuSet]sums{}
	for _, g := range l.guests {
		g.target = g.allocation
		if g.balance != 0 {
			g.target *= 1 + max(-maxFall, min(g.balance/l.worth(g, g.repayment()), maxRise))
		}
		if g.standing != whole {
			targets[g.crowd] = targets[g.crowd].plus(g.target, g)
		}
	}
	for _, g := range l.guests {
		if all := targets[g.crowd]; g.crowd != nil && g.standing != whole {
			g.target *= all.allocation / all.figure
		}
	}
}
