package sched

import (
	"math"
	"slices"
)

// A search moves and swaps items until every host is at a target level.
//
// It lowers the sum of two things: each host's load above its limit, times that
// host's urgency, and the tolls of the items that migrate. A host that no
// exchange helps grows more urgent, until it passes its excess on to others.
// Tolls rise while the plan is over its limits, and fall while it is not.
type search struct {
	*layout
	// limit is the load at which a host is at the target, and over holds the hosts above it.
	limit []float64
	over  indexSet
	// ceiling is the level beyond which a host cannot be helped.
	ceiling []float64
	urgency []float64
	// A piece's toll times tollRate is in units of meanWeight.
	tollRate, meanWeight float64
	// allowance is the budget to which the search keeps.
	allowance            Bytes
	step, work, patience int
	// squeeze is nil unless hosts may be overfull along the way.
	squeeze *squeeze
	// pieces is by item, and mine holds those that the present step may send away.
	pieces, mine []piece
}

// A piece is what the inner loop reads of an item.
type piece struct {
	item, home   int
	weight, toll float64
	memory       Bytes
	// rests is the step from which the item may move, so that no exchange is undone at once.
	rests int
}

const never = math.MaxInt

// newSearch makes a search that moves only the items for which movable is true.
func newSearch(l *layout, movable func(item int) bool) *search {
	hosts := len(l.hosts)
	s := &search{
		layout: l, limit: make([]float64, hosts), over: newIndexSet(hosts), ceiling: make([]float64, hosts),
		urgency: slices.Repeat([]float64{1}, hosts), tollRate: 0.3, allowance: l.budget,
		patience: min(patience, 4*len(l.items)),
		pieces:   make([]piece, len(l.items)),
	}
	for i, toll := range l.tolls() {
		s.pieces[i] = piece{i, l.home[i], l.weight[i], toll, l.items[i].memory, 0}
	}
	var staying []int
	for h := range l.hosts {
		staying = staying[:0]
		for _, i := range l.on[h] {
			if movable(i) {
				s.work += workPerItem
			} else {
				staying, s.pieces[i].rests = append(staying, i), never
			}
		}
		s.ceiling[h] = l.levelOf(staying, l.cpu[h])
	}
	s.work = min(s.work, l.workLimit())
	return s
}

// workLimit falls as the cluster outgrows the processor's caches, which makes
// each unit slower, until it is about enough for one pass over the items.
func (m *model) workLimit() int {
	const cached, perItem = 12_000, 25
	return max(maxWork/(cached+len(m.items))*cached, perItem*len(m.items))
}

// tolls is what moving each item takes of the limits. The mean is 1.
func (l *layout) tolls() []float64 {
	var bytes, moves, n float64
	for i := range l.items {
		if it := &l.items[i]; !it.fixed && l.home[i] != nowhere {
			bytes, moves, n = bytes+float64(it.cost), moves+float64(len(it.vms)), n+1
		}
	}
	perByte, perMove := 1/max(min(float64(l.budget), bytes), 1), 0.01/max(moves, 1)
	if float64(l.maxMoves) < moves {
		perMove = 1 / max(float64(l.maxMoves), 1)
	}
	tolls := make([]float64, len(l.items))
	for i := range l.items {
		if it := &l.items[i]; !it.fixed && l.home[i] != nowhere {
			tolls[i] = (float64(it.cost)*perByte + float64(len(it.vms))*perMove) * n / (bytes*perByte + moves*perMove)
		}
	}
	return tolls
}

// lowest is the level of the worst host that can be helped, up to satisfied.
func (s *search) lowest() float64 {
	lowest := s.satisfied
	for h := range s.hosts {
		if level := s.level(h); !reaches(level, s.ceiling[h]) {
			lowest = min(lowest, level)
		}
	}
	return lowest
}

func (s *search) aimAt(level float64) {
	s.weighAt(level)
	total := 0.0
	for h := range s.hosts {
		s.limit[h] = s.cpu[h] / level * (1 + rounding)
		if s.ceiling[h] < level {
			s.limit[h] = s.cpu[h] / s.ceiling[h] * (1 + 100*rounding)
		}
		s.over.set(h, s.isOver(h))
		total += s.load[h]
	}
	s.meanWeight = max(total/float64(len(s.items)), 1e-9)
	if s.work -= 10 * len(s.hosts); !s.plain {
		for i := range s.pieces {
			s.pieces[i].weight = s.weight[i]
		}
		s.work -= 10 * len(s.items)
	}
}

func (s *search) isOver(h int) bool { return s.load[h] > s.limit[h] || s.overfull(h) }

// reach tries to bring every host to the level, or to its ceiling, within the
// limits. If it stops making progress it changes nothing, and reports false.
func (s *search) reach(level float64) bool {
	s.aimAt(level)
	mark, fewest, deadline := s.mark(), math.MaxInt, 0
	for ; s.work > 0; s.step++ {
		overspent, n := s.spent > s.allowance || s.moves > s.maxMoves, len(s.over.members)
		if n == 0 && !overspent {
			return true
		}
		if n < fewest {
			fewest, deadline = n, s.step+s.patience
		}
		if s.step%16 == 0 && s.cancelled() {
			s.work = 0
		}
		if s.step > deadline {
			break
		}
		if overspent {
			s.tollRate = min(s.tollRate*tollRise, 1e6)
		} else {
			s.tollRate = max(s.tollRate*tollFall, 1e-3)
		}
		if s.work -= 100; overspent && s.random.IntN(n+1) == 0 {
			s.refund()
		} else {
			s.relieve(s.over.members[s.random.IntN(n)])
		}
	}
	s.undo(mark)
	return false
}
