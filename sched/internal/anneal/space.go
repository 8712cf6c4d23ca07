package anneal

import (
	"cmp"
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/share"
)

// A space is what all runs on one problem share, and never change.
type space struct {
	*model.Model
	// movable lists the items that a step may pick, and canMove marks them.
	movable []int
	canMove []bool
	// parts lists, for a part of a split together group, all the parts. They move as one.
	parts [][]int
	// members lists the items of each hard group.
	members [][]int
	// room is each host's free memory before any move.
	room []int64
	// meanMemory and meanCost are the units in which bytes are weighed.
	meanMemory, meanCost float64
	// floor is above zero where the aim is the average yield, and is the level to keep.
	floor float64
}

// newSpace makes a space in which the items that mayMove selects are movable.
func newSpace(m *model.Model, mayMove func(*model.Item) bool) *space {
	n := len(m.Items)
	sp := &space{Model: m, canMove: make([]bool, n), parts: make([][]int, n), members: make([][]int, len(m.Groups)), meanMemory: 1, meanCost: 1}
	for _, host := range m.Hosts {
		sp.room = append(sp.room, host.Memory)
	}
	for _, parts := range m.Split {
		for _, i := range parts {
			sp.parts[i] = parts
		}
	}
	var running float64
	for i := range m.Items {
		it := &m.Items[i]
		if it.Start != nowhere {
			sp.room[it.Start] -= it.Memory
			sp.meanCost, running = sp.meanCost+float64(it.Cost), running+1
		}
		for _, g := range it.Apart {
			sp.members[g] = append(sp.members[g], i)
		}
		sp.meanMemory += float64(it.Memory) / float64(n)
		if mayMove(it) && (!it.Fixed || sp.parts[i] != nil && !it.Pinned) {
			sp.movable, sp.canMove[i] = append(sp.movable, i), true
		}
	}
	sp.meanCost /= max(running, 1)
	return sp
}

// mayEndOn reports whether the item's own lists and the host's state let it end there.
func (sp *space) mayEndOn(i, h int) bool {
	it := &sp.Items[i]
	return h == it.Start || !it.Pinned && sp.Admits(i, h) && it.Memory <= sp.Hosts[h].Memory
}

// canLeave reports whether the item could end anywhere but on its start.
func (sp *space) canLeave(i int) bool {
	return sp.canMove[i] && slices.ContainsFunc(sp.Open, func(h int) bool { return h != sp.Items[i].Start && sp.mayEndOn(i, h) })
}

// spot numbers the host or zone that h is to a group.
func (sp *space) spot(g, h int) int {
	if sp.Groups[g].ByZone {
		h = sp.Hosts[h].Zone
	}
	return g*len(sp.Hosts) + h
}

// A plan is a safe state, with the moves that lead there.
type plan struct {
	at    []int
	moves []layout.Move
	rank
}

// A rank orders plans by faults, then by crowding, and then by worth.
type rank struct {
	faults, crowding int
	// level is that of the worst host, up to satisfied.
	level float64
	bytes int64
	// average is set only where it is the aim.
	average float64
}

// noPlan ranks below every plan.
var noPlan = rank{faults: math.MaxInt32}

// worth weighs the level against the bytes, so that a crumb of yield does not
// double the traffic. Without moves for yield, the level only breaks ties.
func (sp *space) worth(r rank) float64 {
	traffic := math.Log(float64(r.bytes) + sp.meanCost)
	if !sp.MovesForYield {
		return 1e-9*r.level - traffic
	}
	if r.level < sp.Satisfied*(1-1e-9) {
		r.level *= 1 - lastCrumb
	}
	return math.Log(r.level) - trafficWeight*traffic
}

func (sp *space) outranks(a, b rank) bool {
	if a.level < sp.floor*(1-share.Rounding) {
		return false
	}
	if order := cmp.Or(a.faults-b.faults, a.crowding-b.crowding); order != 0 {
		return order < 0
	}
	if sp.floor > 0 {
		return a.bytes <= b.bytes && a.average > b.average
	}
	return sp.worth(a) > sp.worth(b)+1e-12
}
