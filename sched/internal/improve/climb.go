package improve

import (
	"math"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/pack"
)

// raiseForFree raises the lowest level by choosing better hosts for the new
// items and for those that have to move anyway.
func raiseForFree(l *layout.Layout) {
	s := newSearch(l, l.IsFree)
	s.allowance = l.Spent()
	s.climb(l.LevelBound(), stride)
}

// raiseByMoving raises the lowest level with what is left of the limits, by as
// few bytes as it can, and only if the gain is worth it.
func raiseByMoving(l *layout.Layout) (raised bool) {
	s := newSearch(l, func(i int) bool { return !l.Items[i].Fixed })
	for h := range l.Hosts {
		if now := l.Level(h); s.ceiling[h] < min(now+l.LeastGain(now), l.Satisfied) {
			s.ceiling[h] = now
		}
	}
	mark, start := l.Mark(), s.lowest()
	bound := l.LevelBound()
	worthwhile := start + l.LeastGain(start)
	switch {
	case l.MinGain > 0:
	case start < 0.9*bound && len(l.Done()) == 0:
		worthwhile = start * (1 + 1e-6) // so far from the bound, no gain is a crumb
	default:
		worthwhile = min(worthwhile, l.Satisfied)
	}
	if model.Reaches(start, l.Satisfied) || !model.Reaches(bound, worthwhile) {
		return false
	}
	bound = s.affordableLevel(start, bound)
	if !model.Reaches(bound, worthwhile) {
		return false
	}
	pack.SearchMCB(l, pack.MCB8, start, bound, 4e-3, true)
	reserve := s.work / 8
	s.work -= reserve
	s.climb(bound, stride)
	if climbed := s.lowest(); climbed < wellShort*bound {
		changes := l.ChangesSince(mark)
		l.Undo(mark)
		if pack.Displace(l, climbed, bound, 2e-3) {
			s.work = max(s.work, 2*reserve)
			s.climb(bound, stride)
		} else {
			l.Redo(changes)
		}
	}
	reached := s.lowest()
	if !model.Reaches(reached, worthwhile) {
		l.Undo(mark)
		return false
	}
	if gain := l.MinGain; gain > 0 {
		reached = min(reached, start+gain*math.Floor((reached-start)/gain+1e-6))
	}
	for s.work += reserve; s.Spent() > 0; {
		s.allowance = s.Spent() - 1
		if !s.reach(reached) {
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
		misses, share = misses+1, share/3
		if misses >= maxMisses/2 {
			share = 0
		}
	}
	if s.work > 0 && now < bound && model.Reaches(now*(1+leastRise), bound) {
		s.reach(bound)
	}
}
