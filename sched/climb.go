package sched

import (
	"math"
	"slices"
)

// isFree reports whether the item can change hosts at no further cost.
func (l *layout) isFree(i int) bool { return !l.items[i].fixed && l.home[i] != l.at[i] }

// raiseForFree raises the lowest level by choosing better hosts for the new
// items and for those that have to move anyway.
func (l *layout) raiseForFree() {
	s := newSearch(l, l.isFree)
	s.allowance = l.spent
	s.climb(l.levelBound())
}

// raiseByMoving raises the lowest level with what is left of the limits, by as
// few bytes as it can, and only if the gain is worth it.
func (l *layout) raiseByMoving() {
	s := newSearch(l, func(i int) bool { return !l.items[i].fixed })
	for h := range l.hosts {
		if now := l.level(h); s.ceiling[h] < min(now+l.leastGain(now), l.satisfied) {
			s.ceiling[h] = now
		}
	}
	mark, start := l.mark(), s.lowest()
	worthwhile := start + l.leastGain(start)
	if l.problem.MinGain == 0 {
		worthwhile = min(worthwhile, l.satisfied)
	}
	if reaches(start, l.satisfied) || !reaches(l.satisfied, worthwhile) {
		return
	}
	bound := s.affordableLevel(start, l.levelBound())
	if !reaches(bound, worthwhile) {
		return
	}
	l.searchMCB(descending(byLarger), start, bound, 4e-3, true)
	reserve := s.work / 8
	s.work -= reserve
	s.climb(bound)
	reached := s.lowest()
	if !reaches(reached, worthwhile) {
		l.undo(mark)
		return
	}
	if gain := l.problem.MinGain; gain > 0 {
		reached = min(reached, start+gain*math.Floor((reached-start)/gain+1e-6))
	}
	for s.work += reserve; s.spent > 0; {
		if s.allowance = s.spent - 1; !s.reach(reached) {
			break
		}
	}
}

// climb raises the lowest level towards a bound, in strides that shorten as it
// fails, until the work is spent or even the least rise is out of reach.
func (s *search) climb(bound float64) {
	const leastRise = 1e-7
	now, share := s.lowest(), stride
	for misses := 0; s.work > 0 && misses < maxMisses && now*(1+leastRise) < bound; {
		target := now + max((bound-now)*share, now*leastRise)
		if s.reach(target) {
			now = max(s.lowest(), target)
			continue
		}
		if misses, share = misses+1, share/3; misses >= maxMisses/2 {
			share = 0
		}
	}
	if s.work > 0 && now < bound && reaches(now*(1+leastRise), bound) {
		s.reach(bound)
	}
}

// affordableLevel is the highest level up to high that the limits allow, if
// whatever the hosts shed could go anywhere.
func (s *search) affordableLevel(low, high float64) float64 {
	if s.canShed(high) {
		return high
	}
	precision := 1e-8
	if len(s.items) > 2000 {
		precision = 1e-3
	}
	for high-low > precision*high && !s.cancelled() {
		if level := (low + high) / 2; s.canShed(level) {
			low = level
		} else {
			high = level
		}
	}
	return high
}

func (s *search) canShed(level float64) bool {
	s.weighAt(level)
	var k knapsack
	var bytes Bytes
	var moves int
	var weights []float64
	for h := range s.hosts {
		excess := s.load[h] - s.cpu[h]/level*(1+rounding)
		if excess <= 0 || s.ceiling[h] < level {
			continue
		}
		k.offers, weights = k.offers[:0], weights[:0]
		for _, i := range s.on[h] {
			if s.isFree(i) {
				excess -= s.weight[i]
			} else if it := &s.items[i]; !it.fixed && s.weight[i] > 0 {
				k.offers, weights = append(k.offers, offer{i, s.weight[i], float64(it.cost)}), append(weights, s.weight[i])
			}
		}
		if s.budget < unlimited {
			items, _ := k.cheapest(excess)
			for _, i := range items {
				bytes += s.items[i].cost
			}
		}
		slices.Sort(weights)
		for n := len(weights) - 1; n >= 0 && excess > 0; n-- {
			excess, moves = excess-weights[n], moves+1
		}
		if !s.affords(bytes, moves) {
			return false
		}
	}
	return true
}
