package improve

import (
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/share"
)

// A search moves and swaps items until every host is at a target level.
//
// It lowers the sum of two things: each host's load above its limit, times that
// host's urgency, and the tolls of the items that migrate. A host that no
// exchange helps grows more urgent, until it passes its excess on to others.
// Tolls rise while the plan is over its limits, and fall while it is not.
type search struct {
	*layout.Layout
	// limit is the load at which a host is at the target, and over holds the hosts above it.
	limit []float64
	over  indexSet
	// ceiling is the level beyond which a host cannot be helped.
	ceiling []float64
	urgency []float64
	// A piece's toll times tollRate is in units of meanWeight.
	tollRate, meanWeight float64
	// allowance is the budget to which the search keeps.
	allowance            int64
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
	memory       int64
	// rests is the step from which the item may move, so that no exchange is undone at once.
	rests int
}

const never = math.MaxInt

// newSearch makes a search that moves only the items for which movable is true.
func newSearch(l *layout.Layout, movable func(item int) bool) *search {
	hosts := len(l.Hosts)
	s := &search{
		Layout: l, limit: make([]float64, hosts), over: newIndexSet(hosts), ceiling: make([]float64, hosts),
		urgency: slices.Repeat([]float64{1}, hosts), tollRate: 0.3, allowance: l.Budget,
		patience: min(patience, 4*len(l.Items)),
		pieces:   make([]piece, len(l.Items)),
	}
	for i, toll := range tolls(l) {
		s.pieces[i] = piece{i, l.Home(i), l.Weight(i), toll, l.Items[i].Memory, 0}
	}
	var staying []int
	for h := range l.Hosts {
		staying = staying[:0]
		for _, i := range l.On(h) {
			if movable(i) {
				s.work += workPerItem
			} else {
				staying, s.pieces[i].rests = append(staying, i), never
			}
		}
		s.ceiling[h] = l.LevelOf(staying, l.CPU[h])
	}
	s.work = min(s.work, workLimit(l))
	return s
}

// workLimit falls as the cluster outgrows the processor's caches, which makes
// each unit slower, until it is about enough for one pass over the items.
func workLimit(l *layout.Layout) int {
	const cached, perItem = 12_000, 25
	return max(maxWork/(cached+len(l.Items))*cached, perItem*len(l.Items))
}

// tolls is what moving each item takes of the limits. The mean is 1.
func tolls(l *layout.Layout) []float64 {
	var bytes, moves, n float64
	for i := range l.Items {
		if it := &l.Items[i]; !it.Fixed && l.Home(i) != nowhere {
			bytes, moves, n = bytes+float64(it.Cost), moves+float64(len(it.VMs)), n+1
		}
	}
	perByte, perMove := 1/max(min(float64(l.Budget), bytes), 1), 0.01/max(moves, 1)
	if float64(l.MaxMoves) < moves {
		perMove = 1 / max(float64(l.MaxMoves), 1)
	}
	tolls := make([]float64, len(l.Items))
	for i := range l.Items {
		if it := &l.Items[i]; !it.Fixed && l.Home(i) != nowhere {
			tolls[i] = (float64(it.Cost)*perByte + float64(len(it.VMs))*perMove) * n / (bytes*perByte + moves*perMove)
		}
	}
	return tolls
}

// lowest is the level of the worst host that can be helped, up to satisfied.
func (s *search) lowest() float64 {
	lowest := s.Satisfied
	for h := range s.Hosts {
		if level := s.Level(h); !model.Reaches(level, s.ceiling[h]) {
			lowest = min(lowest, level)
		}
	}
	return lowest
}

func (s *search) aimAt(level float64) {
	s.WeighAt(level)
	total := 0.0
	for h := range s.Hosts {
		s.limit[h] = s.CPU[h] / level * (1 + share.Rounding)
		if s.ceiling[h] < level {
			s.limit[h] = s.CPU[h] / s.ceiling[h] * (1 + 100*share.Rounding)
		}
		s.over.set(h, s.isOver(h))
		total += s.Load(h)
	}
	s.meanWeight = max(total/float64(len(s.Items)), 1e-9)
	s.work -= 10 * len(s.Hosts)
	if !s.Plain {
		for i := range s.pieces {
			s.pieces[i].weight = s.Weight(i)
		}
		s.work -= 10 * len(s.Items)
	}
}

func (s *search) isOver(h int) bool { return s.Load(h) > s.limit[h] || s.overfull(h) }

// reach tries to bring every host to the level, or to its ceiling, within the
// limits. If it stops making progress it changes nothing, and reports false.
func (s *search) reach(level float64) bool {
	mark, fewest, deadline := s.Mark(), math.MaxInt, 0
	defer s.RequirePace(0)
	s.RequirePace(level)
	if s.Throttles && !s.hasten() {
		s.Undo(mark)
		return false
	}
	s.aimAt(level)
	for ; s.work > 0; s.step++ {
		overspent, n := s.Spent() > s.allowance || s.Moves() > s.MaxMoves, len(s.over.members)
		if n == 0 && !overspent {
			return true
		}
		if n < fewest {
			fewest, deadline = n, s.step+s.patience
		}
		if s.step%16 == 0 && s.Cancelled() {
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
		s.work -= 100
		if overspent && s.Random.IntN(n+1) == 0 {
			s.refund()
		} else {
			s.relieve(s.over.members[s.Random.IntN(n)])
		}
	}
	s.Undo(mark)
	return false
}
