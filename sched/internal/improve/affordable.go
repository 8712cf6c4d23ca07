package improve

import (
	"slices"

	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/pack"
	"github.com/vcsched/vcsched/sched/internal/share"
)

// affordableLevel is the highest level up to high that the limits allow, if
// whatever the hosts shed could go anywhere.
func (s *search) affordableLevel(low, high float64) float64 {
	if s.canShed(high) {
		return high
	}
	precision := 1e-8
	if len(s.Items) > model.ManyItems {
		precision = 1e-3
	}
	for high-low > precision*high && !s.Cancelled() {
		if level := (low + high) / 2; s.canShed(level) {
			low = level
		} else {
			high = level
		}
	}
	return high
}

func (s *search) canShed(level float64) bool {
	s.WeighAt(level)
	var k pack.Knapsack
	var bytes int64
	var moves int
	var weights []float64
	for h := range s.Hosts {
		excess := s.Load(h) - s.CPU[h]/level*(1+share.Rounding)
		if excess <= 0 || s.ceiling[h] < level {
			continue
		}
		k.Offers, weights = k.Offers[:0], weights[:0]
		for _, i := range s.On(h) {
			if s.IsFree(i) {
				excess -= s.Weight(i)
			} else if it := &s.Items[i]; !it.Fixed && s.Weight(i) > 0 {
				k.Offers, weights = append(k.Offers, pack.Offer{Item: i, Amount: s.Weight(i), Cost: float64(it.Cost)}), append(weights, s.Weight(i))
			}
		}
		if s.Budget < model.Unlimited {
			items, _ := k.Cheapest(excess)
			for _, i := range items {
				bytes += s.Items[i].Cost
			}
		}
		slices.Sort(weights)
		for n := len(weights) - 1; n >= 0 && excess > 0; n-- {
			excess, moves = excess-weights[n], moves+1
		}
		if !s.Affords(bytes, moves) {
			return false
		}
	}
	return true
}
