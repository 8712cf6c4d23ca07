package steer

import (
	"cmp"
	"slices"
	"time"

	"github.com/vcsched/vcsched/monitor"
)

// startProbes lets the guests whose probes are due take their turns, as room allows.
func (s *State) startProbes() {
	type candidate struct {
		*guest
		due time.Time
	}
	var queue []candidate
	for _, set := range s.sets {
		set.probed, set.closed = 0, false
	}
	for _, g := range s.guests {
		switch {
		case !g.competes() || !g.Claimed || g.Stuck || !g.probeable() || g.whole:
			g.estimator.StopProbe()
			g.firstProbed = time.Time{}
		case g.estimator.Probing():
			g.takeRoom()
		case g.estimator.Estimate().HeldBack:
			if due := s.probeDue(g); !due.After(s.now) {
				queue = append(queue, candidate{g, due})
			}
		}
	}
	slices.SortStableFunc(queue, func(a, b candidate) int { return a.due.Compare(b.due) })
	for _, c := range queue {
		fits := true
		for _, set := range c.sets {
			// Later guests must not pass a large one that is waiting for room.
			set.closed = set.closed || set.probed > 0 && set.probed+c.probeLoad() > probeRoom*(set.capacity-set.reserved)
			fits = fits && !set.closed
		}
		if fits {
			c.estimator.StartProbe()
			c.takeRoom()
			c.firstProbed, c.lastProbed = cmp.Or(c.firstProbed, s.now), s.now
		}
	}
}

// probeDue is when a guest's next probe should begin.
func (s *State) probeDue(g *guest) time.Time {
	e, length := g.estimator.Estimate(), monitor.ProbeLength(s.host.Period)
	if e.CPUBound {
		length /= 2
	}
	calm := s.now.Sub(e.Changed) > s.periods(livelyPeriods) && s.now.Sub(g.firstProbed) > s.periods(calmPeriods)
	gap := max(s.periods(probeGap), time.Duration(float64(length)*min(g.need, g.room())/(probeDuty*g.allocation)))
	switch {
	case e.Probes > 0 && calm && e.CPUBound:
		gap = s.periods(boundGap)
	// Its cap may not go below its guarantee, so such a guest cannot repay its probes.
	case g.guarantee() > 0 && s.debt(g) > cappingDebt || g.crowd != nil && g.crowd.scarce || e.Probes > 0 && calm && !e.Doubted:
		gap = max(gap, s.periods(calmGap))
	case e.Probes == 0:
		return time.Time{}
	}
	// A window can show the need too, as that of an idle guest, and so put a probe off.
	last := g.lastProbed
	if seen := e.Measured.Add(-2 * length); seen.After(last) && !e.Doubted {
		last = seen
	}
	return last.Add(min(gap, s.periods(boundGap)))
}

// room is the most that a guest may take in a probe.
func (g *guest) room() float64 {
	room := g.limit()
	for _, set := range g.sets {
		room = min(room, set.capacity-set.reserved+g.reserved())
	}
	if g.besidePromises() {
		return max(room, g.allocation)
	}
	// Its neighbours may be whole only because its need is thought to be low.
	return max(room, g.allocation, g.plain)
}

func (g *guest) probeLoad() float64 {
	return min(g.need+probeMargin*g.threads(), g.room())
}

func (g *guest) takeRoom() {
	for _, set := range g.sets {
		set.probed += g.probeLoad()
	}
}
