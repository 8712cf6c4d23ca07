package pack

import (
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
)

// Displace looks for the highest level between low and high at which the hosts
// can shed their excess onto others, and reports whether it found one. Unlike
// MCB, it evicts light items from a host that has the CPU for a heavy one but not
// the memory, so it goes on working in a large cluster whose memory is nearly full.
func Displace(l *layout.Layout, low, high, precision float64) bool {
	var best []layout.Change
	d, mark := displacer{Layout: l}, l.Mark()
	for high-low > precision*high && !l.Cancelled() {
		level := (low + high) / 2
		if d.reach(level) {
			low, best = level, l.ChangesSince(mark)
		} else {
			high = level
		}
		l.Undo(mark)
	}
	l.Redo(best)
	return best != nil
}

type displacer struct {
	*layout.Layout
	// limit is the load at which each host is at the level.
	limit    []float64
	knapsack Knapsack
}

// reach leaves the layout for the caller to undo if it fails.
func (d *displacer) reach(level float64) bool {
	defer d.RequirePace(0)
	d.WeighAt(level)
	d.RequirePace(level)
	d.limit = d.limit[:0]
	for h := range d.Hosts {
		d.limit = append(d.limit, d.CPU[h]/level)
	}
	if !shed(d.Layout, level) {
		return false
	}
	items := d.Unplaced()
	LargestFirst(d.Layout, items)
	for _, i := range items {
		if !d.place(i, true) || !d.WithinLimits() {
			return false
		}
	}
	return true
}

// place puts the item where it fills the memory best, or with mayEvict where the least is missing.
func (d *displacer) place(i int, mayEvict bool) bool {
	const tries = 8
	weight, memory := d.Weight(i), d.Items[i].Memory
	tried := make([]int, 0, tries)
	for len(tried) < tries {
		best, bestMisfit := nowhere, int64(math.MaxInt64)
		for _, h := range d.Open {
			misfit := d.Free(h) - memory
			if misfit < 0 {
				misfit = model.Unlimited/2 - misfit
			}
			if misfit < bestMisfit && d.Load(h)+weight <= d.limit[h] && h != d.Home(i) && !slices.Contains(tried, h) && d.MayEndOn(i, h, nowhere) {
				best, bestMisfit = h, misfit
			}
		}
		switch {
		case best == nowhere || d.Free(best) < memory && !mayEvict:
			return false
		case d.Put(i, best) || d.Free(best) < memory && d.evictFor(i, best):
			return true
		}
		tried = append(tried, best)
	}
	return false
}

// evictFor puts the item on h in place of the cheapest smaller ones, which must fit elsewhere. If it cannot, it changes nothing.
func (d *displacer) evictFor(i, h int) bool {
	k, mark, memory := &d.knapsack, d.Mark(), d.Items[i].Memory
	k.Offers = k.Offers[:0]
	for _, j := range d.On(h) {
		if it := &d.Items[j]; !it.Fixed && it.Memory > 0 && it.Memory < memory && d.Home(j) == h {
			k.Offers = append(k.Offers, Offer{Item: j, Amount: float64(it.Memory), Cost: float64(it.Cost)})
		}
	}
	evicted, ok := k.Cheapest(float64(memory - d.Free(h)))
	if !ok {
		return false
	}
	for _, j := range evicted {
		d.Take(j)
		ok = ok && d.place(j, false)
	}
	if !ok || !d.Put(i, h) {
		d.Undo(mark)
		return false
	}
	return true
}
