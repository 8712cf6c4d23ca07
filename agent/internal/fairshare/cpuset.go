package fairshare

import (
	"cmp"
	"slices"
)

// cpuSet is a pool, or the part of one that some guests are pinned to.
type cpuSet struct {
	cpus []int
	// guests are the running guests that can use no other CPUs.
	guests []*guest
	// dom0Part is the part of dom0's use that falls on these CPUs.
	dom0Part float64
	// serviceUse is that of the driver, stub and xenstore domains in it.
	serviceUse float64
	// capacity is what those and dom0 leave.
	capacity float64
	// sliced is set under credit, which runs and parks guests for whole time slices.
	sliced bool
	// blind is set where Xen ignores weights.
	blind bool

	// The rest is as of the last division.

	// guaranteed is the CPU that guarantees hold and guests use.
	guaranteed float64
	// protected is the CPU that goes to guests which no probe may take it from.
	protected float64
	// short counts the guests that get less than they need.
	short int
	// uneven is set if some guest is outranked.
	uneven bool
	// givingWay is set while only lower caps on its neighbours can give a guest what it is owed.
	givingWay   bool
	probeWeight float64
	room        room
}

// cpus returns the physical CPUs that a domain may use.
func (l *Loop) cpus(g *guest) []int {
	for _, pool := range l.host.Pools {
		if pool.ID != g.Pool {
			continue
		}
		if config := g.details.Config; config != nil && len(config.Affinity) > 0 {
			pinned := slices.DeleteFunc(slices.Clone(pool.CPUs), func(cpu int) bool { return !slices.Contains(config.Affinity, cpu) })
			if len(pinned) > 0 {
				return pinned
			}
		}
		return pool.CPUs
	}
	return nil
}

// findSets lists the sets of CPUs that guests compete for, smallest first.
func (l *Loop) findSets() {
	l.sets = l.sets[:0]
	find := func(cpus []int) int {
		i := slices.IndexFunc(l.sets, func(s *cpuSet) bool { return slices.Equal(s.cpus, cpus) })
		if i < 0 {
			i, l.sets = len(l.sets), append(l.sets, &cpuSet{cpus: cpus})
		}
		return i
	}
	own := make([]int, len(l.guests))
	for i, g := range l.guests {
		own[i], g.sets = find(l.cpus(g)), g.sets[:0]
	}
	for _, pool := range l.host.Pools {
		find(pool.CPUs)
	}
	for _, set := range l.sets {
		for _, pool := range l.host.Pools {
			if pool.Scheduler == "credit" && overlap(set.cpus, pool.CPUs) > 0 {
				set.sliced, set.blind = true, !pool.HeedsWeights(len(set.cpus))
			}
		}
	}
	dom0 := l.cpus(l.dom0)
	inside := make([]bool, len(l.sets))
	for _, set := range l.sets {
		for i, other := range l.sets {
			inside[i] = len(other.cpus) > 0 && overlap(other.cpus, set.cpus) == len(other.cpus)
		}
		for i, g := range l.guests {
			if g.competes() && inside[own[i]] {
				set.guests, g.sets = append(set.guests, g), append(g.sets, set)
			} else if g.running() && inside[own[i]] {
				set.serviceUse += g.estimate().Need
			}
		}
		// Xen moves dom0 to an idle CPU if it may, so it counts only where it cannot escape.
		if overlap(dom0, set.cpus) == len(dom0) {
			set.dom0Part = 1
		}
		set.capacity = max(float64(len(set.cpus))-set.dom0Part*l.dom0Load.Recent()-set.serviceUse, leastCapacity)
	}
	slices.SortStableFunc(l.sets, func(a, b *cpuSet) int { return cmp.Compare(len(a.cpus), len(b.cpus)) })
}

// leastCapacity keeps a busy dom0 from making the host look like it has no CPU at all.
const leastCapacity = 0.1

// capacity is the CPU that the planner may count on. CPUs that dom0 has to
// itself are not part of it. If it has none, its use is taken off instead.
// So is that of the other domains that are part of the host.
func (l *Loop) capacity() float64 {
	total := 0
	for _, pool := range l.host.Pools {
		total += len(pool.CPUs)
	}
	dom0 := l.cpus(l.dom0)
	shared := len(dom0) == total || slices.ContainsFunc(l.guests, func(g *guest) bool {
		return g.competes() && g.details.Config != nil && overlap(l.cpus(g), dom0) > 0
	})
	taken := float64(len(dom0))
	if shared {
		taken = l.dom0Load.Usual()
	}
	for _, g := range l.guests {
		if g.running() && g.partOfHost() && (shared || overlap(l.cpus(g), dom0) < len(l.cpus(g))) {
			taken += g.estimate().Smoothed.Mean
		}
	}
	return max(float64(total)-taken, leastCapacity)
}

// overlap counts the CPUs in both of two rising lists.
func overlap(a, b []int) (n int) {
	if len(a) > 0 && len(a) == len(b) && &a[0] == &b[0] {
		return len(a)
	}
	for _, cpu := range a {
		if _, found := slices.BinarySearch(b, cpu); found {
			n++
		}
	}
	return n
}
