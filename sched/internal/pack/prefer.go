package pack

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
)

// followPreferences brings items to the hosts that they prefer, as far as the limits allow and
// the crowding falls. Items that are free go first, and then the cheapest.
func followPreferences(l *layout.Layout) {
	var items []int
	for i := range l.Items {
		if !l.Items[i].Fixed && l.At(i) != nowhere && l.Strays(i, l.At(i)) > 0 && (l.MovesForRules || l.IsFree(i)) {
			items = append(items, i)
		}
	}
	price := func(i int) int64 { bytes, _ := l.Price(i, nowhere); return bytes }
	slices.SortStableFunc(items, func(i, j int) int { return cmp.Compare(price(i), price(j)) })
	// tooLarge has the least memory for which each host has failed to make way.
	tooLarge := map[int]int64{}
	for _, i := range items {
		if l.Cancelled() || !l.Affords(l.Price(i, nowhere)) {
			continue
		}
		hosts := betterHosts(l, i)
		if slices.ContainsFunc(hosts, func(h int) bool { return l.Try(layout.Move{Item: i, To: h}) }) {
			continue
		}
		for _, h := range hosts[:min(len(hosts), maxTries)] {
			if size, failed := tooLarge[h]; failed && l.Items[i].Memory >= size {
				continue
			}
			if makeWayForPreference(l, i, h) {
				break
			}
			tooLarge[h] = l.Items[i].Memory
		}
	}
}

// betterHosts lists the hosts that the item prefers and where it is less crowded than now, the best first.
func betterHosts(l *layout.Layout, i int) (hosts []int) {
	now := l.Crowding(i, l.At(i))
	for h := range l.Items[i].Unwanted.Others(len(l.Hosts)) {
		if l.Admits(i, h) && l.Crowding(i, h) < now {
			hosts = append(hosts, h)
		}
	}
	load := func(h int) float64 { return (l.Load(h) + l.Weight(i)) / l.CPU[h] }
	slices.SortStableFunc(hosts, func(a, b int) int { return cmp.Or(l.Crowding(i, a)-l.Crowding(i, b), cmp.Compare(load(a), load(b))) })
	return hosts
}

// makeWayForPreference puts the item on h in place of others that are as well off elsewhere. If it cannot, it changes nothing.
func makeWayForPreference(l *layout.Layout, i, h int) bool {
	mark, crowding, spent := l.Mark(), l.AllCrowding(), l.Spent()
	// The item leaves first, so that a free one can take its place.
	l.Take(i)
	l.HoldSpread()
	evicted, ok := evict(l, h, l.Items[i].Memory, []int{i})
	l.ReleaseSpread()
	if !ok || !l.Put(i, h) || l.AllCrowding() >= crowding || !l.WithinLimits() || !l.MovesForRules && l.Spent() > spent {
		l.Undo(mark)
		return false
	}
	blameEvicted(l, evicted, h, i)
	return true
}
