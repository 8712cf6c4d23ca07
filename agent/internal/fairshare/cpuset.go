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
	// capacity is what dom0 leaves.
	capacity float64
	room     room
}

// cpus returns the physical CPUs that a domain may use.
func (l *Loop) cpus(g *guest) []int {
	for _, pool := range l.host.Pools {
		if pool.ID != g.Pool {
			continue
		}
		if config := g.details.config; config != nil && len(config.Affinity) > 0 {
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
		own[i], g.rooms = find(l.cpus(g)), g.rooms[:0]
	}
	for _, pool := range l.host.Pools {
		find(pool.CPUs)
	}
	dom0 := l.cpus(l.dom0)
	inside := make([]bool, len(l.sets))
	for _, set := range l.sets {
		for i, other := range l.sets {
			inside[i] = len(other.cpus) > 0 && overlap(other.cpus, set.cpus) == len(other.cpus)
		}
		for i, g := range l.guests {
			if g.running() && inside[own[i]] {
				set.guests, g.rooms = append(set.guests, g), append(g.rooms, &set.room)
			}
		}
		// Xen moves dom0 to an idle CPU if it may, so it counts only where it cannot escape.
		if overlap(dom0, set.cpus) == len(dom0) {
			set.dom0Part = 1
		}
		set.capacity = max(float64(len(set.cpus))-set.dom0Part*l.dom0Load.Recent(), leastCapacity)
	}
	slices.SortStableFunc(l.sets, func(a, b *cpuSet) int { return cmp.Compare(len(a.cpus), len(b.cpus)) })
}

// leastCapacity keeps a busy dom0 from making the host look like it has no CPU at all.
const leastCapacity = 0.1

// capacity is the CPU that the planner may count on. CPUs that dom0 has to
// itself are not part of it. If it has none, its use is taken off instead.
func (l *Loop) capacity() float64 {
	total := 0
	for _, pool := range l.host.Pools {
		total += len(pool.CPUs)
	}
	dom0 := l.cpus(l.dom0)
	shared := len(dom0) == total || slices.ContainsFunc(l.guests, func(g *guest) bool {
		return g.running() && g.details.config != nil && overlap(l.cpus(g), dom0) > 0
	})
	if shared {
		return max(float64(total)-l.dom0Load.Usual(), leastCapacity)
	}
	return float64(total - len(dom0))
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
