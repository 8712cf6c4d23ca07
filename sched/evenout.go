package sched

import (
	"cmp"
	"math"
	"slices"
)

// evenOut levels the hosts' loads with the items that are free to move. It pairs
// the heaviest host with the lightest, the second with the second and so on, and
// makes each pair's best exchange. That is coarse, but its cost grows only with
// the size of the cluster. It stops once the hosts are within a share of the mean.
func (l *layout) evenOut(within float64) {
	const maxSweeps = 16
	type ranked struct {
		host int
		load float64
	}
	hosts := make([]ranked, len(l.open))
	var mine, theirs []piece
	for sweep := 0; sweep < maxSweeps && !l.cancelled(); sweep++ {
		var load, cpu float64
		for n, h := range l.open {
			hosts[n], load, cpu = ranked{h, l.load[h] / l.cpu[h]}, load+l.load[h], cpu+l.cpu[h]
		}
		slices.SortFunc(hosts, func(a, b ranked) int { return cmp.Or(cmp.Compare(b.load, a.load), a.host-b.host) })
		exchanges := 0
		for n, heavy := range hosts[:len(hosts)/2] {
			light := hosts[len(hosts)-1-n]
			if max(heavy.load-load/cpu, load/cpu-light.load) <= within*load/cpu {
				break
			}
			mine, theirs = l.freePieces(heavy.host, mine[:0]), l.freePieces(light.host, append(theirs[:0], piece{item: nowhere}))
			if x := l.evenest(heavy.host, light.host, mine, theirs); x.i != nowhere && l.swap(x) {
				exchanges++
			}
		}
		if exchanges <= len(hosts)/100 {
			return
		}
	}
}

func (l *layout) freePieces(h int, pieces []piece) []piece {
	for _, i := range l.sample(l.on[h]) {
		if l.isFree(i) {
			pieces = append(pieces, piece{item: i, weight: l.weight[i], memory: l.items[i].memory})
		}
	}
	return pieces
}

// evenest is the exchange that brings the loads of a and b closest.
func (l *layout) evenest(a, b int, mine, theirs []piece) exchange {
	ideal := (l.load[a]*l.cpu[b] - l.load[b]*l.cpu[a]) / (l.cpu[a] + l.cpu[b])
	// Past this distance from the ideal shift, b could end worse than a began.
	best := exchange{i: nowhere, score: ideal * min(1, l.cpu[b]/l.cpu[a]) * 0.99}
	for _, p := range mine {
		for _, q := range theirs {
			distance, memory := math.Abs(p.weight-q.weight-ideal), p.memory-q.memory
			if distance < best.score && memory <= l.free[b] && -memory <= l.free[a] {
				if x := (exchange{p.item, q.item, a, b, distance}); l.mayExchange(x) {
					best = x
				}
			}
		}
	}
	return best
}
