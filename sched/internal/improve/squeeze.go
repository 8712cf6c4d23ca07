package improve

import (
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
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
	force      func(i, h int)
}

// squeezeIn raises the lowest level of the new items, after placing those that are
// still nowhere. If it cannot place them, it changes nothing and reports false.
func squeezeIn(l *layout.Layout, items []int) bool {
	q := &squeeze{urgency: slices.Repeat([]float64{1}, len(l.Hosts)), closed: make([]bool, len(l.Hosts)), meanMemory: 1}
	for h := range l.Hosts {
		q.closed[h] = l.Free(h) < 0
	}
	return l.Overfill(func(force func(i, h int)) bool {
		q.force = force
		for _, i := range items {
			q.meanMemory += float64(l.Items[i].Memory) / float64(len(items))
			if l.At(i) == nowhere && !q.putOnEmptiest(l, i) {
				return false
			}
		}
		s := newSearch(l, l.IsFree)
		s.squeeze, s.patience = q, s.patience*squeezePatience
		if len(items) > smallItems && len(l.Items) <= model.ManyItems {
			s.work *= squeezeEffort
		}
		for !s.reach(math.SmallestNonzeroFloat32) {
			if s.work <= 0 {
				return false
			}
		}
		s.climb(l.LevelBound(), squeezeStride)
		return true
	})
}

// putOnEmptiest forces an item on the host with the most free memory that could ever hold it.
func (q *squeeze) putOnEmptiest(l *layout.Layout, i int) bool {
	best := nowhere
	for _, h := range l.Open {
		if (best == nowhere || l.Free(h) > l.Free(best)) && !q.closed[h] && l.Items[i].Memory <= l.Hosts[h].Memory && l.MayEndOn(i, h, nowhere) {
			best = h
		}
	}
	if best != nowhere {
		q.force(i, best)
	}
	return best != nowhere
}

// scanSqueezing is scan for a squeeze.
func (s *search) scanSqueezing(a, b int, best *layout.Exchange) int {
	q := s.squeeze
	if q.closed[b] {
		return 1
	}
	scale := s.meanWeight / q.meanMemory
	excessA, excessB, flat := s.Load(a)-s.limit[a], s.Load(b)-s.limit[b], flatPenalty*s.meanWeight
	overA, overB, flatMemory := float64(-s.Free(a)), float64(-s.Free(b)), flatPenalty*q.meanMemory
	urgencyA, urgencyB, memoryA, memoryB := s.urgency[a], s.urgency[b], q.urgency[a]*scale, q.urgency[b]*scale
	before := penalty(excessA, flat, urgencyA) + penalty(excessB, flat, urgencyB) +
		penalty(overA, flatMemory, memoryA) + penalty(overB, flatMemory, memoryB)
	theirs := s.Sample(s.On(b))
	for n := -1; n < len(theirs); n++ {
		other, awake := s.partner(theirs, n)
		if !awake {
			continue
		}
		for k := range s.mine {
			shift, memory := s.mine[k].weight-other.weight, float64(s.mine[k].memory-other.memory)
			score := penalty(excessA-shift, flat, urgencyA) + penalty(excessB+shift, flat, urgencyB) +
				penalty(overA-memory, flatMemory, memoryA) + penalty(overB+memory, flatMemory, memoryB) - before
			if score < best.Score {
				if x := (layout.Exchange{I: s.mine[k].item, J: other.item, A: a, B: b, Score: score}); s.MayExchange(x) {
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
	return s.squeeze != nil && s.Free(h) < 0 && !s.squeeze.closed[h]
}
