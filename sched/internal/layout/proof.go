package layout

import (
	"slices"

	"github.com/vcsched/vcsched/sched/internal/model"
)

// MemoryShortfall is by how much the items that are nowhere pass the memory that
// any plan could free for them.
func (l *Layout) MemoryShortfall() (need, short int64) {
	var free int64
	need = l.MemoryOf(l.Unplaced())
	for _, h := range l.Open {
		free += max(l.free[h], 0)
	}
	return need, need - free
}

// CannotPlace reports whether counting alone shows that no plan places the items
// that are nowhere. False proves nothing.
func (l *Layout) CannotPlace() bool {
	if _, short := l.MemoryShortfall(); short > 0 {
		return true
	}
	// room is each open host's memory without the items that can never leave it.
	room, items := make([]int64, len(l.Hosts)), l.Unplaced()
	for _, h := range l.Open {
		room[h] = l.Hosts[h].Memory
		for _, i := range l.on[h] {
			if l.staysForGood(i) {
				room[h] -= l.Items[i].Memory
			}
		}
	}
	homeless := func(i int) bool {
		return !slices.ContainsFunc(l.Open, func(h int) bool { return l.Items[i].Memory <= room[h] && l.Admits(i, h) })
	}
	return slices.ContainsFunc(items, homeless) || l.tooManyLarge(items, room) || l.tooManyRivals(items)
}

func (l *Layout) staysForGood(i int) bool {
	it := &l.Items[i]
	return it.Start != nowhere && (it.Pinned || it.Cost > l.Budget || l.MaxMoves == 0)
}

// tooManyLarge counts, for the largest sizes, the items of at least that size and the places for them.
func (l *Layout) tooManyLarge(items []int, room []int64) bool {
	const sizesTried = 16
	sizes := make([]int64, len(items))
	for n, i := range items {
		sizes[n] = l.Items[i].Memory
	}
	slices.Sort(sizes)
	for first, tried := len(sizes), 0; first > 0 && sizes[first-1] > 0 && tried < sizesTried; tried++ {
		size, places := sizes[first-1], int64(0)
		first, _ = slices.BinarySearch(sizes, size)
		for _, h := range l.Open {
			places += max(room[h], 0) / size
		}
		if places < int64(len(sizes)-first) {
			return true
		}
	}
	return false
}

// tooManyRivals looks for a hard group with more new members than it has open hosts or zones left.
func (l *Layout) tooManyRivals(items []int) bool {
	if len(l.Groups) == 0 {
		return false
	}
	zones, taken := map[int]bool{}, map[model.Spot]bool{}
	// Members that run on open hosts keep at least as many spots as they have now.
	running, fresh := make([]int, len(l.Groups)), make([]int, len(l.Groups))
	for _, h := range l.Open {
		zones[l.Hosts[h].Zone] = true
		for _, i := range l.on[h] {
			for _, g := range l.Items[i].Apart {
				if spot := l.SpotOf(g, h); !taken[spot] {
					taken[spot], running[g] = true, running[g]+1
				}
			}
		}
	}
	for _, i := range items {
		for _, g := range l.Items[i].Apart {
			fresh[g]++
			spots := len(l.Open)
			if l.Groups[g].ByZone {
				spots = len(zones)
			}
			if running[g]+fresh[g] > spots {
				return true
			}
		}
	}
	return false
}
