package model

import (
	"math"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/sched"
)

// Snapshot models the cluster as it is, for a problem file. Only what an operator
// would have to change is pinned, and a silent host is cordoned with its VMs on it.
func Snapshot(p *picture.Picture) sched.Problem {
	m := newModel(p)
	used := map[string]int64{}
	for _, vm := range p.VMs() {
		if vm.Host == nil || vm.Host.Report == nil || vm.Host.Down() {
			continue
		}
		added := m.add(vm, vm.Host.Name)
		added.Pinned = vm.Host.Stale || whyFixed(p, vm) != nil
		added.Avoid = m.Ties.BarredFromMove(vm)
		// It is for people to read and edit.
		added.Need, added.Weight = sched.Cores(thousandths(float64(added.Need))), thousandths(added.Weight)
		added.MoveCost = sched.Bytes((vm.MoveCost() + units.MiB/2) / units.MiB * units.MiB)
		if slack := vm.Shrinkable(); slack > 0 {
			added.MinMemory = min(added.Memory, sched.Bytes((vm.Footprint()-slack+units.MiB-1)/units.MiB*units.MiB))
		}
		used[vm.Host.Name] += vm.Footprint() - vm.Shrinkable()
	}
	for _, host := range p.Hosts {
		if host.Report != nil {
			m.addHost(host, max(host.Capacity()-host.Record.GetIntent().GetReservedMemory(), used[host.Name]))
		}
	}
	for i := range m.Hosts {
		m.Hosts[i].CPU = sched.Cores(thousandths(float64(m.Hosts[i].CPU)))
	}
	reporting := func(names []string) []string {
		return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return p.Host(name).Report == nil })
	}
	for i := range m.VMs {
		vm := &m.VMs[i]
		vm.Prefer = reporting(vm.Prefer)
		if vm.Allowed != nil {
			vm.Allowed = reporting(vm.Allowed)
			vm.Pinned = vm.Pinned || len(vm.Allowed) == 0
		}
	}
	if !p.Settings.GetNPlusOne() {
		m.SpareHosts = 0
	}
	m.LimitBytes(p.BudgetLeft())
	m.ExactNames = m.CheckNames() != nil
	return m.Problem
}

func thousandths(value float64) float64 { return math.Round(value*1000) / 1000 }
