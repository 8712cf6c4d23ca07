package steer

import (
	"cmp"

	"github.com/vcsched/vcsched/sched"
)

// findPlainShares works out what plain Xen would do with the needs as they stand, smallest set first.
func (s *State) findPlainShares() {
	for _, g := range s.guests {
		g.plain = g.limit()
	}
	var claims []sched.Claim
	for _, set := range s.sets {
		claims = claims[:0]
		for _, g := range set.guests {
			claims = append(claims, sched.Claim{Need: sched.Cores(min(g.need, g.plain)), Weight: g.plainWeight()})
		}
		for i, part := range sched.PlainShares(sched.Cores(set.capacity), claims) {
			set.guests[i].plain = min(set.guests[i].plain, float64(part))
		}
	}
	for _, g := range s.guests {
		g.plainAllocation, g.plain = min(g.plain, g.need), max(g.plain, g.guarantee())
	}
}

// followLead books what a guest asked for in the open window against its plain share, or a stated need that is less.
// Requests that arrive at random come and go in the lead, and a guest that only poses as a server soon reaches its end.
func (s *State) followLead(g *guest) {
	if g.plain == 0 { // not divided yet
		return
	}
	asked, held := g.estimator.Use()
	if e := g.estimate(); !g.whole && e.HeldBack || e.Guessed {
		asked = max(asked, g.need)
	}
	due := min(g.plain, cmp.Or(g.StatedNeed, g.plain))
	g.lead += (asked - due) * held.Seconds() / (g.plain*s.periods(leadPeriods).Seconds() + leastLead)
	if g.lead = min(max(0, g.lead), 1); due >= g.limit() {
		g.lead = 0
	}
}

// staysWhole reports whether a guest is to be whole now.
func (g *guest) staysWhole() bool {
	return g.Class == sched.ClassService || g.Class == sched.ClassAuto && (g.lead < halfLead || g.whole && g.lead < 1)
}
