package sched

import (
	"math"
	"slices"
)

// Where new items barely fit in memory, few exchanges are possible, and a search
// that keeps to them is soon stuck. A squeeze is a search that may overfill hosts
// on its way, at a penalty like that for CPU. No move may be under way.
type squeeze struct {
	// urgency is that of each host's memory.
	urgency []float64
	// closed hosts were overfull before.
	closed []bool
	// meanMemory is that of the new items. It counts as much as the mean weight.
	meanMemory float64
}

// squeezeIn raises the lowest level of the new items, after placing those that are
// still nowhere. If it cannot place them, it changes nothing and reports false.
func (l *layout) squeezeIn(items []int) bool {
	mark := l.mark()
	q := &squeeze{urgency: slices.Repeat([]float64{1}, len(l.hosts)), closed: make([]bool, len(l.hosts)), meanMemory: 1}
	for h := range l.hosts {
		q.closed[h] = l.free[h] < 0
	}
	for _, i := range items {
		q.meanMemory += float64(l.items[i].memory) / float64(len(items))
		if l.at[i] == nowhere && !l.force(i, q.closed) {
			l.undo(mark)
			return false
		}
	}
	s := newSearch(l, func(i int) bool { return l.home[i] == nowhere })
	if s.squeeze = q; len(items) > smallItems && len(l.items) <= manyItems {
		s.work *= squeezeEffort
	}
	s.patience *= squeezePatience
	for !s.reach(math.SmallestNonzeroFloat32) {
		if s.work <= 0 {
			l.undo(mark)
			return false
		}
	}
	s.climb(l.levelBound(), squeezeStride)
	return true
}

// force puts an item on the host with the most free memory that could ever hold it.
func (l *layout) force(i int, closed []bool) bool {
	best := nowhere
	for _, h := range l.open {
		if (best == nowhere || l.free[h] > l.free[best]) && !closed[h] && l.items[i].memory <= l.hosts[h].Memory && l.mayEndOn(i, h, nowhere) {
			best = h
		}
	}
	if best != nowhere {
		l.record(placement{i, best, 0})
	}
	return best != nowhere
}

// scanSqueezing is scan for a squeeze.
func (s *search) scanSqueezing(a, b int, best *exchange) int {
	q := s.squeeze
	if q.closed[b] {
		return 1
	}
	scale := s.meanWeight / q.meanMemory
	excessA, excessB, flat := s.load[a]-s.limit[a], s.load[b]-s.limit[b], flatPenalty*s.meanWeight
	overA, overB, flatMemory := float64(-s.free[a]), float64(-s.free[b]), flatPenalty*q.meanMemory
	urgencyA, urgencyB, memoryA, memoryB := s.urgency[a], s.urgency[b], q.urgency[a]*scale, q.urgency[b]*scale
	before := penalty(excessA, flat, urgencyA) + penalty(excessB, flat, urgencyB) +
		penalty(overA, flatMemory, memoryA) + penalty(overB, flatMemory, memoryB)
	theirs := s.sample(s.on[b])
	for n := -1; n < len(theirs); n++ {
		other := piece{item: nowhere}
		if n >= 0 {
			if other = s.pieces[theirs[n]]; other.rests > s.step {
				continue
			}
		}
		for k := range s.mine {
			shift, memory := s.mine[k].weight-other.weight, float64(s.mine[k].memory-other.memory)
			score := penalty(excessA-shift, flat, urgencyA) + penalty(excessB+shift, flat, urgencyB) +
				penalty(overA-memory, flatMemory, memoryA) + penalty(overB+memory, flatMemory, memoryB) - before
			if score < best.score {
				if x := (exchange{s.mine[k].item, other.item, a, b, score}); s.mayExchange(x) {
					*best = x
				}
			}
		}
	}
	pairs := len(s.mine) * (len(theirs) + 1)
	s.work -= 2*pairs + 10
	return pairs
}

func (s *search) overfull(h int) bool {
	return s.squeeze != nil && s.free[h] < 0 && !s.squeeze.closed[h]
}
