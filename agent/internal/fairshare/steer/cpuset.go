package steer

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
	// blind is set where Xen ignores weights.
	blind bool

	// The rest is as of the last division.

	// reserved is the CPU that no probe may take, and guaranteed the part of it that guarantees hold.
	reserved, guaranteed float64
	// promised is set if a guest has a guarantee, in use or not.
	promised bool
	// short counts the guests that get less than they need.
	short int
	// heaviest is the highest weight that the operator has given a guest.
	heaviest uint16
	// givingWay is set while only lower caps on its neighbours can give a guest what it is owed.
	givingWay bool
	// scarce is set then, and while a service is short. A probe would show little, and lengthen a queue.
	scarce bool

	// probed is the CPU that probes have taken, and closed is set once no more may start in this step.
	probed float64
	closed bool
}

// findSets lists the sets of CPUs that guests compete for, smallest first.
func (s *State) findSets() {
	s.sets = s.sets[:0]
	find := func(cpus []int) int {
		i := slices.IndexFunc(s.sets, func(set *cpuSet) bool { return slices.Equal(set.cpus, cpus) })
		if i < 0 {
			i, s.sets = len(s.sets), append(s.sets, &cpuSet{cpus: cpus})
		}
		return i
	}
	own := make([]int, len(s.guests))
	for i, g := range s.guests {
		own[i], g.sets = find(g.cpus()), g.sets[:0]
	}
	for _, pool := range s.host.Pools {
		find(pool.CPUs)
	}
	for _, set := range s.sets {
		for _, pool := range s.host.Pools {
			if pool.HasCaps() && overlap(set.cpus, pool.CPUs) > 0 {
				set.blind = !pool.HeedsWeights(len(set.cpus))
			}
		}
	}
	dom0 := s.guests[0].cpus()
	inside := make([]bool, len(s.sets))
	for _, set := range s.sets {
		for i, other := range s.sets {
			inside[i] = len(other.cpus) > 0 && overlap(other.cpus, set.cpus) == len(other.cpus)
		}
		for i, g := range s.guests {
			if g.competes() && inside[own[i]] {
				set.guests, g.sets = append(set.guests, g), append(g.sets, set)
			} else if g.Running && i > 0 && inside[own[i]] {
				set.serviceUse += g.estimate().Need
			}
		}
		// Xen moves dom0 to an idle CPU if it may, so it counts only where it cannot escape.
		if overlap(dom0, set.cpus) == len(dom0) {
			set.dom0Part = 1
		}
		set.capacity = max(float64(len(set.cpus))-set.dom0Part*s.dom0Load.Recent()-set.serviceUse, leastCapacity)
	}
	slices.SortStableFunc(s.sets, func(a, b *cpuSet) int { return cmp.Compare(len(a.cpus), len(b.cpus)) })
}

// Capacity is the CPU that the planner may count on. CPUs that dom0 has to
// itself are not part of it. If it has none, its use is taken off instead.
// So is that of the other domains that are part of the host. A sibling thread counts for only part of a core.
func (s *State) Capacity() float64 {
	total := 0
	for _, pool := range s.host.Pools {
		total += len(pool.CPUs)
	}
	dom0 := s.guests[0].cpus()
	shared := len(dom0) == total || slices.ContainsFunc(s.guests, func(g *guest) bool {
		return g.competes() && g.Described && overlap(g.cpus(), dom0) > 0
	})
	taken := float64(len(dom0))
	if shared {
		taken = s.dom0Load.Usual()
	}
	for _, g := range s.guests[1:] {
		if g.Running && g.PartOfHost && (shared || overlap(g.cpus(), dom0) < len(g.cpus())) {
			taken += g.estimate().Smoothed.Mean
		}
	}
	threads := float64(max(1, s.host.ThreadsPerCore))
	return max((float64(total)-taken)*(1+siblingWorth*(threads-1))/threads, leastCapacity)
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
