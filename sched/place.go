package sched

import (
	"cmp"
	"math"
	"slices"
)

// largestFirst sorts items by their larger share of the average host.
func (l *layout) largestFirst(items []int) {
	cpu, memory := l.averageHost()
	entries := make([]fitEntry, len(items))
	for n, i := range items {
		entries[n] = fitEntry{item: i, key: -max(l.weight[i]/cpu, float64(l.items[i].memory)/memory)}
		if l.items[i].barred != nil {
			entries[n].key -= 2 // these have the least choice
		}
	}
	slices.SortFunc(entries, byKey)
	for n, e := range entries {
		items[n] = e.item
	}
}

// spread puts each item where it leaves the most CPU slack, and stops at the
// first that fits nowhere. With very many items, each sees a sample of the hosts.
func (l *layout) spread(items []int) bool {
	l.largestFirst(items)
	sample := max(64, 4_000_000/max(len(items), 1))
	for _, i := range items {
		if !l.putOnLightest(i, sample, nowhere) {
			return false
		}
	}
	return true
}

// putOnLightest puts an item that is nowhere on the host, other than except,
// that then has the least load. It looks at sample hosts, or until one fits.
func (l *layout) putOnLightest(i, sample, except int) bool {
	best, bestLoad, first := placement{i, nowhere, 0}, math.Inf(1), 0
	if sample < len(l.open) {
		first = l.random.IntN(len(l.open))
	}
	weight, memory := l.weight[i], l.items[i].memory
	for n := range l.open {
		if n >= sample && best.host != nowhere {
			break
		}
		if n += first; n >= len(l.open) {
			n -= len(l.open)
		}
		h := l.open[n]
		if memory > l.free[h] || l.load[h]+weight >= bestLoad*l.cpu[h] || h == except {
			continue
		}
		if when, ok := l.timeFor(i, h); ok {
			best.host, best.when, bestLoad = h, when, (l.load[h]+weight)/l.cpu[h]
		}
	}
	if best.host != nowhere {
		l.record(best)
	}
	return best.host != nowhere
}

// fillByMemory packs the items with no regard to CPU, largest first, and returns
// those that are left over in the same order.
func (l *layout) fillByMemory(items []int) []int {
	items = slices.Clone(items)
	slices.SortFunc(items, func(i, j int) int { return cmp.Or(cmp.Compare(l.items[j].memory, l.items[i].memory), i-j) })
	var list fitList
	for n, i := range items {
		if !l.items[i].fixed {
			list.entries = append(list.entries, fitEntry{float64(n), i, fitSize{memory: l.items[i].memory}})
		}
	}
	list.index()
	for _, h := range l.open {
		for more := true; more; {
			more = list.takeFirst(fitSize{memory: l.free[h]}, func(i int) bool { return l.put(i, h) })
		}
	}
	return slices.DeleteFunc(items, func(i int) bool { return l.at[i] != nowhere })
}

// maxTries bounds the hosts on which to make room for an item, and the items to move off each.
const maxTries = 32

// relocate moves an item, or places a new one, within the limits. If no host has
// room it moves other items out of the way.
func (l *layout) relocate(i int) bool {
	if !l.affords(l.price(i, nowhere)) {
		return false
	}
	if l.relocateDirectly(i) {
		return true
	}
	from := l.at[i]
	hosts := slices.DeleteFunc(slices.Clone(l.open), func(h int) bool {
		return h == from || !l.admits(i, h) || l.hosts[h].Memory < l.items[i].memory
	})
	slices.SortStableFunc(hosts, func(a, b int) int { return cmp.Compare(l.free[b], l.free[a]) })
	for _, h := range hosts[:min(len(hosts), maxTries)] {
		if l.makeWay(h, i) {
			return true
		}
	}
	return false
}

// relocateDirectly is relocate without moving any other item.
func (l *layout) relocateDirectly(i int) bool {
	mark, from := l.mark(), l.at[i]
	if !l.affords(l.price(i, nowhere)) {
		return false
	}
	if l.take(i); !l.putOnLightest(i, len(l.open), from) {
		l.undo(mark)
		return false
	}
	return true
}

// makeWay puts the items on h within the limits, after moving others off it as
// needed. If it cannot, it changes nothing.
func (l *layout) makeWay(h int, items ...int) bool {
	mark := l.mark()
	evicted, ok := l.evict(h, l.memoryOf(items), items)
	for _, i := range items {
		l.take(i)
		ok = ok && l.putLate(i, h)
	}
	if !ok || !l.withinLimits() {
		l.undo(mark)
		return false
	}
	for _, j := range evicted {
		if l.cause[j] == "" {
			l.cause[j] = "makes room on " + l.hosts[h].Name + " for " + l.name(items[0])
		}
	}
	return true
}

// evict moves items off h until it has the memory free and runs no rival of
// the given items. The caller must undo a failure.
func (l *layout) evict(h int, memory Bytes, coming []int) (evicted []int, ok bool) {
	for _, i := range coming {
		for j := l.rival(i, h); j >= 0; j = l.rival(i, h) {
			if l.items[j].fixed || !l.relocateDirectly(j) {
				return nil, false
			}
			evicted = append(evicted, j)
		}
	}
	var k knapsack
	for _, j := range l.on[h] {
		if it := &l.items[j]; !it.fixed && it.memory > 0 {
			cost, _ := l.price(j, nowhere)
			k.offers = append(k.offers, offer{j, float64(it.memory), float64(max(cost, 0))})
		}
	}
	for tries := 0; l.free[h] < memory; tries++ {
		chosen, ok := k.cheapest(float64(memory - l.free[h]))
		if !ok || tries == maxTries {
			return nil, false
		}
		j := slices.MaxFunc(chosen, func(a, b int) int { return cmp.Compare(l.items[a].memory, l.items[b].memory) })
		if l.relocateDirectly(j) {
			evicted = append(evicted, j)
		}
		k.offers = slices.DeleteFunc(k.offers, func(o offer) bool { return o.item == j })
	}
	return evicted, true
}
