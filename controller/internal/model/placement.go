package model

import (
	"context"
	"errors"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/sched"
)

// Newcomer is a VM to be started.
type Newcomer struct {
	VM      *picture.VM
	Bridges []string
	// Avoid is a host where it has just failed to start.
	Avoid string
}

// Placement is where newcomers go, and what follows.
type Placement struct {
	// Hosts and Yields are in the order of the newcomers.
	Hosts    []string
	Yields   []float64
	MinYield float64
	// Overcommitted is a host whose guarantees would pass its CPU, by Excess cores.
	Overcommitted string
	Excess        float64
	// After is the cluster with the newcomers in it.
	After sched.Problem
}

// Place finds hosts for newcomers without moving anyone, as if the guests that
// gone selects had stopped. A *sched.NoPlacementError says what does not fit.
func Place(ctx context.Context, p *picture.Picture, newcomers []Newcomer, gone func(*picture.VM) bool) (*Placement, error) {
	m := Settled(p)
	if len(m.Hosts) == 0 {
		return nil, &sched.NoPlacementError{Reason: "no host is reporting"}
	}
	if gone != nil {
		next := 0
		m.VMs = slices.DeleteFunc(m.VMs, func(sched.VM) bool { next++; return gone(m.Guests[next-1]) })
	}
	first := len(m.VMs)
	var lacking []string
	for i, newcomer := range newcomers {
		if i == 0 || !slices.Equal(newcomer.Bridges, newcomers[i-1].Bridges) {
			lacking = hostsLacking(p, newcomer.Bridges)
		}
		added := m.add(newcomer.VM, "")
		added.Avoid = lacking
		if newcomer.Avoid != "" {
			added.Avoid = append(slices.Clip(lacking), newcomer.Avoid)
		}
	}
	m.LimitBytes(0)
	lumped := m.Problem
	lumped.VMs = append(lump(m.VMs[:first]), m.VMs[first:]...)
	plan, err := sched.Solve(ctx, lumped, sched.Auto)
	if err = errors.Join(ctx.Err(), err); err != nil {
		return nil, err
	}
	placement := &Placement{MinYield: plan.MinYield, After: m.Problem}
	for i, allocation := range plan.VMs[len(plan.VMs)-len(newcomers):] {
		placement.Hosts, placement.Yields = append(placement.Hosts, allocation.Host), append(placement.Yields, allocation.Yield)
		m.VMs[first+i].Host = allocation.Host
	}
	placement.checkGuarantees(first)
	return placement, nil
}

// lump merges the ordinary VMs of each host. They share one yield and none of
// them moves, so the planner finds the same placement in a fraction of the time.
func lump(pinned []sched.VM) []sched.VM {
	var lumps []sched.VM
	index := map[string]int{}
	for i := range pinned {
		vm := &pinned[i]
		ordinary := vm.Job == "" && vm.Together == "" && len(vm.Apart) == 0 && vm.Allowed == nil && vm.Priority == 0 && vm.Guarantee == 0
		if at, seen := index[vm.Host]; ordinary && seen {
			lumps[at].Need += vm.Need
			lumps[at].Memory += vm.Memory
			continue
		} else if ordinary {
			index[vm.Host] = len(lumps)
		}
		lumps = append(lumps, *vm)
	}
	return lumps
}

func hostsLacking(p *picture.Picture, bridges []string) []string {
	var names []string
	for _, host := range p.Hosts {
		if host.MissingBridge(bridges) != "" {
			names = append(names, host.Name)
		}
	}
	return names
}

// checkGuarantees counts guarantees in full, since a VM may come to need all of its own.
func (placement *Placement) checkGuarantees(first int) {
	promised, adds := map[string]sched.Cores{}, map[string]bool{}
	for i, vm := range placement.After.VMs {
		if vm.Guarantee > 0 {
			promised[vm.Host] += vm.Guarantee
			adds[vm.Host] = adds[vm.Host] || i >= first
		}
	}
	for _, host := range placement.After.Hosts {
		if excess := float64(promised[host.Name] - host.CPU); adds[host.Name] && excess > max(placement.Excess, 1e-9) {
			placement.Overcommitted, placement.Excess = host.Name, excess
		}
	}
}
