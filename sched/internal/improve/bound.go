package improve

import (
	"context"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/pack"
	"github.com/vcsched/vcsched/sched/internal/share"
)

// A shedding asks what it would take for every host to reach a level, if whatever
// the hosts shed could go anywhere. No plan does better, so it gives bounds.
type shedding struct {
	*layout.Layout
	// stays says which items cannot leave, and exempt which hosts need not reach a level.
	stays  func(i int) bool
	exempt func(h int, level float64) bool

	knapsack pack.Knapsack
	weights  []float64
}

// highest is a level, up to high, above which the limits allow none. Low must be within reach.
func (s *shedding) highest(low, high, precision float64) float64 {
	if high <= low || s.affords(high) {
		return high
	}
	for high-low > precision*high && high > s.Starved && !s.Cancelled() {
		if level := (low + high) / 2; s.affords(level) {
			low = level
		} else {
			high = level
		}
	}
	return high
}

func (s *shedding) affords(level float64) bool {
	s.WeighAt(level)
	k := &s.knapsack
	var bytes float64
	var moves int
	for h := range s.Hosts {
		excess := s.Load(h) - s.CPU[h]/level*(1+share.Rounding)
		if excess <= 0 || s.exempt(h, level) {
			continue
		}
		k.Offers, s.weights = k.Offers[:0], s.weights[:0]
		for _, i := range s.On(h) {
			if weight := s.Weight(i); s.IsFree(i) {
				excess -= weight
			} else if !s.stays(i) && weight > 0 {
				k.Offers, s.weights = append(k.Offers, pack.Offer{Item: i, Amount: weight, Cost: float64(s.Items[i].Cost)}), append(s.weights, weight)
			}
		}
		if s.Budget < model.Unlimited {
			bytes += k.LeastCost(excess)
		}
		slices.Sort(s.weights)
		for n := len(s.weights) - 1; n >= 0 && excess > 0; n-- {
			excess, moves = excess-s.weights[n], moves+1
		}
		if excess > share.Rounding*s.Load(h) || !s.Affords(int64(bytes), moves) {
			return false
		}
	}
	return true
}

// affordableLevel is the highest level up to high that the search's limits allow.
func (s *search) affordableLevel(low, high float64) float64 {
	precision := 1e-8
	if len(s.Items) > model.ManyItems {
		precision = 1e-3
	}
	sheds := shedding{
		Layout: s.Layout,
		stays:  func(i int) bool { return s.Items[i].Fixed },
		exempt: func(h int, level float64) bool { return s.ceiling[h] < level },
	}
	return sheds.highest(low, high, precision)
}

// LimitedBound is a level, up to high, that no plan within the model's limits and
// pins can pass. Some plan must reach the level low.
func LimitedBound(ctx context.Context, m *model.Model, low, high float64) float64 {
	const precision = 2e-4
	if high-low <= precision*high {
		return high
	}
	sheds := shedding{
		Layout: layout.New(ctx, m),
		stays:  func(i int) bool { return m.Items[i].Pinned || m.Items[i].Cost > m.Budget },
		exempt: func(int, float64) bool { return false },
	}
	return sheds.highest(low, high, max(precision, 1e-7*float64(len(m.Items))))
}

// reachable is a level that no plan passes, if it empties the draining hosts.
// Where VMs have classes it is only one that few do.
func reachable(l *layout.Layout) float64 {
	all, cpu, largest := make([]int, len(l.Items)), 0.0, 0.0
	for h, host := range l.Hosts {
		if host.Open || len(l.On(h)) > 0 && !host.Draining {
			cpu, largest = cpu+l.CPU[h], max(largest, l.CPU[h])
		}
	}
	bound := l.Satisfied
	if l.Throttles {
		bound = l.LevelBound()
	}
	for i := range all {
		all[i] = i
		bound = min(bound, l.LevelOf(all[i:i+1], largest))
	}
	low := 0.0
	if len(l.Unplaced()) == 0 {
		low = l.LowestLevel()
	}
	return LimitedBound(l.Context(), l.Model, low, min(bound, l.ClassLevel(all, cpu)))
}
