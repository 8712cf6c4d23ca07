package pack

import (
	"cmp"
	"slices"
)

// An Offer frees some amount, at a cost.
type Offer struct {
	Item         int
	Amount, Cost float64
}

// A Knapsack finds the cheapest offers that add up to an amount.
type Knapsack struct {
	Offers       []Offer
	chosen, best []int
	bestCost     float64
	found        bool
	work         int
}

// knapsackWork is ample for an exact answer on hosts of a few dozen VMs.
const knapsackWork = 2000

// Cheapest returns items that are valid until the next call. Amounts must be positive.
func (k *Knapsack) Cheapest(amount float64) (items []int, ok bool) {
	slices.SortFunc(k.Offers, func(a, b Offer) int {
		return cmp.Or(cmp.Compare(a.Cost*b.Amount, b.Cost*a.Amount), cmp.Compare(a.Amount, b.Amount), a.Item-b.Item)
	})
	k.found, k.work = false, knapsackWork+len(k.Offers)
	k.branch(k.Offers, amount, 0)
	return k.best, k.found
}

// LeastCost is never more than the cost of any offers that add up to the amount.
// It is exact unless the work runs out.
func (k *Knapsack) LeastCost(amount float64) (cost float64) {
	if _, ok := k.Cheapest(amount); ok && k.work >= 0 {
		return k.bestCost
	}
	for _, o := range k.Offers {
		part := min(o.Amount, max(amount, 0))
		cost, amount = cost+o.Cost*part/o.Amount, amount-part
	}
	return cost
}

func (k *Knapsack) branch(offers []Offer, amount, cost float64) {
	if amount <= 0 {
		if !k.found || cost < k.bestCost {
			k.best, k.bestCost, k.found = append(k.best[:0], k.chosen...), cost, true
		}
		return
	}
	for n, o := range offers {
		// No later offer has a better rate than this one.
		k.work--
		if k.work < 0 || k.found && cost+amount*o.Cost/o.Amount >= k.bestCost {
			return
		}
		k.chosen = append(k.chosen, o.Item)
		k.branch(offers[n+1:], amount-o.Amount, cost+o.Cost)
		k.chosen = k.chosen[:len(k.chosen)-1]
	}
}
