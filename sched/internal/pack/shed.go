package pack

import (
	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/share"
)

// shed lifts from each host that misses the level the cheapest items that bring
// it there, after those for which it is too slow. It reports false if a host cannot get there, or the limits forbid it.
func shed(l *layout.Layout, level float64) bool {
	var k Knapsack
	var bytes int64
	take := func(i int) {
		l.Take(i)
		if l.Home(i) != nowhere {
			bytes += l.Items[i].Cost
		}
	}
	for i := 0; l.Throttles && i < len(l.Items); i++ {
		if h := l.At(i); h != nowhere && !l.Items[i].Fixed && l.TooSlow(i, h) {
			take(i)
		}
	}
	for h := range l.Hosts {
		excess := l.Load(h) - l.CPU[h]/level*(1+share.Rounding)
		if excess <= 0 {
			continue
		}
		k.Offers = k.Offers[:0]
		for _, i := range l.On(h) {
			if !l.Items[i].Fixed && l.Weight(i) > 0 {
				cost, _ := l.Price(i, nowhere)
				k.Offers = append(k.Offers, Offer{Item: i, Amount: l.Weight(i), Cost: float64(max(cost, 0))})
			}
		}
		items, ok := k.Cheapest(excess)
		if !ok {
			return false
		}
		for _, i := range items {
			take(i)
		}
		if !l.Affords(bytes, 0) {
			return false
		}
	}
	return true
}
