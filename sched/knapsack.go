package sched

import (
	"cmp"
	"slices"
)

// An offer frees some amount, at a cost.
type offer struct {
	item         int
	amount, cost float64
}

// A knapsack finds the cheapest offers that add up to an amount.
type knapsack struct {
	offers       []offer
	chosen, best []int
	bestCost     float64
	found        bool
	work         int
}

// knapsackWork is ample for an exact answer on hosts of a few dozen VMs.
const knapsackWork = 2000

// cheapest returns items that are valid until the next call. Amounts must be positive.
func (k *knapsack) cheapest(amount float64) (items []int, ok bool) {
	slices.SortFunc(k.offers, func(a, b offer) int {
		return cmp.Or(cmp.Compare(a.cost*b.amount, b.cost*a.amount), cmp.Compare(a.amount, b.amount), a.item-b.item)
	})
	k.found, k.work = false, knapsackWork+len(k.offers)
	k.branch(k.offers, amount, 0)
	return k.best, k.found
}

func (k *knapsack) branch(offers []offer, amount, cost float64) {
	if amount <= 0 {
		if !k.found || cost < k.bestCost {
			k.best, k.bestCost, k.found = append(k.best[:0], k.chosen...), cost, true
		}
		return
	}
	for n, o := range offers {
		// No later offer has a better rate than this one.
		if k.work--; k.work < 0 || k.found && cost+amount*o.cost/o.amount >= k.bestCost {
			return
		}
		k.chosen = append(k.chosen, o.item)
		k.branch(offers[n+1:], amount-o.amount, cost+o.cost)
		k.chosen = k.chosen[:len(k.chosen)-1]
	}
}
