package fairshare

import (
	"slices"
	"time"

	"github.com/vcsched/vcsched/monitor"
)

const (
	// probeRoom is the part of a set of CPUs that probes may take at once, and
	// deepRoom that for deep ones. One probe is always allowed.
	probeRoom = 0.75
	deepRoom  = 0.3
	// slicedRoom is the cores that they may take beyond that under credit. Some neighbours must
	// run free there to fill a probe's gaps, and these might as well be probed meanwhile.
	slicedRoom = 0.7
	// scarceRoom replaces them while a protected guest is behind. No more is allowed
	// then, but to a guest that has gone unprobed for longer than any surge lasts.
	scarceRoom = 0.1
	// probeMargin is the cores by which a guest may have outgrown its estimate without spoiling another's probe.
	probeMargin = 0.1
	// A loop that runs more periods late than tolerableLateness cannot end a probe
	// on time. Its probes are then gentle, and latePeriods rarer for each period more.
	tolerableLateness = 1.5
	latePeriods       = 60
	// A guest's probe waits while it owes more than this many periods' worth of its allocation.
	routineDebtPeriods = 12
	urgentDebtPeriods  = 60
	// A debt of slightDebt core-seconds does not count: a few of Xen's slices, which a small guest soon runs up.
	slightDebt = 0.15
	// It waits so for at most this many periods, divided by the guest's yield: the longer if the guest queues work.
	shortWaitPeriods = 20
	longWaitPeriods  = 400
)

type candidate struct {
	*guest
	monitor.ProbeRequest
}

// startProbes lets the guests whose probes are due take their turns, as room allows.
func (l *Loop) startProbes() {
	now, late := time.Now(), max(0, l.lateness.Mean-tolerableLateness)
	var queue []candidate
	for _, g := range l.guests {
		if !l.manages(g) || g.protected() {
			g.estimator.StopProbe()
			continue
		}
		request, wanted := g.estimator.NextProbe()
		if !wanted || request.Due.After(now) || now.Sub(g.probed) < time.Duration(late*latePeriods*float64(l.period)) {
			continue
		}
		request.Deep = request.MustBeDeep || request.Deep && late == 0
		if !l.mustRepay(g, request, now) {
			queue = append(queue, candidate{g, request})
		}
	}
	if len(queue) == 0 {
		return
	}
	slices.SortStableFunc(queue, func(a, b candidate) int { return a.Due.Compare(b.Due) })
	for _, set := range l.sets {
		set.room = newRoom(set)
		for _, g := range set.guests {
			set.room.scarce = set.room.scarce || l.behind(g)
			if g.estimator.Probing() {
				set.room.take(g)
			}
		}
	}
	for _, c := range queue {
		c.tryProbe(now, now.Sub(c.probed) > maxGracePeriods*l.period)
	}
}

// behind reports whether a protected guest has a queue that a neighbour's probe would lengthen.
func (l *Loop) behind(g *guest) bool {
	return g.standing == surging || g.standing == whole && g.estimator.Restless() >= pressedPeriods*l.period
}

// mustRepay holds a probe back until the last is repaid, but not for ever: Xen
// may give a guest more than its allocation whatever we set.
func (l *Loop) mustRepay(g *guest, request monitor.ProbeRequest, now time.Time) bool {
	allowed, wait := l.worth(g, routineDebtPeriods), shortWaitPeriods*l.period
	if request.Due.IsZero() {
		allowed = l.worth(g, urgentDebtPeriods)
	}
	if request.Queues {
		wait = longWaitPeriods * l.period
	}
	waited := now.Sub(g.probed)
	if !request.Due.IsZero() {
		waited = now.Sub(request.Due)
	}
	return -g.balance > allowed+slightDebt && waited.Seconds()*g.allocation < wait.Seconds()*g.dividedNeed
}

// room is the CPU that probes have taken in one set.
type room struct {
	all, deep budget
	// closed keeps later guests from passing a large one that is waiting for room.
	closed bool
	// scarce is set while a protected guest is behind.
	scarce bool
}

// budget is in cores.
type budget struct{ taken, limit float64 }

func (b budget) fits(load float64) bool { return b.taken == 0 || b.taken+load <= b.limit }

func newRoom(set *cpuSet) room {
	r := room{all: budget{limit: probeRoom * set.capacity}, deep: budget{limit: deepRoom * set.capacity}}
	if set.sliced {
		r.all.limit += slicedRoom
	}
	return r
}

func (r *room) take(g *guest) {
	r.all.taken += g.probeLoad
	if g.deep {
		r.deep.taken += g.probeLoad
	}
}

func (c candidate) tryProbe(now time.Time, overdue bool) {
	load := c.limit()
	if !c.Due.IsZero() {
		load = min(load, c.estimate().Need+probeMargin)
	}
	deep := c.Deep && !slices.ContainsFunc(c.sets, func(s *cpuSet) bool {
		return s.room.scarce || !s.room.deep.fits(c.limit())
	})
	if c.MustBeDeep && !deep {
		return
	}
	depth := 0.0
	if deep {
		load, depth = c.limit(), 1
	}
	for _, set := range c.sets {
		r := &set.room
		if r.scarce && !overdue && r.all.taken+load > scarceRoom*set.capacity {
			return
		}
		if r.closed || !r.all.fits(load) {
			r.closed = r.closed || r.deep.taken == 0 || r.deep.taken+load <= r.all.limit // but not to wait for a deep probe
			return
		}
		// The less that its neighbours keep meanwhile, the sooner a deep probe gives up.
		depth = min(depth, 0.2+1.2*max(0, 1-load/set.capacity))
	}
	c.probeLoad, c.deep, c.probed = load, deep, now
	c.estimator.StartProbe(now, depth)
	for _, set := range c.sets {
		set.room.take(c.guest)
	}
}
