package pack

import (
	"cmp"
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/share"
)

// An Ordering is the key by which MCB sorts its two lists, lowest first. It is
// given the larger and the smaller of an item's CPU and memory.
type Ordering func(larger, smaller float64) float64

// The paper's eight orderings.
var (
	MCB1 Ordering = func(larger, smaller float64) float64 { return larger + smaller }
	MCB2 Ordering = func(larger, smaller float64) float64 { return larger - smaller }
	MCB3 Ordering = func(larger, smaller float64) float64 { return larger / max(smaller, 1e-18) }
	MCB4 Ordering = func(larger, _ float64) float64 { return larger }

	MCB5 = descending(MCB1)
	MCB6 = descending(MCB2)
	MCB7 = descending(MCB3)
	MCB8 = descending(MCB4)
)

func descending(key Ordering) Ordering {
	return func(larger, smaller float64) float64 { return -key(larger, smaller) }
}

// mcbPrecision is the relative width at which the search on the yield ends.
const mcbPrecision = 1e-4

// MCB is the paper's multi-capacity bin packing, with its binary search on the
// yield. On a cluster that runs VMs it is incremental: each host that misses the
// yield sheds the fewest bytes that it can, and those are packed with the new VMs.
func MCB(l *layout.Layout, order Ordering) {
	fresh := l.Unplaced()
	if len(fresh) > 0 && !newPacker(l, order, math.MaxInt).search(0, l.LevelBound(), mcbPrecision, false) {
		return
	}
	ObeyRules(l)
	if now := l.LowestLevel(); l.MovesForYield && len(fresh) < len(l.Items) && !model.Reaches(now, l.Satisfied) {
		newPacker(l, order, math.MaxInt).search(min(now+l.LeastGain(now), l.Satisfied), l.LevelBound(), mcbPrecision, true)
	}
}

// SearchMCB looks for the highest level between floor and high at which MCB packs the items
// that are nowhere, and with shedding also those that the hosts shed. It stops
// at the given relative precision, and reports whether it found a packing.
//
// Each host is offered the items in turn, so rules that refuse most of them would cost
// time with the square of the size. Unlike MCB, it then gives that level up.
func SearchMCB(l *layout.Layout, order Ordering, floor, high, precision float64, shedding bool) bool {
	const leastRefusals, refusalsPerItem = 1 << 18, 16
	return newPacker(l, order, leastRefusals+refusalsPerItem*len(l.Items)).search(floor, high, precision, shedding)
}

func (p *packer) search(floor, high, precision float64, shedding bool) bool {
	l := p.Layout
	var best []layout.Change
	found, mark := false, l.Mark()
	attempt := func(level float64) bool {
		defer l.Undo(mark)
		defer l.RequirePace(0)
		l.WeighAt(level)
		l.RequirePace(level)
		if shedding && !shed(l, level) || !p.pack(l.Unplaced(), level) || !l.WithinLimits() {
			return false
		}
		best, found = l.ChangesSince(mark), true
		return true
	}
	low, drop := floor, precision
	if high >= low && !attempt(high) {
		for high-low > precision*high && high > l.Starved && !l.Cancelled() {
			level := (low + high) / 2
			if precision >= coarse && !shedding && !found {
				// The answer is most often just below the bound.
				level, drop = max(level, high*(1-drop)), 3*drop
			}
			if attempt(level) {
				low = level
			} else {
				high = level
			}
		}
		if !found && floor == 0 {
			attempt(1e-18) // memory alone
		}
	}
	l.Redo(best)
	return found
}

// A packer fills hosts one by one. It compares CPU with memory as shares of the
// average host, and starts with the largest hosts.
type packer struct {
	*layout.Layout
	order               Ordering
	hostOrder           []int
	cpuUnit, memoryUnit float64
	cpuList, memoryList fitList
	entries             []fitEntry
	// refusals counts the items that had the room on a host but not the right, in one packing.
	refusals, maxRefusals int
}

func newPacker(l *layout.Layout, order Ordering, maxRefusals int) *packer {
	p := &packer{Layout: l, order: order, maxRefusals: maxRefusals, hostOrder: slices.Clone(l.Open)}
	p.cpuUnit, p.memoryUnit = l.AverageHost()
	hostSize := func(h int) float64 { return l.CPU[h]/p.cpuUnit + float64(l.Hosts[h].Memory)/p.memoryUnit }
	slices.SortStableFunc(p.hostOrder, func(a, b int) int { return cmp.Compare(hostSize(b), hostSize(a)) })
	return p
}

// pack puts the items on hosts that stay at the level, and reports whether all fit.
func (p *packer) pack(items []int, level float64) bool {
	// The lists share one block, which they fill from its two ends.
	p.entries = slices.Grow(p.entries[:0], len(items))[:len(items)]
	first, last := 0, len(items)
	for _, i := range items {
		e := fitEntry{item: i, size: fitSize{p.Weight(i), p.Items[i].Memory}}
		cpu, memory := e.size.weight*level/p.cpuUnit, float64(e.size.memory)/p.memoryUnit
		e.key = p.order(max(cpu, memory), min(cpu, memory))
		if cpu > memory {
			p.entries[first] = e
			first++
		} else {
			last--
			p.entries[last] = e
		}
	}
	p.cpuList.entries, p.memoryList.entries = p.entries[:first], p.entries[first:]
	p.cpuList.index()
	p.memoryList.index()
	left := len(items)
	p.refusals = 0
	for _, h := range p.hostOrder {
		for left > 0 && p.refusals < p.maxRefusals && p.addTo(h, level) {
			left--
		}
	}
	return left == 0
}

// addTo puts one more item on h, from the list that works against its imbalance
// if it can.
func (p *packer) addTo(h int, level float64) bool {
	limit := p.CPU[h] / level
	room := fitSize{limit*(1+share.Rounding) - p.Load(h), p.Free(h)}
	first, second := &p.cpuList, &p.memoryList
	if p.Load(h)/limit > 1-float64(room.memory)/float64(p.Hosts[h].Memory) {
		first, second = second, first
	}
	put := func(i int) bool {
		ok := p.Put(i, h)
		if !ok {
			p.refusals++
		}
		return ok
	}
	return first.takeFirst(room, put) || second.takeFirst(room, put)
}
