package exact

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
)

// A router orders the moves from the items' homes to a target placement, so that
// each fits at its turn. Where full hosts wait for each other, it parks an item
// on a third host, which costs one more move.
type router struct {
	l     *layout.Layout
	items []int
	// idle is each host's memory without the items.
	idle   []int64
	zoneOf [][]int
	work   *int

	at, target []int
	free       []int64
	steps      []layout.Move
	seen       map[uint64]bool
	// parkedBytes and parkedMoves are what parking adds, within budget and maxMoves.
	parkedBytes, budget   int64
	parkedMoves, maxMoves int
}

// maxParks bounds the detours in one plan.
const maxParks = 3

func newRouter(l *layout.Layout, items []int, zoneOf [][]int, work *int) *router {
	r := &router{l: l, zoneOf: zoneOf, items: items, idle: make([]int64, len(l.Hosts)), work: work, at: make([]int, len(items)), seen: map[uint64]bool{}}
	for h := range r.idle {
		r.idle[h] = l.Free(h)
	}
	for _, i := range items {
		if h := l.At(i); h != nowhere {
			r.idle[h] += l.Items[i].Memory
		}
	}
	return r
}

// route returns moves with the fewest detours. New items start after them.
func (r *router) route(target []int, budget int64, maxMoves int) ([]layout.Move, bool) {
	r.target, r.budget, r.maxMoves = slices.Clone(target), budget, maxMoves
	r.free, r.steps, r.parkedBytes, r.parkedMoves = slices.Clone(r.idle), nil, 0, 0
	for n, i := range r.items {
		r.at[n] = r.l.Home(i)
		if r.at[n] == nowhere {
			r.target[n] = nowhere
		} else {
			r.free[r.at[n]] -= r.l.Items[i].Memory
		}
	}
	for parks := range maxParks + 1 {
		clear(r.seen)
		if r.advance(parks) {
			return r.steps, true
		}
	}
	return nil, false
}

func (r *router) advance(parks int) bool {
	if slices.Equal(r.at, r.target) {
		return true
	}
	state := uint64(parks)
	for _, h := range r.at {
		state = (state^uint64(h+2))*0x9e3779b97f4a7c15 + state>>29
	}
	*r.work -= 1 + len(r.at)/4
	if *r.work <= 0 || r.seen[state] {
		return false
	}
	r.seen[state] = true
	for _, urgent := range []bool{true, false} {
		for n, to := range r.target {
			if r.at[n] != to && r.l.Items[r.items[n]].Misplaced == urgent && r.step(n, to, parks) {
				return true
			}
		}
	}
	return parks > 0 && r.park(parks-1)
}

// park moves aside, cheapest first, an item from a host that another waits for.
func (r *router) park(parks int) bool {
	var inTheWay []int
	for n, h := range r.at {
		for m, to := range r.target {
			if to == h && r.at[m] != to && r.l.Home(r.items[n]) != nowhere {
				inTheWay = append(inTheWay, n)
				break
			}
		}
	}
	extra := func(n int) (int64, int) {
		it := &r.l.Items[r.items[n]]
		if r.at[n] == r.target[n] {
			return 2 * it.Cost, 2 * len(it.VMs)
		}
		return it.Cost, len(it.VMs)
	}
	slices.SortStableFunc(inTheWay, func(n, m int) int {
		a, _ := extra(n)
		b, _ := extra(m)
		return cmp.Compare(a, b)
	})
	for _, n := range inTheWay {
		bytes, moves := extra(n)
		if r.parkedBytes+bytes > r.budget || r.parkedMoves+moves > r.maxMoves {
			continue
		}
		r.parkedBytes, r.parkedMoves = r.parkedBytes+bytes, r.parkedMoves+moves
		for _, h := range r.l.Open {
			if h != r.at[n] && h != r.target[n] && r.step(n, h, parks) {
				return true
			}
		}
		r.parkedBytes, r.parkedMoves = r.parkedBytes-bytes, r.parkedMoves-moves
	}
	return false
}

// step makes one move if it is safe, and keeps it if the rest can follow.
func (r *router) step(n, to, parks int) bool {
	i, from := r.items[n], r.at[n]
	memory := r.l.Items[i].Memory
	if memory > r.free[to] || !r.l.Admits(i, to) || r.hasRival(i, to) {
		return false
	}
	r.at[n], r.steps = to, append(r.steps, layout.Move{Item: i, To: to})
	r.free[from], r.free[to] = r.free[from]+memory, r.free[to]-memory
	if r.advance(parks) {
		return true
	}
	r.at[n], r.steps = from, r.steps[:len(r.steps)-1]
	r.free[from], r.free[to] = r.free[from]-memory, r.free[to]+memory
	return false
}

func (r *router) hasRival(i, h int) bool {
	if r.l.Items[i].Apart == nil {
		return false
	}
	for n, j := range r.items {
		if j != i && r.at[n] != nowhere && r.l.Clash(i, h, j, r.at[n]) {
			return true
		}
	}
	return slices.ContainsFunc(r.zoneOf[h], func(near int) bool {
		return slices.ContainsFunc(r.l.On(near), func(j int) bool { return r.l.Items[j].Fixed && r.l.Clash(i, h, j, near) })
	})
}
