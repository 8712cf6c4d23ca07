package power

import (
	"cmp"
	"context"
	"slices"

	"github.com/vcsched/vcsched/sched"
)

const (
	// spareMemory is the share of memory that stays free, so that VMs can still be moved about.
	spareMemory = 0.05
	// One round rests one host and one in restShare more, and gives up after mostRefusals.
	restShare    = 4
	mostRefusals = 3
	// mostRests bounds the work of a round, and the moves that it queues.
	mostRests = 16
)

// rest picks the hosts that are cheapest to empty, for as long as the others can do without them.
func (r *round) rest(ctx context.Context) (decision Decision, err error) {
	candidates, refusals, memory := r.cheapestFirst(), 0, 0.0
	for _, vm := range r.VMs {
		if !r.cordoned[vm.Host] {
			memory += float64(vm.Memory)
		}
	}
	r.tries++
	for len(candidates) > 0 && refusals < mostRefusals && len(decision.Rest) < min(1+len(r.Hosts)/restShare, mostRests) {
		// After a refusal, each round goes on elsewhere, so that hopeless hosts do not hide the others.
		n := min(refusals, 1) * r.tries % len(candidates)
		hosts := append(slices.Clip(decision.Rest), candidates[n])
		candidates = slices.Delete(candidates, n, n+1)
		if !r.spares(hosts, memory) {
			continue
		}
		moves, emptied, err := r.empty(ctx, hosts)
		if err != nil {
			return Decision{}, err
		}
		if emptied && r.allows(hosts, moves) {
			decision = Decision{Rest: hosts, Moves: moves}
		} else {
			refusals++
		}
	}
	return decision, nil
}

// cheapestFirst lists the hosts that may rest, and all of whose VMs may move.
func (r *round) cheapestFirst() []string {
	cost, held := map[string]sched.Bytes{}, map[string]bool{}
	for _, vm := range r.VMs {
		cost[vm.Host] += cmp.Or(vm.MoveCost, vm.Memory)
		held[vm.Host] = held[vm.Host] || vm.Pinned
	}
	hosts := slices.DeleteFunc(slices.Clone(r.MayRest), func(host string) bool { return held[host] })
	slices.SortStableFunc(hosts, func(a, b string) int { return cmp.Compare(cost[a], cost[b]) })
	return hosts
}

// spares reports whether the other hosts have the memory, and would have kept the wide margin all along.
func (r *round) spares(hosts []string, memory float64) bool {
	others := capacityOf(slices.DeleteFunc(slices.Clone(r.Hosts), func(h sched.Host) bool { return slices.Contains(hosts, h.Name) }))
	return others.hosts > 0 && memory <= (1-spareMemory)*others.memory &&
		!slices.ContainsFunc(r.past, func(o outlook) bool { return !r.keeps(others, wide, o) })
}

// empty plans the drain of some hosts, in which no other VM moves. It succeeds if all their VMs leave
// within the budget and the rules, soft ones too, for hosts that satisfy them with room for a swing.
func (r *round) empty(ctx context.Context, hosts []string) (moves []sched.Migration, emptied bool, err error) {
	if !slices.ContainsFunc(r.VMs, func(vm sched.VM) bool { return slices.Contains(hosts, vm.Host) }) {
		return nil, true, nil
	}
	p := r.Problem
	p.Hosts, p.Scope, p.MaxMoves = slices.Clone(p.Hosts), sched.ForRoom, nil
	for i, h := range p.Hosts {
		if slices.Contains(hosts, h.Name) {
			p.Hosts[i].State = sched.Draining
		}
	}
	p.VMs = r.padded(p.Hosts)
	for i := range p.VMs {
		vm := &p.VMs[i]
		vm.Need, vm.Pinned = max(vm.Need, vm.Guarantee), !slices.Contains(hosts, vm.Host)
		vm.Apart, vm.ApartZones = slices.Concat(vm.Apart, vm.SoftApart), slices.Concat(vm.ApartZones, vm.SoftApartZones)
		vm.SoftApart, vm.SoftApartZones = nil, nil
		if slices.Contains(vm.Prefer, vm.Host) && !vm.Pinned {
			vm.Avoid = slices.Clone(vm.Avoid)
			for _, h := range p.Hosts {
				if !slices.Contains(vm.Prefer, h.Name) {
					vm.Avoid = append(vm.Avoid, h.Name)
				}
			}
		}
	}
	plan, err := sched.Solve(ctx, p, sched.Auto)
	if err != nil {
		return nil, false, err
	}
	targets := map[string]bool{}
	for _, m := range plan.Migrations {
		targets[m.To] = true
	}
	emptied = !slices.ContainsFunc(plan.VMs, func(vm sched.Allocation) bool {
		return slices.Contains(hosts, vm.Host) || targets[vm.Host] && vm.Yield < 1
	})
	return plan.Migrations, emptied, nil
}
