package sched

import (
	"cmp"
	"math"
	"slices"
)

const (
	// Each step looks at this many of the fullest hosts, and for each item at
	// this many of the emptiest that can take it.
	descentSources = 8
	descentTargets = 2
	// A host this many times the noise above the next is as good as sure to be the worse.
	outlierGap = 3
)

// descend is Auto for needs that are only forecasts. Any host within the noise
// of the worst may turn out worst, so an exact optimum is not worth its moves.
// It makes single moves, the best for its bytes first, while each one pays.
func descend(l *layout) error {
	if mark := l.mark(); !l.spread(l.unplaced()) {
		l.undo(mark)
		return auto(l)
	}
	l.obeyRules()
	d := descent{layout: l}
	for h := range l.hosts {
		if l.hosts[h].State == Up || len(l.on[h]) > 0 {
			d.order = append(d.order, h)
		}
	}
	for _, it := range l.items {
		d.meanCost += float64(it.cost) / float64(len(l.items))
	}
	d.hostCount = float64(len(d.order))
	for len(d.order) > 1 && l.affords(0, 1) && !l.cancelled() && (d.step() || d.dropOutliers()) {
		l.keep()
	}
	return nil
}

type descent struct {
	*layout
	// order lists the hosts that count, the fullest first.
	order               []int
	meanCost, hostCount float64
}

// pressure is the inverse of a host's level, with more weight on it.
func (d *descent) pressure(h int, more float64) float64 { return (d.load[h] + more) / d.cpu[h] }

// step makes the best move, if one pays.
//
// The expected pressure of the worst host is taken to be the soft maximum
// noise * log(sum of exp(pressure / noise)), with one more term for the pressure
// at which all are satisfied. A move's gain is the rise in the inverse of that,
// times the number of hosts, since a host is the worst only for its share of the
// time. It must reach MinGain, scaled by the root of the item's relative cost.
func (d *descent) step() bool {
	d.weighAt(d.lowestLevel())
	slices.SortFunc(d.order, func(a, b int) int { return cmp.Or(cmp.Compare(d.pressure(b, 0), d.pressure(a, 0)), a-b) })
	noise, top := d.problem.Noise, max(d.pressure(d.order[0], 0), 1/d.satisfied)
	term := func(pressure float64) float64 { return math.Exp((pressure - top) / noise) }
	sum := term(1 / d.satisfied)
	for _, h := range d.order {
		sum += term(d.pressure(h, 0))
	}
	level := func(sum float64) float64 { return 1 / (top + noise*math.Log(sum)) }

	best, bestGain, now := move{item: nowhere}, d.leastGain(1/top), level(sum)
	for _, from := range d.order[:min(descentSources, len(d.order)-1)] {
		before := d.pressure(from, 0)
		for _, i := range d.on[from] {
			it := &d.items[i]
			if it.fixed || d.weight[i] == 0 || d.home[i] != from || !d.affords(it.cost, len(it.vms)) {
				continue
			}
			source, tried := d.pressure(from, -d.weight[i]), 0
			price := math.Sqrt((float64(it.cost) + 1) / (d.meanCost + 1))
			for _, to := range slices.Backward(d.order) {
				if to == from || tried == descentTargets {
					break
				}
				if !d.fits(i, to) {
					continue
				}
				tried++
				target := d.pressure(to, d.weight[i])
				after := max(source, target)
				// Whatever the noise does not blur of MinGain must show on the two hosts.
				if 1/after-1/before <= max(d.problem.MinGain-noise, 0) {
					continue
				}
				others := max(sum-term(before)-term(d.pressure(to, 0)), 0)
				// With little noise the terms round to nothing, and the plain maximum is the answer.
				next := min(level(max(others+term(source)+term(target), math.SmallestNonzeroFloat64)), 1/after, d.satisfied)
				if gain := (next - now) * d.hostCount / price; gain > bestGain {
					best, bestGain = move{i, to}, gain
				}
			}
		}
	}
	return best.item != nowhere && d.try(best)
}

// dropOutliers stops counting the worst hosts, if they stand so far out that they hide the others.
func (d *descent) dropOutliers() bool {
	for n := 1; n < min(descentSources, len(d.order)); n++ {
		if next := d.pressure(d.order[n], 0); next > 1/d.satisfied && d.pressure(d.order[n-1], 0)-next > outlierGap*d.problem.Noise {
			d.order = d.order[n:]
			return true
		}
	}
	return false
}
