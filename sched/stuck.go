package sched

import "github.com/vcsched/vcsched/sched/internal/pack"

// NoPlacementError says that a new VM, or a VM of a host that is down, was not placed.
type NoPlacementError struct {
	// VMs names the VMs that were left over when the others had been packed.
	VMs []string
	// Short is the memory that is missing: in the whole cluster if the VMs pass
	// its total, or else for the first of VMs on the host that comes closest.
	// It is zero if the obstacle is not memory.
	Short Bytes
	// Reason says what did not fit, and by how much.
	Reason string
	// Obstacle is what kept out the first of VMs.
	Obstacle Reason
	// Proved is true if no placement exists within the limits. Otherwise none was found.
	Proved bool
}

func (e *NoPlacementError) Error() string {
	if e.Proved {
		return "no placement exists: " + e.Reason
	}
	return "no placement found: " + e.Reason
}

// noPlacement packs what it can of the items that are nowhere, largest memory
// first, and describes the rest.
func (o outcome) noPlacement(algorithm Algorithm) *NoPlacementError {
	need, short := o.MemoryShortfall()
	items := o.Unplaced()
	rest := pack.FillByMemory(o.Layout, items)
	if len(rest) == 0 {
		obstacle := Reason{Kind: gaveUp, Other: string(algorithm)}
		return &NoPlacementError{VMs: []string{o.first(items[0]).Name}, Reason: obstacle.String(), Obstacle: obstacle}
	}
	e := &NoPlacementError{Obstacle: o.obstacle(rest[0])}
	for _, i := range rest {
		for _, k := range o.Items[i].VMs {
			e.VMs = append(e.VMs, o.vms[k].Name)
		}
	}
	e.Short = e.Obstacle.Bytes - e.Obstacle.Limit
	var total Reason
	if short > 0 && len(items) > 1 {
		e.Short, total = Bytes(short), Reason{Kind: noMemoryInAll, Bytes: Bytes(need), Limit: Bytes(need - short)}
	}
	e.Reason = describeRefusal(e.VMs, e.Obstacle, total)
	return e
}

// stuck lists the VMs for which a drain, a rule or a guarantee is not met.
func (o outcome) stuck(plan Plan) []Stuck {
	split := map[int]bool{}
	for _, parts := range o.Split {
		if o.IsScattered(parts) {
			for _, i := range parts {
				split[i] = true
			}
		}
	}
	known := map[int]bool{}
	saturated := func(g int) bool {
		if _, ok := known[g]; !ok {
			known[g] = o.Saturates(g)
		}
		return known[g]
	}
	var stuck []Stuck
	for i := range o.Items {
		var why, obstacle Reason
		if o.AtFault(i) {
			why = o.reasonFor(i, o.Fault(i))
		}
		if split[i] && (o.MovesForRules || why.Kind != "") {
			obstacle = Reason{Kind: Scattered, Group: o.first(i).Together}
		} else if why.Kind != "" {
			obstacle = o.whyStuck(i, saturated)
		}
		for _, k := range o.Items[i].VMs {
			v := o.vms[k]
			if cpu, due := plan.VMs[v.index].CPU, min(v.Guarantee, v.UsableOn(o.hosts[o.At(i)])); obstacle.Kind != "" {
				stuck = append(stuck, newStuck(v.Name, why, obstacle))
			} else if !atMost(due, cpu) {
				stuck = append(stuck, newStuck(v.Name, Reason{Kind: ShortOfGuarantee, Host: o.hosts[o.At(i)].Name, Need: due, Gets: cpu}, Reason{}))
			}
		}
	}
	return stuck
}

func newStuck(name string, why, obstacle Reason) Stuck {
	return Stuck{name, describeStuck(why, obstacle), why, obstacle}
}

func (o outcome) whyStuck(i int, saturated func(group int) bool) Reason {
	it, others := &o.Items[i], len(o.Open)
	if o.Hosts[o.At(i)].Open {
		others--
	}
	r := Reason{Together: o.together(i)}
	switch {
	case it.Pinned:
		r.Kind = IsPinned
	case it.Cost > o.Budget || o.Budget == 0:
		r.Kind, r.Bytes, r.Limit = OverBudget, Bytes(it.Cost), Bytes(o.Budget)
	case it.Cost > o.Budget-o.Spent():
		r.Kind, r.Bytes, r.Limit = BudgetSpent, Bytes(it.Cost), Bytes(o.Budget-o.Spent())
	case len(it.VMs) > o.MaxMoves-o.Moves():
		r.Kind, r.Count = OverMoveLimit, o.MaxMoves
	case it.Barred == nil && others > 0 && o.ShutOutBy(i, saturated) >= 0:
		return o.rivalsEverywhere(o.ShutOutBy(i, saturated), others)
	default:
		return o.obstacle(i)
	}
	return r
}

// obstacle says why no other host takes the item.
func (o outcome) obstacle(i int) Reason {
	it, hosts, kind := &o.Items[i], o.Open, NoMemory
	for _, k := range it.VMs {
		if v := o.vms[k]; v.pinnedToDownHost() {
			return Reason{Kind: pinnedToDownHost, Other: v.Name, Host: v.Host}
		}
	}
	if it.Fixed && it.Start == nowhere {
		hosts, kind = nil, noMemoryWithGroup
		for j := range o.Items {
			if o.first(j).Together == o.first(i).Together && o.At(j) != nowhere {
				hosts = append(hosts, o.At(j))
			}
		}
	}
	best, others, admitted, group := nowhere, 0, 0, -1
	for _, h := range hosts {
		if h == o.At(i) {
			continue
		}
		others++
		if !o.Admits(i, h) {
			continue
		}
		admitted++
		if j := o.Rival(i, h); j >= 0 {
			group = o.SharedGroup(i, j)
		} else if j := o.ZoneRival(i, h); j >= 0 {
			group = o.SharedZoneGroup(i, j)
		} else if best == nowhere || o.Free(h) > o.Free(best) {
			best = h
		}
	}
	switch {
	case others == 0:
		return Reason{Kind: noHostUp}
	case admitted == 0:
		return Reason{Kind: noHostAllowed}
	case best == nowhere:
		return o.rivalsEverywhere(group, admitted)
	case o.Free(best) >= it.Memory:
		return Reason{Kind: roomTooLate, Host: o.hosts[best].Name}
	}
	r := Reason{Kind: kind, Host: o.hosts[best].Name, Together: o.together(i), Bytes: Bytes(it.Memory), Limit: Bytes(max(o.Free(best), 0))}
	if !it.Fixed && (admitted < others || group >= 0) {
		r.Count = admitted
	}
	return r
}

func (o outcome) rivalsEverywhere(group, hosts int) Reason {
	r := Reason{Kind: RivalsEverywhere, Count: hosts, Group: o.groups[group]}
	if o.Groups[group].ByZone {
		r.Kind = RivalsInEveryZone
	}
	return r
}
