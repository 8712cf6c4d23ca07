package sched

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// shrinkIfNeeded plans at full sizes. If that leaves VMs to start or to drain, it plans with the
// running VMs at their least, and if that helps, with the mildest shrinking that helps as much.
func shrinkIfNeeded(p Problem, planner func(Problem) (Plan, error)) (Plan, error) {
	full, err := planner(p)
	if !slices.ContainsFunc(p.VMs, func(v VM) bool { return v.slack() > 0 }) {
		return full, err
	}
	left := p.leftOver(full, err)
	if left == nil {
		return full, err
	}
	tight := p.shrunk(1)
	best, bestErr := planner(tight)
	fewest := p.leftOver(best, bestErr)
	if bestErr != nil || slices.Compare(fewest, left) >= 0 {
		return full, err
	}
	for _, share := range []float64{0.25, 0.5} {
		milder := p.shrunk(share)
		if plan, err := planner(milder); err == nil && slices.Compare(p.leftOver(plan, nil), fewest) <= 0 {
			tight, best = milder, plan
			break
		}
	}
	best.Shrinks = shrinksFor(p, tight, best)
	if err := Check(p, best); err != nil {
		return Plan{}, fmt.Errorf("a plan that shrinks VMs is not safe; please report this as a bug: %w", err)
	}
	return best, nil
}

func (v *VM) slack() Bytes { return v.Memory - cmp.Or(v.MinMemory, v.Memory) }

// leftOver measures what a planner has left undone that memory could help with. Of two results
// the better compares lower, and nil is the best. An error other than a lack of room counts as nil.
func (p Problem) leftOver(plan Plan, err error) []float64 {
	if _, full := errors.AsType[*NoPlacementError](err); full {
		return []float64{maxNumber + 1}
	}
	unplaced := map[string]bool{}
	for _, left := range plan.Unplaced {
		unplaced[left.VM] = true
	}
	var undone []float64 // the priorities of the VMs with no host, and then a 0 for each that is not drained
	for i := range p.VMs {
		if unplaced[p.VMs[i].Name] {
			undone = append(undone, p.VMs[i].priority())
		}
	}
	slices.Sort(undone)
	slices.Reverse(undone)
	for _, stuck := range plan.Stuck {
		if stuck.Why.Kind == HostDrains {
			undone = append(undone, 0)
		}
	}
	return undone
}

// shrunk returns the problem with each running VM less a share of its slack, and no moves for yield.
func (p Problem) shrunk(share float64) Problem {
	down := map[string]bool{"": true}
	for _, h := range p.Hosts {
		down[h.Name] = h.State == Down
	}
	p.VMs, p.Scope = slices.Clone(p.VMs), max(p.Scope, ForRules)
	for i := range p.VMs {
		if v := &p.VMs[i]; !down[v.Host] {
			v.Memory -= min(v.slack(), Bytes(share*float64(v.slack())))
		}
	}
	return p
}

// shrinksFor takes a plan for the tight problem, and gives its VMs back all the memory that no
// arrival needs. Those that lack least come first, so that few stay shrunk.
func shrinksFor(p, tight Problem, plan Plan) []Shrink {
	// spare is a host's free memory after the arrival that leaves it least.
	type pinch struct {
		spare   Bytes
		arrival string
	}
	free, pinches := map[string]Bytes{}, map[string]*pinch{}
	index, visits := map[string]int{}, make([][]string, len(p.VMs))
	for _, h := range p.Hosts {
		free[h.Name] = h.Memory
	}
	for i, v := range tight.VMs {
		index[v.Name], visits[i] = i, []string{v.Host}
		free[v.Host] -= v.Memory
	}
	arrive := func(i int, host string) {
		free[host] -= tight.VMs[i].Memory
		if pinches[host] == nil || free[host] < pinches[host].spare {
			pinches[host] = &pinch{free[host], p.VMs[i].Name}
		}
		if !slices.Contains(visits[i], host) {
			visits[i] = append(visits[i], host)
		}
	}
	moved := make([]bool, len(p.VMs))
	for _, m := range plan.Migrations {
		i := index[m.VM]
		arrive(i, m.To)
		free[m.From] += tight.VMs[i].Memory
		moved[i] = true
	}
	var shrunk []int
	for i, a := range plan.VMs {
		if a.Host != "" && a.Host != p.VMs[i].Host && !moved[i] {
			arrive(i, a.Host)
		}
		if tight.VMs[i].Memory < p.VMs[i].Memory {
			shrunk = append(shrunk, i)
		}
	}

	lacks := func(i int) Bytes { return p.VMs[i].Memory - tight.VMs[i].Memory }
	slices.SortFunc(shrunk, func(i, j int) int {
		return cmp.Or(cmp.Compare(lacks(i), lacks(j)), compareNames(p.VMs[i].Name, p.VMs[j].Name))
	})
	var shrinks []Shrink
	for _, i := range shrunk {
		back, why := lacks(i), Reason{}
		for _, host := range visits[i] {
			if pinch := pinches[host]; pinch != nil && pinch.spare < back {
				back, why = pinch.spare, Reason{Kind: MakesRoom, Host: host, Other: pinch.arrival}
			}
		}
		for _, host := range visits[i] {
			if pinch := pinches[host]; pinch != nil {
				pinch.spare -= back
			}
		}
		if why.Other == p.VMs[i].Name {
			why.Other = "itself"
		}
		if why.Kind != "" {
			shrinks = append(shrinks, Shrink{p.VMs[i].Name, tight.VMs[i].Memory + back, why.String(), why})
		}
	}
	slices.SortFunc(shrinks, func(a, b Shrink) int { return compareNames(a.VM, b.VM) })
	return shrinks
}
