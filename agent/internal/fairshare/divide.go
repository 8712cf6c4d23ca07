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
	// squeeze is the part of its cap that it keeps during its neighbours' probes.
	squeeze float64
	// rooms are those of the sets that the guest is in.
	rooms []*room
}

// levelled reports whether the guest must keep pace with the slower tasks of its job.
func (g *guest) levelled() bool { return g.assigned.GetJobYield() > 0 && g.assigned.GetJobYield() < 1 }

// divide allocates each set of CPUs, smallest first. What a guest gets in one
// is its limit in the larger ones, which is exact when no two overlap in part.
func (l *Loop) divide() {
	l.findSets()
	for _, g := range l.guests {
		g.allocation, g.crowd, g.exact = 0, nil, l.assignment.GetStrict()
		if !g.running() {
			g.balance = 0
			continue
		}
		g.dividedNeed = max(g.estimate().Need, leastNeed)
		g.allocation = g.dividedNeed
		if g.levelled() {
			g.allocation, g.exact = g.allocation*g.assigned.GetJobYield(), true
		}
	}
	claims := make([]sched.Claim, 0, len(l.guests))
	for _, set := range l.sets {
		claims = claims[:0]
		asked, unmanaged := 0.0, false
		for _, g := range set.guests {
			asked += g.allocation
			unmanaged = unmanaged || g.assigned.GetIgnored()
			claims = append(claims, sched.Claim{
				Need: sched.Cores(g.dividedNeed), Limit: sched.Cores(g.allocation),
				Guarantee: sched.Cores(g.assigned.GetGuarantee()), Priority: g.assigned.GetPriority(),
			})
		}
		if asked <= set.capacity*1.001 {
			continue
		}
		for i, part := range sched.Share(sched.Cores(set.capacity), claims) {
			g := set.guests[i]
			// An ignored guest's weight is no match for ours, so only caps can leave it its part.
			g.allocation, g.crowd, g.exact = max(float64(part), leastNeed), set, g.exact || unmanaged
		}
	}
	l.setTargets()
}
