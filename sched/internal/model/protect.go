package model

import (
	"math"

	"github.com/vcsched/vcsched/sched/internal/share"
)

// demandsAt gives each VM its demand on its host, with the floor that its class is owed there.
func (c *Cluster) demandsAt(on [][]int) []share.Demand {
	all := make([]share.Demand, len(c.VMs))
	for k := range c.VMs {
		all[k] = c.VMs[k].Demand
	}
	for h := 0; c.Throttles && h < len(on); h++ {
		for _, k := range on[h] {
			all[k] = c.VMs[k].demandAt(c.Hosts[h].Speed)
		}
	}
	if c.Standings == nil {
		return all
	}
	var demands []share.Demand
	var standings []share.Standing
	for h, vms := range on {
		demands, standings = demands[:0], standings[:0]
		for _, k := range vms {
			demands, standings = append(demands, all[k]), append(standings, c.Standings[k])
		}
		share.Protect(c.Hosts[h].CPU, demands, standings)
		for n, k := range vms {
			all[k] = demands[n]
		}
	}
	return all
}

// ClassLevel is the lowest level of any VM among the items, once their classes have
// what they are owed on the given CPU. It is never above LevelOf. It cannot be
// told from a sum of weights, since what a VM is owed depends on its neighbours.
func (m *Model) ClassLevel(items []int, cpu float64) float64 {
	return m.classLevel(items, cpu, math.Inf(1))
}

// ClassLevelOn is ClassLevel on a host, which may throttle them too.
func (m *Model) ClassLevelOn(items []int, h int) float64 {
	return m.classLevel(items, m.CPU[h], m.Hosts[h].Speed)
}

func (m *Model) classLevel(items []int, cpu, speed float64) float64 {
	lowest := m.LevelOf(items, cpu)
	for n := 0; m.Throttles && n < len(items); n++ {
		lowest = min(lowest, m.paceAt(items[n], speed))
	}
	if m.Standings == nil || lowest >= m.Satisfied {
		return lowest
	}
	demands, standings := make([]share.Demand, 0, 64), make([]share.Standing, 0, 64)
	for _, i := range items {
		for _, k := range m.Items[i].VMs {
			demands, standings = append(demands, m.VMs[k].demandAt(speed)), append(standings, m.Standings[k])
		}
	}
	share.Protect(cpu, demands, standings)
	level, _ := share.Fill(cpu, demands)
	for _, d := range demands {
		if gets := d.At(level); gets < d.Ceiling*(1-share.Rounding) {
			lowest = min(lowest, max(gets/d.Rate, m.Starved))
		}
	}
	return lowest
}
