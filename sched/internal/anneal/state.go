package anneal

import (
	"slices"

	"github.com/vcsched/vcsched/sched/internal/model"
)

// A state gives every item a host, and keeps the sums from which its energy follows.
type state struct {
	*space
	at []int
	// on lists the movable items of each host, and slot is an item's place there.
	// Unlike the sums, they follow only the steps that are accepted.
	on   [][]int
	slot []int
	// moved lists the items that migrate, likewise.
	moved []int

	hosts  []hostState
	weight []float64
	// stayed and came count the members of each group at each spot.
	stayed, came []int32
	sums
}

type hostState struct {
	// pressure is the load times perLoad, and is 1 at the target level.
	load, perLoad float64
	free          int64
	arrivals      int
}

type sums struct {
	// excess is the pressure above 1, over all hosts.
	excess float64
	// overflow is the memory that hosts with arrivals lack, and clashes the pairs of rivals that moves bring together.
	overflow int64
	clashes  int
	// faults leaves out the split groups.
	faults, crowding int
	bytes            int64
	migrations       int
}

func newState(sp *space) *state {
	items, spots := len(sp.Items), len(sp.Groups)*len(sp.Hosts)
	return &state{
		space: sp, at: make([]int, items), on: make([][]int, len(sp.Hosts)), slot: make([]int, items),
		hosts: make([]hostState, len(sp.Hosts)), weight: make([]float64, items), stayed: make([]int32, spots), came: make([]int32, spots),
	}
}

// reset puts the items on the given hosts, and weighs them at the target level.
func (s *state) reset(at []int, target float64) {
	s.sums, s.moved = sums{}, s.moved[:0]
	clear(s.stayed)
	clear(s.came)
	for h := range s.hosts {
		s.hosts[h], s.on[h] = hostState{perLoad: target / s.CPU[h], free: s.Hosts[h].Memory}, s.on[h][:0]
	}
	for i, h := range at {
		s.at[i], s.weight[i] = h, s.WeightAt(i, target)
		s.count(i, h, 1)
		if s.canMove[i] {
			s.slot[i], s.on[h] = len(s.on[h]), append(s.on[h], i)
		}
		if s.migrates(i, h) {
			s.moved = append(s.moved, i)
		}
	}
}

func (s *state) migrates(i, h int) bool { return s.Items[i].Start != h && s.Items[i].Start != nowhere }

// shift changes an item's host in the sums.
func (s *state) shift(i, to int) {
	s.count(i, s.at[i], -1)
	s.count(i, to, 1)
	s.at[i] = to
}

// relist makes the lists follow a shift.
func (s *state) relist(i, from, to int) {
	last := s.on[from][len(s.on[from])-1]
	s.on[from][s.slot[i]], s.slot[last] = last, s.slot[i]
	s.on[from] = s.on[from][:len(s.on[from])-1]
	s.slot[i], s.on[to] = len(s.on[to]), append(s.on[to], i)
	if start := s.Items[i].Start; from == start {
		s.moved = append(s.moved, i)
	} else if to == start {
		n := slices.Index(s.moved, i)
		s.moved = slices.Delete(s.moved, n, n+1)
	}
}

// count adds the item to h, or with a sign of -1 takes it off.
func (s *state) count(i, h, sign int) {
	it, host := &s.Items[i], &s.hosts[h]
	if host.free < 0 {
		s.countOverflow(host, -1)
	}
	before := host.excess()
	host.load += float64(sign) * s.weight[i]
	host.free -= int64(sign) * it.Memory
	s.excess += host.excess() - before
	if h != it.Start {
		host.arrivals += sign
		if it.Start != nowhere {
			s.bytes, s.migrations = s.bytes+int64(sign)*it.Cost, s.migrations+sign*len(it.VMs)
		}
	} else if it.Misplaced {
		s.faults += sign * len(it.VMs)
	}
	if host.free < 0 {
		s.countOverflow(host, 1)
	}
	if it.Unwanted.Has(h) {
		s.crowding += sign
	}
	if it.Apart != nil || it.Soft != nil {
		s.countGroups(it, h, sign)
	}
}

func (h *hostState) excess() float64 {
	if excess := h.load*h.perLoad - 1; excess > 0 {
		return excess
	}
	return 0
}

// countOverflow tolerates, as a fault, a host that is overfull through no move of ours.
func (s *state) countOverflow(host *hostState, sign int) {
	if host.arrivals > 0 {
		s.overflow -= int64(sign) * host.free
	} else if s.MovesForRules {
		s.faults += sign
	}
}

func (s *state) countGroups(it *model.Item, h, sign int) {
	// others changes a count, and returns how many it holds beside this item.
	others := func(count *int32) int {
		*count += int32(sign)
		return int(*count) - max(sign, 0)
	}
	for _, g := range it.Apart {
		spot := s.spot(g, h)
		if h != it.Start {
			s.clashes += sign * (others(&s.came[spot]) + int(s.stayed[spot]))
			continue
		}
		s.clashes += sign * int(s.came[spot])
		if others(&s.stayed[spot]) > 0 && s.MovesForRules {
			s.faults += sign
		}
	}
	if s.MovesForRules {
		for _, g := range it.Soft {
			s.crowding += sign * others(&s.came[s.spot(g, h)])
		}
	}
}

// allFaults adds the together groups that are on several hosts.
func (s *state) allFaults() int {
	faults := s.faults
	for _, parts := range s.Split {
		if s.MovesForRules && s.isSplit(parts) {
			faults += len(parts)
		}
	}
	return faults
}

// faultsForGood counts faults that no plan can mend. The state needs a reset afterwards.
func (s *state) faultsForGood() int {
	s.reset(nil, 1)
	for i := range s.Items {
		if start := s.Items[i].Start; start != nowhere && !s.canLeave(i) {
			s.count(i, start, 1)
		}
	}
	faults := s.faults
	for _, parts := range s.Split {
		takesAll := func(h int) bool { return !slices.ContainsFunc(parts, func(i int) bool { return !s.mayEndOn(i, h) }) }
		if s.MovesForRules && !slices.ContainsFunc(parts, func(i int) bool { return s.Items[i].Start != nowhere && takesAll(s.Items[i].Start) }) && !slices.ContainsFunc(s.Open, takesAll) {
			faults += len(parts)
		}
	}
	return faults
}

func (s *state) isSplit(parts []int) bool {
	return slices.ContainsFunc(parts, func(i int) bool { return s.at[i] != s.at[parts[0]] })
}

// level is that of the worst host. Unless the model is plain, it is exact only at the target.
func (s *state) level() float64 {
	level := s.Satisfied
	for h := range s.hosts {
		if load := s.hosts[h].load; load*level > s.CPU[h] {
			level = s.CPU[h] / load
		}
	}
	return level
}

// exactLevel is the level of the worst host of a placement, up to satisfied.
func (sp *space) exactLevel(at []int) float64 {
	level := sp.Satisfied
	for h, items := range model.ByHost(at, len(sp.Hosts)) {
		level = min(level, sp.ClassLevelOn(items, h))
	}
	return level
}
