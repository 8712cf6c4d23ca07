package sched

import (
	"math"
)

// raiseForFree raises the lowest level by choosing better hosts for the new
// items and for those that have to move anyway.
func (l *layout) raiseForFree() {
	s := newSearch(l, l.isFree)
	s.allowance = l.spent
	s.climb(l.levelBound(), stride)
}

// raiseByMoving raises the lowest level with what is left of the limits, by as
// few bytes as it can, and only if the gain is worth it.
func (l *layout) raiseByMoving() (raised bool) {
	s := newSearch(l, func(i int) bool { return !l.items[i].fixed })
	for h := range l.hosts {
		if now := l.level(h); s.ceiling[h] < min(now+l.leastGain(now), l.satisfied) {
			s.ceiling[h] = now
		}
	}
	mark, start := l.mark(), s.lowest()
	bound := l.levelBound()
	worthwhile := start + l.leastGain(start)
	switch {
	case l.problem.MinGain > 0:
	case start < 0.9*bound && len(l.done) == 0:
		worthwhile = start * (1 + 1e-6) // so far from the bound, no gain is a crumb
	default:
		worthwhile = min(worthwhile, l.satisfied)
	}
	if reaches(start, l.satisfied) || !reaches(bound, worthwhile) {
		return false
	}
	if bound = s.affordableLevel(start, bound); !reaches(bound, worthwhile) {
		return false
	}
	l.searchMCB(descending(byLarger), start, bound, 4e-3, true)
	reserve := s.work / 8
	s.work -= reserve
	s.climb(bound, stride)
	reached := s.lowest()
	if !reaches(reached, worthwhile) {
		l.undo(mark)
		return false
	}
	if gain := l.problem.MinGain; gain > 0 {
		reached = min(reached, start+gain*math.Floor((reached-start)/gain+1e-6))
	}
	for s.work += reserve; s.spent > 0; {
		if s.allowance = s.spent - 1; !s.reach(reached) {
			break
		}
	}
	return true
}

// climb raises the lowest level towards a bound, by a share of the way that
// shrinks as it fails, until the work is spent or even the least rise is out of reach.
func (s *search) climb(bound, share float64) {
	const leastRise = 1e-7
	now := s.lowest()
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
