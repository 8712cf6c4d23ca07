package sched

import (
	"cmp"
	"math"
	"slices"
)

// An ordering is the key by which MCB sorts its two lists, lowest first. It is
// given the larger and the smaller of an item's CPU and memory.
type ordering func(larger, smaller float64) float64

func bySum(larger, smaller float64) float64        { return larger + smaller }
func byDifference(larger, smaller float64) float64 { return larger - smaller }
func byRatio(larger, smaller float64) float64      { return larger / max(smaller, 1e-18) }
func byLarger(larger, _ float64) float64           { return larger }

func descending(key ordering) ordering {
	return func(larger, smaller float64) float64 { return -key(larger, smaller) }
}

// mcbPrecision is the relative width at which the search on the yield ends.
const mcbPrecision = 1e-4

// mcb is the paper's multi-capacity bin packing, with its binary search on the
// yield. On a cluster that runs VMs it is incremental: each host that misses the
// yield sheds the fewest bytes that it can, and those are packed with the new VMs.
func mcb(order ordering) placer {
	return func(l *layout) error {
		fresh := l.unplaced()
		if len(fresh) > 0 && !l.searchMCB(order, 0, l.levelBound(), mcbPrecision, false) {
			return nil
		}
		l.obeyRules()
		if now := l.lowestLevel(); len(fresh) < len(l.items) && !reaches(now, l.satisfied) {
			l.searchMCB(order, min(now+l.leastGain(now), l.satisfied), l.levelBound(), mcbPrecision, true)
		}
		return nil
	}
}

// searchMCB looks for the highest level between floor and high at which MCB packs the items
// that are nowhere, and with shedding also those that the hosts shed. It stops
// at the given relative precision, and reports whether it found a packing.
func (l *layout) searchMCB(order ordering, floor, high, precision float64, shedding bool) bool {
	p := newPacker(l, order)
	var best []placement
	found, mark := false, l.mark()
	attempt := func(level float64) bool {
		defer l.undo(mark)
		l.weighAt(level)
		if shedding && !l.shed(level) || !p.pack(l.unplaced(), level) || !l.withinLimits() {
			return false
		}
		best, found = l.changesSince(mark), true
		return true
	}
	low, drop := floor, precision
	if high >= low && !attempt(high) {
		for high-low > precision*high && high > l.starved && !l.cancelled() {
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
	l.redo(best)
	return found
}

// levelBound is the level that all items would reach if the hosts were one.
func (l *layout) levelBound() float64 {
	all, cpu := make([]int, len(l.items)), 0.0
	for i := range all {
		all[i] = i
	}
	for h, host := range l.hosts {
		if host.State == Up || len(l.on[h]) > 0 {
			cpu += l.cpu[h]
		}
	}
	if len(all) == 0 || cpu == 0 {
		return l.satisfied
	}
	return min(l.levelOf(all, cpu), l.satisfied)
}

// A packer fills hosts one by one. It compares CPU with memory as shares of the
// average host, and starts with the largest hosts.
type packer struct {
	*layout
	order               ordering
	hostOrder           []int
	cpuUnit, memoryUnit float64
	cpuList, memoryList fitList
}

func newPacker(l *layout, order ordering) *packer {
	p := &packer{layout: l, order: order, hostOrder: slices.Clone(l.open)}
	p.cpuUnit, p.memoryUnit = l.averageHost()
	hostSize := func(h int) float64 { return l.cpu[h]/p.cpuUnit + float64(l.hosts[h].Memory)/p.memoryUnit }
	slices.SortStableFunc(p.hostOrder, func(a, b int) int { return cmp.Compare(hostSize(b), hostSize(a)) })
	return p
}

// averageHost is the mean size of the hosts that take VMs, and is never zero.
func (m *model) averageHost() (cpu, memory float64) {
	for _, h := range m.open {
		cpu += m.cpu[h]
		memory += float64(m.hosts[h].Memory)
	}
	n := float64(max(len(m.open), 1))
	return math.Max(cpu/n, 1e-9), math.Max(memory/n, 1)
}

// pack puts the items on hosts that stay at the level, and reports whether all fit.
func (p *packer) pack(items []int, level float64) bool {
	p.cpuList.entries, p.memoryList.entries = p.cpuList.entries[:0], p.memoryList.entries[:0]
	for _, i := range items {
		e := fitEntry{item: i, size: fitSize{p.weight[i], p.items[i].memory}}
		cpu, memory := e.size.weight*level/p.cpuUnit, float64(e.size.memory)/p.memoryUnit
		if e.key = p.order(max(cpu, memory), min(cpu, memory)); cpu > memory {
			p.cpuList.entries = append(p.cpuList.entries, e)
		} else {
			p.memoryList.entries = append(p.memoryList.entries, e)
		}
	}
	p.cpuList.index()
	p.memoryList.index()
	left := len(items)
	for _, h := range p.hostOrder {
		for left > 0 && p.addTo(h, level) {
			left--
		}
	}
	return left == 0
}

// addTo puts one more item on h, from the list that works against its imbalance
// if it can.
func (p *packer) addTo(h int, level float64) bool {
	limit := p.cpu[h] / level
	room := fitSize{limit*(1+rounding) - p.load[h], p.free[h]}
	first, second := &p.cpuList, &p.memoryList
	if p.load[h]/limit > 1-float64(room.memory)/float64(p.hosts[h].Memory) {
		first, second = second, first
	}
	put := func(i int) bool { return p.put(i, h) }
	return first.takeFirst(room, put) || second.takeFirst(room, put)
}
