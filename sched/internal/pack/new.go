package pack

import (
	"cmp"
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
)

const (
	// closeEnough is the relative distance from the bound at which evening out stops.
	closeEnough = 5e-4
	// coarse is the relative precision of MCB8's search where more work follows it.
	coarse = 0.02
)

// New places the items by spreading them or by MCB8, whichever does better.
func New(l *layout.Layout, items []int) bool {
	mark, bound, level := l.Mark(), l.LevelBound(), 0.0
	var spread []layout.Change
	l.WeighAt(bound)
	if Spread(l, items) {
		evenOut(l, bound)
		level, spread = l.LowestLevelOf(items), l.ChangesSince(mark)
	}
	floor, precision := 0.0, mcbPrecision
	if len(l.Items) > model.ManyItems {
		floor, precision = level*(1+10*closeEnough), coarse
	}
	if model.Reaches(max(level, floor), bound) {
		return true
	}
	l.Undo(mark)
	if SearchMCB(l, MCB8, floor, bound, precision, false) {
		l.WeighAt(l.LowestLevelOf(items))
		evenOut(l, bound)
		if l.LowestLevelOf(items) > level {
			return true
		}
		l.Undo(mark)
	}
	l.Redo(spread)
	return spread != nil
}

// evenOut levels the hosts' loads with the items that are free to move. It pairs
// the heaviest host with the lightest, the second with the second and so on, and
// makes each pair's best exchange. That is coarse, but its cost grows only with
// the size of the cluster. It stops once the hosts are close enough to the mean.
// No item goes to a host that is too slow for the bound.
func evenOut(l *layout.Layout, bound float64) {
	defer l.RequirePace(0)
	l.RequirePace(bound)
	const maxSweeps = 16
	type ranked struct {
		host int
		load float64
	}
	hosts := make([]ranked, len(l.Open))
	var mine, theirs []fitEntry
	for sweep := 0; sweep < maxSweeps && !l.Cancelled(); sweep++ {
		var load, cpu float64
		for n, h := range l.Open {
			hosts[n], load, cpu = ranked{h, l.Load(h) / l.CPU[h]}, load+l.Load(h), cpu+l.CPU[h]
		}
		slices.SortFunc(hosts, func(a, b ranked) int { return cmp.Or(cmp.Compare(b.load, a.load), a.host-b.host) })
		exchanges := 0
		for n, heavy := range hosts[:len(hosts)/2] {
			light := hosts[len(hosts)-1-n]
			if max(heavy.load-load/cpu, load/cpu-light.load) <= closeEnough*load/cpu {
				break
			}
			mine, theirs = freeItems(l, heavy.host, mine[:0]), freeItems(l, light.host, append(theirs[:0], fitEntry{item: nowhere}))
			if x := evenest(l, heavy.host, light.host, mine, theirs); x.I != nowhere && l.Swap(x) {
				exchanges++
			}
		}
		if exchanges <= len(hosts)/100 {
			return
		}
	}
}

func freeItems(l *layout.Layout, h int, entries []fitEntry) []fitEntry {
	for _, i := range l.Sample(l.On(h)) {
		if l.IsFree(i) {
			entries = append(entries, fitEntry{item: i, size: fitSize{l.Weight(i), l.Items[i].Memory}})
		}
	}
	return entries
}

// evenest is the exchange that brings the loads of a and b closest.
func evenest(l *layout.Layout, a, b int, mine, theirs []fitEntry) layout.Exchange {
	ideal := (l.Load(a)*l.CPU[b] - l.Load(b)*l.CPU[a]) / (l.CPU[a] + l.CPU[b])
	// Past this distance from the ideal shift, b could end worse than a began.
	best := layout.Exchange{I: nowhere, Score: ideal * min(1, l.CPU[b]/l.CPU[a]) * 0.99}
	for _, p := range mine {
		for _, q := range theirs {
			distance, memory := math.Abs(p.size.weight-q.size.weight-ideal), p.size.memory-q.size.memory
			if distance < best.Score && memory <= l.Free(b) && -memory <= l.Free(a) {
				if x := (layout.Exchange{I: p.item, J: q.item, A: a, B: b, Score: distance}); l.MayExchange(x) {
					best = x
				}
			}
		}
	}
	return best
}
