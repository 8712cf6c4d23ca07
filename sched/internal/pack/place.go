package pack

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
)

// LargestFirst sorts items by their larger share of the average host.
func LargestFirst(l *layout.Layout, items []int) {
	cpu, memory := l.AverageHost()
	entries := make([]fitEntry, len(items))
	for n, i := range items {
		entries[n] = fitEntry{item: i, key: -max(l.Weight(i)/cpu, float64(l.Items[i].Memory)/memory)}
		if l.Items[i].Barred != nil {
			entries[n].key -= 2 // these have the least choice
		}
	}
	slices.SortFunc(entries, byKey)
	for n, e := range entries {
		items[n] = e.item
	}
}

// Spread puts each item where it leaves the most CPU slack, and stops at the
// first that fits nowhere. With very many items, each sees a sample of the hosts.
func Spread(l *layout.Layout, items []int) bool {
	LargestFirst(l, items)
	sample := max(64, 4_000_000/max(len(items), 1))
	for _, i := range items {
		if !l.PutOnLightest(i, sample, nowhere) {
			return false
		}
	}
	return true
}

// FillByMemory packs the items with no regard to CPU, largest first, and returns
// those that are left over in the same order.
func FillByMemory(l *layout.Layout, items []int) []int {
	items = slices.Clone(items)
	slices.SortFunc(items, func(i, j int) int { return cmp.Or(cmp.Compare(l.Items[j].Memory, l.Items[i].Memory), i-j) })
	var list fitList
	for n, i := range items {
		if !l.Items[i].Fixed {
			list.entries = append(list.entries, fitEntry{float64(n), i, fitSize{memory: l.Items[i].Memory}})
		}
	}
	list.index()
	for _, h := range l.Open {
		for more := true; more; {
			more = list.takeFirst(fitSize{memory: l.Free(h)}, func(i int) bool { return l.Put(i, h) })
		}
	}
	return slices.DeleteFunc(items, func(i int) bool { return l.At(i) != nowhere })
}

// maxTries bounds the hosts on which to make room for an item, and the items to move off each.
const maxTries = 32

// Relocate moves an item, or places a new one, within the limits. If no host has
// room it moves other items out of the way.
func Relocate(l *layout.Layout, i int) bool {
	if !l.Affords(l.Price(i, nowhere)) {
		return false
	}
	if relocateDirectly(l, i) {
		return true
	}
	from := l.At(i)
	hosts := slices.DeleteFunc(slices.Clone(l.Open), func(h int) bool {
		return h == from || !l.Admits(i, h) || l.Hosts[h].Memory < l.Items[i].Memory
	})
	slices.SortStableFunc(hosts, func(a, b int) int { return cmp.Compare(l.Free(b), l.Free(a)) })
	for _, h := range hosts[:min(len(hosts), maxTries)] {
		if makeWay(l, h, i) {
			return true
		}
	}
	return false
}

// enoughHosts is the hosts that an item which has to move compares, if one of them fits.
const enoughHosts = 256

// relocateDirectly is relocate without moving any other item.
func relocateDirectly(l *layout.Layout, i int) bool {
	mark, from := l.Mark(), l.At(i)
	if !l.Affords(l.Price(i, nowhere)) {
		return false
	}
	l.Take(i)
	if !l.PutOnLightest(i, enoughHosts, from) {
		l.Undo(mark)
		return false
	}
	return true
}

// makeWay puts the items on h within the limits, after moving others off it as
// needed. If it cannot, it changes nothing.
func makeWay(l *layout.Layout, h int, items ...int) bool {
	mark := l.Mark()
	evicted, ok := evict(l, h, l.MemoryOf(items), items)
	for _, i := range items {
		l.Take(i)
		ok = ok && l.PutLate(i, h)
	}
	if !ok || !l.WithinLimits() {
		l.Undo(mark)
		return false
	}
	blameEvicted(l, evicted, h, items[0])
	return true
}

// blameEvicted records that the items made room on h for another, unless they had a cause of their own.
func blameEvicted(l *layout.Layout, evicted []int, h, coming int) {
	for _, j := range evicted {
		if l.Cause(j).Kind == layout.None {
			l.Blame(j, layout.Cause{Kind: layout.MakesRoom, Host: h, Other: coming})
		}
	}
}

// evict moves items off h until it has the memory free and runs no rival of
// the given items. The caller must undo a failure.
func evict(l *layout.Layout, h int, memory int64, coming []int) (evicted []int, ok bool) {
	for _, i := range coming {
		for j := l.Rival(i, h); j >= 0; j = l.Rival(i, h) {
			if l.Items[j].Fixed || !relocateDirectly(l, j) {
				return nil, false
			}
			evicted = append(evicted, j)
		}
	}
	var k Knapsack
	for _, j := range l.On(h) {
		if it := &l.Items[j]; !it.Fixed && it.Memory > 0 {
			cost, _ := l.Price(j, nowhere)
			k.Offers = append(k.Offers, Offer{Item: j, Amount: float64(it.Memory), Cost: float64(max(cost, 0))})
		}
	}
	for tries := 0; l.Free(h) < memory; tries++ {
		chosen, ok := k.Cheapest(float64(memory - l.Free(h)))
		if !ok || tries == maxTries {
			return nil, false
		}
		j := slices.MaxFunc(chosen, func(a, b int) int { return cmp.Compare(l.Items[a].Memory, l.Items[b].Memory) })
		if relocateDirectly(l, j) {
			evicted = append(evicted, j)
		}
		k.Offers = slices.DeleteFunc(k.Offers, func(o Offer) bool { return o.Item == j })
	}
	return evicted, true
}
