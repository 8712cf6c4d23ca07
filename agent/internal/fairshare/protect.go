package fairshare

import (
	"cmp"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// burstPeriods is how far a whole guest may run ahead of its plain share, in periods of that share.
	burstPeriods = 80
	// restlessPeriods without a rest show that a guest wants more than it gets.
	// A service, or a guest with a guarantee, is given more after pressedPeriods.
	restlessPeriods = 40
	pressedPeriods  = 16
	// maxGracePeriods is the longest surge that a guest rides out at its plain share.
	maxGracePeriods = 2400
	// A guest that is new to the loop has firstGracePeriods, since a server may well be behind when it arrives.
	firstGracePeriods = 400
	// graceRate is the seconds of grace that it earns in a second of being whole and resting.
	graceRate = 5
	// plainMargin keeps a guest that needs just its plain share from being taken to need more.
	plainMargin = 1.02
)

// standing is how a guest is treated. A batch guest is always sharing, and a service always whole.
type standing int

const (
	// A whole guest runs first, and has no cap. Every guest begins so, since that does it no harm.
	whole standing = iota
	// A surging guest has outrun its plain share. It is weighed to get just that, and capped only where weights will not do.
	surging
	// A sharing guest lastingly needs more than its plain share, and has one yield with the like of it.
	sharing
)

// protection keeps the promise that a guest which plain Xen would satisfy stays satisfied.
type protection struct {
	standing standing
	// plain is the cores that plain Xen would give it if it asked for all, or its guarantee if that is more.
	plain float64
	// plainAllocation is what plain Xen would give it of its need.
	plainAllocation float64
	// lead is the core-seconds by which it has outrun plain: the queue that it would have under plain Xen.
	// Random arrivals come and go in it, and a guest that poses as a server soon reaches its end.
	lead float64
	// overdrawn is set from when lead passes its bound until it is down to half.
	overdrawn bool
	// grace is earned while it is whole, and spent while it is hungry.
	grace time.Duration
}

// protected guests are never probed, nor squeezed for a probe. The package's doc says when one is capped.
func (g *guest) protected() bool { return g.standing != sharing }

// protectedLimit is the most that a protected guest is allocated. A surging one asks for a little
// more than its plain share, or the division would take it to be satisfied, and put it before a service.
func (g *guest) protectedLimit() float64 {
	const surgeMargin = 1.001
	if g.standing == surging {
		return surgeMargin * g.plain
	}
	return g.plain
}

func (l *Loop) class(g *guest) sched.Class {
	switch class := g.assigned.GetClass(); {
	case class == pb.Class_CLASS_SERVICE:
		return sched.ClassService
	case class == pb.Class_CLASS_BATCH || l.assignment.GetSharing() == pb.Sharing_SHARING_EQUAL:
		return sched.ClassBatch
	}
	return sched.ClassAuto
}

// plainWeight is the guest's claim under plain Xen, which counts a weight once for each busy vCPU.
func (g *guest) plainWeight() float64 {
	weight := 1.0
	if g.read {
		weight = float64(g.operator.Weight) / float64(xenctl.DefaultWeight)
	}
	return weight * float64(g.threads())
}

// findPlainShares works out what plain Xen would do with the needs as they stand, smallest set first.
func (l *Loop) findPlainShares() {
	for _, g := range l.guests {
		g.plain = g.limit()
	}
	var claims []sched.Claim
	for _, set := range l.sets {
		claims = claims[:0]
		for _, g := range set.guests {
			claims = append(claims, sched.Claim{Need: sched.Cores(min(g.dividedNeed, g.plain)), Weight: g.plainWeight()})
		}
		for i, part := range sched.PlainShares(sched.Cores(set.capacity), claims) {
			set.guests[i].plain = min(set.guests[i].plain, float64(part))
		}
	}
	for _, g := range l.guests {
		g.plainAllocation, g.plain = min(g.plain, g.dividedNeed), max(g.plain, g.guarantee())
	}
}

// followLead books a window's use against the plain share, or a stated need that is less.
func (l *Loop) followLead(g *guest, use float64, held time.Duration) {
	if g.plain == 0 { // not divided yet
		return
	}
	due := min(g.plain, cmp.Or(g.assigned.GetStatedNeed(), g.plain))
	bound := due * (burstPeriods * l.period).Seconds()
	// Up to twice the bound, so that what it takes before it is noticed is repaid too.
	g.lead = min(max(0, g.lead+(use-due)*held.Seconds()), 2*bound)
	g.overdrawn = g.lead >= bound || g.overdrawn && g.lead > bound/2
	switch {
	case l.hungry(g):
		g.grace = max(0, g.grace-held)
	case g.standing == whole && g.estimator.Restless() < held/2:
		g.grace = min(g.grace+graceRate*held, maxGracePeriods*l.period)
	}
}

// hungry reports whether a guest needs more than its plain share. Of a protected guest,
// which has not been probed, only a long time without a rest shows that.
func (l *Loop) hungry(g *guest) bool {
	return g.dividedNeed > plainMargin*g.plain && (!g.protected() || g.estimator.Restless() >= restlessPeriods*l.period)
}

// judge returns the standing that a guest should have now.
func (l *Loop) judge(g *guest) standing {
	switch class, hungry := l.class(g), l.hungry(g); {
	case class == sched.ClassService:
		return whole
	case class == sched.ClassBatch || hungry && (g.grace == 0 || g.standing == sharing):
		return sharing
	case hungry || g.overdrawn:
		return surging
	}
	return whole
}
