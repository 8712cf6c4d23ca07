package sched

import (
	"slices"
)

// affordableLevel is the highest level up to high that the limits allow, if
// whatever the hosts shed could go anywhere.
func (s *search) affordableLevel(low, high float64) float64 {
	if s.canShed(high) {
		return high
	}
	precision := 1e-8
	if len(s.items) > manyItems {
		precision = 1e-3
	}
	for high-low > precision*high && !s.cancelled() {
		if level := (low + high) / 2; s.canShed(level) {
			low = level
		} else {
			high = level
		}
	}
	return high
}

func (s *search) canShed(level float64) bool {
	s.weighAt(level)
	var k knapsack
	var bytes Bytes
	var moves int
	var weights []float64
	for h := range s.hosts {
		excess := s.load[h] - s.cpu[h]/level*(1+rounding)
		if excess <= 0 || s.ceiling[h] < level {
			continue
		}
		k.offers, weights = k.offers[:0], weights[:0]
		for _, i := range s.on[h] {
			if s.isFree(i) {
				excess -= s.weight[i]
			} else if it := &s.items[i]; !it.fixed && s.weight[i] > 0 {
				k.offers, weights = append(k.offers, offer{i, s.weight[i], float64(it.cost)}), append(weights, s.weight[i])
			}
		}
		if s.budget < unlimited {
			items, _ := k.cheapest(excess)
			for _, i := range items {
				bytes += s.items[i].cost
			}
		}
		slices.Sort(weights)
		for n := len(weights) - 1; n >= 0 && excess > 0; n-- {
			excess, moves = excess-weights[n], moves+1
		}
		if !s.affords(bytes, moves) {
			return false
		}
	}
	return true
}
