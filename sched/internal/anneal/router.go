package anneal

import (
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
)

// A router orders the moves of a state, greedily. It never goes back on a
// choice, so it may miss an order that exists, but any that it gives is safe.
type router struct {
	*state
	// pending lists the items that have yet to move, and now is where each item is meanwhile.
	pending, now []int
	// room is each host's free memory meanwhile, and due the memory that has yet to arrive.
	room, due []int64
	route
}

// A route is the order of the moves, and what it adds to the state's own sums.
type route struct {
	moves []layout.Move
	// missing is the memory that moves lacked at their turn. The route is safe if that is zero.
	missing int64
	// parkedBytes and parkedMoves are the cost of the detours.
	parkedBytes int64
	parkedMoves int
}

func newRouter(s *state) *router {
	r := &router{state: s, now: make([]int, len(s.Items)), room: make([]int64, len(s.Hosts)), due: make([]int64, len(s.Hosts))}
	for i := range r.now {
		r.now[i] = s.Items[i].Start
	}
	return r
}

// order routes the items that migrate, which must be among the candidates, and
// counts its work. Hosts get the memory that they lack in the end for free, since
// the state is charged for that already. The route is valid until the next call.
func (r *router) order(candidates, more []int) (work int) {
	r.route, r.pending = route{moves: r.moves[:0]}, r.pending[:0]
	for h := range r.room {
		r.room[h], r.due[h] = r.space.room[h]+max(-r.hosts[h].free, 0), 0
	}
	for _, items := range [2][]int{candidates, more} {
		for _, i := range items {
			if r.migrates(i, r.at[i]) {
				r.pending = append(r.pending, i)
				r.due[r.at[i]] += r.Items[i].Memory
			}
		}
	}
	for len(r.pending) > 0 {
		work += len(r.pending)
		if !r.makeHarmlessMoves() {
			r.makeBestMove()
		}
	}
	for _, m := range r.moves {
		r.now[m.Item] = r.Items[m.Item].Start
	}
	return work + len(r.room)
}

// makeHarmlessMoves moves items to hosts that have room for all that is due there.
func (r *router) makeHarmlessMoves() bool {
	left := r.pending[:0]
	for _, i := range r.pending {
		if to := r.at[i]; r.room[to] >= r.due[to] && r.rival(i, to, false) == nowhere {
			r.move(i, to)
		} else {
			left = append(left, i)
		}
	}
	progress := len(left) < len(r.pending)
	r.pending = left
	return progress
}

// makeBestMove moves an item off a host that others wait for: one that ends their
// wait, or else the largest. If none fits, it makes way for the one that is closest.
func (r *router) makeBestMove() {
	best, bestScore := 0, int64(math.MinInt64)
	for n, i := range r.pending {
		it, from, to := &r.Items[i], r.now[i], r.at[i]
		wanted := r.due[from] - r.room[from]
		if (wanted <= 0 || r.due[from] == 0) && it.Apart == nil {
			continue
		}
		score := it.Memory
		switch short := it.Memory - r.room[to]; {
		case short > 0:
			score = -short
		case r.rival(i, to, false) != nowhere:
			score = -1
		case wanted <= 0 || r.due[from] == 0:
			score = 0
		case wanted <= it.Memory:
			score += 1 << 61
		}
		if score > bestScore {
			best, bestScore = n, score
		}
	}
	i := r.pending[best]
	r.pending = slices.Delete(r.pending, best, best+1)
	if bestScore < 0 {
		r.makeWay(i, r.at[i])
	}
	r.move(i, r.at[i])
}

// makeWay parks items that must leave h anyway, until i can go there. What it cannot clear is missing.
func (r *router) makeWay(i, h int) {
	if j := r.rival(i, h, false); j != nowhere {
		r.park(j)
	}
	for short := r.Items[i].Memory - r.room[h]; short > 0; short = r.Items[i].Memory - r.room[h] {
		// The smallest that is enough, or else the largest.
		best, bestScore := nowhere, int64(math.MinInt64)
		for _, j := range r.pending {
			memory := r.Items[j].Memory
			score := memory - short
			if score >= 0 {
				score = math.MaxInt64 - memory
			}
			if r.now[j] == h && h == r.Items[j].Start && memory > 0 && score > bestScore && r.parkingFor(j) != nowhere {
				best, bestScore = j, score
			}
		}
		if best == nowhere {
			r.missing += short
			break
		}
		r.park(best)
	}
	if r.rival(i, h, false) != nowhere {
		r.missing += int64(r.meanMemory)
	}
}

func (r *router) park(i int) {
	if h := r.parkingFor(i); h != nowhere {
		r.parkedBytes, r.parkedMoves = r.parkedBytes+r.Items[i].Cost, r.parkedMoves+len(r.Items[i].VMs)
		r.move(i, h)
	}
}

// parkingFor is the third host with room for the item that will miss that room least.
func (r *router) parkingFor(i int) int {
	best := nowhere
	for _, h := range r.Open {
		if r.room[h] >= r.Items[i].Memory && h != r.now[i] && h != r.at[i] && (best == nowhere || r.room[h]-r.due[h] > r.room[best]-r.due[best]) &&
			r.Admits(i, h) && r.rival(i, h, true) == nowhere {
			best = h
		}
	}
	return best
}

// rival returns an item that keeps i from h for now. Unless all is set, it
// overlooks those that are there for good, since the state is charged for them.
func (r *router) rival(i, h int, all bool) int {
	for _, g := range r.Items[i].Apart {
		for _, j := range r.members[g] {
			if there := r.now[j]; j != i && there != nowhere && (all || there != r.at[j]) && r.spot(g, there) == r.spot(g, h) {
				return j
			}
		}
	}
	return nowhere
}

func (r *router) move(i, to int) {
	memory := r.Items[i].Memory
	r.room[r.now[i]] += memory
	r.room[to] -= memory
	if to == r.at[i] {
		r.due[to] -= memory
	}
	r.now[i], r.moves = to, append(r.moves, layout.Move{Item: i, To: to})
}
