package anneal

import (
	"math"
	"slices"
	"sync"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
)

// Improve looks for a better plan than the layout's, which may have items that
// are nowhere, and puts it in the layout's place. No plan passes the level bound.
func Improve(l *layout.Layout, bound float64) (improved bool) {
	s := newSearch(l, newSpace(l.Model, func(*model.Item) bool { return true }), bound)
	if s == nil {
		return false
	}
	first := s.best.rank
	s.raise()
	if s.faulty() && s.best.faults < first.faults {
		// The rounds so far gave no thought to the level. The faults that they left are taken as there for good.
		s.leastFaults, s.leastBytes, s.worthwhile = s.best.faults, 0, s.best.level
		s.raise()
	}
	s.trim()
	if !s.outranks(s.best.rank, first) {
		return false
	}
	// A gain in level alone must be worth its migrations.
	if s.best.faults == first.faults && s.best.crowding == first.crowding && s.best.bytes > first.bytes && !model.Reaches(s.best.level, s.worthwhile) {
		return false
	}
	return l.Replace(s.best.moves, s.best.at)
}

// A search is a series of rounds, each from the best plan so far or from scratch.
type search struct {
	*space
	cancelled func() bool
	runs      [2]*run
	// best has the rank noPlan, and the hosts of scratch, until a safe state is found.
	best plan
	// scratch has the new items forced in, and no moves but for the groups that they join.
	scratch []int
	bound   float64
	// leastFaults is those that no plan can mend.
	leastFaults int
	// leastBytes is the cost of the items that have to move.
	leastBytes int64
	// worthwhile is the least level that is worth more migrations than the layout has.
	worthwhile float64
	// size is what the work of a run grows with.
	size int
}

// newSearch returns nil if nothing can move, a new item can go nowhere, or the groups are too many to count.
func newSearch(l *layout.Layout, sp *space, bound float64) *search {
	if len(l.Open) == 0 || len(l.Groups)*len(l.Hosts) > mostSpots {
		return nil
	}
	s := &search{space: sp, cancelled: l.Cancelled, runs: [2]*run{newRun(sp, 1), newRun(sp, 2)}, bound: bound, scratch: sp.forceIn()}
	if len(sp.movable) == 0 || s.scratch == nil {
		return nil
	}
	s.best = plan{at: slices.Clone(s.scratch), rank: noPlan}
	if len(l.Unplaced()) == 0 {
		for i := range s.best.at {
			s.best.at[i] = l.At(i)
		}
		state := s.runs[0].state
		state.reset(s.best.at, 1)
		s.best.rank = rank{faults: state.allFaults(), crowding: state.crowding, level: sp.exactLevel(s.best.at), bytes: l.Spent()}
	}
	s.leastFaults = s.runs[0].faultsForGood()
	for i := range sp.Items {
		if it := &sp.Items[i]; it.Misplaced && sp.canLeave(i) {
			s.leastBytes += it.Cost
		}
	}
	s.worthwhile = s.best.level + l.LeastGain(s.best.level)
	if l.MinGain == 0 {
		s.worthwhile = min(s.worthwhile, l.Satisfied)
	}
	placements := math.Pow(float64(len(sp.Hosts)), float64(len(sp.movable)))
	s.size = int(min(float64(min(len(sp.movable), largestSize)+leastSize), 1+math.Ceil(placements/placementsPerSize)))
	return s
}

// forceIn puts each new item, with its group, on the emptiest host that could ever hold it. It returns nil if there is none.
func (sp *space) forceIn() []int {
	at, room := make([]int, len(sp.Items)), slices.Clone(sp.room)
	for i := range at {
		at[i] = sp.Items[i].Start
	}
	for i := range at {
		if at[i] != nowhere {
			continue
		}
		group, best := append([]int{i}, sp.parts[i]...), nowhere
		for _, h := range sp.Open {
			if (best == nowhere || room[h] > room[best]) && !slices.ContainsFunc(group, func(j int) bool { return !sp.mayEndOn(j, h) }) {
				best = h
			}
		}
		if best == nowhere {
			return nil
		}
		for _, j := range group {
			at[j] = best
		}
		room[best] -= sp.Items[i].Memory
	}
	return at
}

func (s *search) faulty() bool { return s.best.faults > s.leastFaults }

// raise mends faults and raises the lowest level, until neither is left to do or rounds stop helping.
func (s *search) raise() {
	for round, misses := 0, 0; !s.cancelled(); round++ {
		gap := 1 - s.best.level/s.bound
		patience := patience
		if s.faulty() || gap > farShort && s.Standings == nil {
			patience *= 2
		}
		if !s.faulty() && (gap <= closeEnough || !s.MovesForYield || !model.Reaches(s.bound, s.worthwhile)) || misses >= patience || round >= mostRounds {
			return
		}
		before := s.best.rank
		aim := schedule{min(before.level*(1+stride), s.bound), raiseHot, raiseCold, raiseWork * s.size}
		if s.faulty() {
			aim.target = s.bound / 4
		}
		s.round(aim, s.best.at, s.scratch)
		misses++
		if s.best.faults < before.faults || s.best.level > before.level*(1+progress) {
			misses = 0
		}
	}
}

// trim looks for the same level in fewer bytes.
func (s *search) trim() {
	// New items go anywhere for free, which leaves many more ways to save bytes.
	patience := 1
	if slices.ContainsFunc(s.Items, func(it model.Item) bool { return it.Start == nowhere }) {
		patience = 2
	}
	for misses := 0; misses < patience && s.best.rank != noPlan && float64(s.best.bytes) > nearlyLeast*float64(s.leastBytes) && !s.cancelled(); {
		before := s.best.rank
		aim := schedule{before.level, trimHot, trimCold, trimWork * s.size}
		if !s.MovesForYield {
			aim = schedule{s.bound, thriftyHot, thriftyCold, aim.work}
		}
		s.round(aim, s.best.at, s.scratch)
		if float64(s.best.bytes) > (1-trimProgress)*float64(before.bytes) {
			misses++
		}
	}
}

func (s *search) round(aim schedule, from ...[]int) {
	var both sync.WaitGroup
	both.Go(func() { s.runs[1].cool(from[1], aim) })
	s.runs[0].cool(from[0], aim)
	both.Wait()
	for _, r := range s.runs {
		if r.best.rank != noPlan && s.outranks(r.best.rank, s.best.rank) {
			s.best, r.best = r.best, s.best
		}
	}
}
