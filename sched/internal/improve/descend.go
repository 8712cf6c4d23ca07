package improve

import (
	"cmp"
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/pack"
)

const (
	// Each step looks at this many of the fullest hosts, and for each item at
	// this many of the emptiest that can take it.
	descentSources = 8
	descentTargets = 2
	// A host this many times the noise above the next is as good as sure to be the worse.
	outlierGap = 3
)

// Descend is Auto for needs that are only forecasts. Any host within the noise
// of the worst may turn out worst, so an exact optimum is not worth its moves.
// It makes single moves, the best for its bytes first, while each one pays.
func Descend(l *layout.Layout) (impossible bool) {
	if mark := l.Mark(); l.Stranded() || !pack.Spread(l, l.Unplaced()) {
		l.Undo(mark)
		return Auto(l)
	}
	rationed(l, descend)
	return false
}

// descend takes a layout in which every item has a host.
func descend(l *layout.Layout) {
	pack.ObeyRules(l)
	if hasFaults(l) {
		l.WithoutYield(func() { mend(l, sizeUp(l)) })
	}
	l.CountClasses(true)
	d := descent{Layout: l, pressures: make([]float64, len(l.Hosts))}
	for h := range l.Hosts {
		if l.Hosts[h].Open || len(l.On(h)) > 0 {
			d.order = append(d.order, h)
		}
	}
	for _, it := range l.Items {
		d.meanCost += float64(it.Cost) / float64(len(l.Items))
	}
	d.hostCount = float64(len(d.order))
	for len(d.order) > 1 && l.Affords(0, 1) && !l.Cancelled() && (d.step() || d.dropOutliers()) {
		l.Keep()
	}
	pack.SpareSmallHosts(l)
}

type descent struct {
	*layout.Layout
	// pressures is by host, as of the last step.
	pressures []float64
	// order lists the hosts that count, the fullest first.
	order               []int
	meanCost, hostCount float64
}

// pressure is the inverse of a host's level, once one item has left and another has come.
func (d *descent) pressure(h, leaving, coming int) float64 {
	load := d.Load(h)
	if leaving != nowhere {
		load -= d.Weight(leaving)
	}
	if coming != nowhere {
		load += d.Weight(coming)
	}
	if d.ByClass() && (!d.Plain || d.Throttles || load > d.CPU[h]) {
		return 1 / d.LevelAfter(h, leaving, coming)
	}
	return load / d.CPU[h]
}

// step makes the best move, if one pays.
//
// The expected pressure of the worst host is taken to be the soft maximum
// noise * log(sum of exp(pressure / noise)), with one more term for the pressure
// at which all are satisfied. A move's gain is the rise in the inverse of that,
// times the number of hosts, since a host is the worst only for its share of the
// time. It must reach MinGain, scaled by the root of the item's relative cost.
func (d *descent) step() bool {
	if !d.Plain {
		d.WeighAt(d.LowestLevel())
	}
	for _, h := range d.order {
		d.pressures[h] = d.pressure(h, nowhere, nowhere)
	}
	slices.SortFunc(d.order, func(a, b int) int { return cmp.Or(cmp.Compare(d.pressures[b], d.pressures[a]), a-b) })
	noise, top := d.Noise, max(d.pressures[d.order[0]], 1/d.Satisfied)
	term := func(pressure float64) float64 { return math.Exp((pressure - top) / noise) }
	sum := term(1 / d.Satisfied)
	for _, h := range d.order {
		sum += term(d.pressures[h])
	}
	level := func(sum float64) float64 { return 1 / (top + noise*math.Log(sum)) }

	best, bestGain, now := layout.Move{Item: nowhere}, d.LeastGain(1/top), level(sum)
	for _, from := range d.order[:min(descentSources, len(d.order)-1)] {
		before := d.pressures[from]
		for _, i := range d.On(from) {
			it := &d.Items[i]
			if it.Fixed || d.Weight(i) == 0 || d.Home(i) != from || !d.Affords(it.Cost, len(it.VMs)) {
				continue
			}
			source, tried := d.pressure(from, i, nowhere), 0
			price := math.Sqrt((float64(it.Cost) + 1) / (d.meanCost + 1))
			for _, to := range slices.Backward(d.order) {
				if to == from || tried == descentTargets {
					break
				}
				if !d.Fits(i, to) || d.Throttles && d.Pace(i, to)*before <= 1 {
					continue
				}
				tried++
				target := d.pressure(to, nowhere, i)
				after := max(source, target)
				// Whatever the noise does not blur of MinGain must show on the two hosts.
				if 1/after-1/before <= max(d.MinGain-noise, 0) {
					continue
				}
				others := max(sum-term(before)-term(d.pressures[to]), 0)
				// With little noise the terms round to nothing, and the plain maximum is the answer.
				next := min(level(max(others+term(source)+term(target), math.SmallestNonzeroFloat64)), 1/after, d.Satisfied)
				if gain := (next - now) * d.hostCount / price; gain > bestGain {
					best, bestGain = layout.Move{Item: i, To: to}, gain
				}
			}
		}
	}
	return best.Item != nowhere && d.Try(best)
}

// dropOutliers stops counting the worst hosts, if they stand so far out that they hide the others.
func (d *descent) dropOutliers() bool {
	for n := 1; n < min(descentSources, len(d.order)); n++ {
		if next := d.pressures[d.order[n]]; next > 1/d.Satisfied && d.pressures[d.order[n-1]]-next > outlierGap*d.Noise {
			d.order = d.order[n:]
			return true
		}
	}
	return false
}
