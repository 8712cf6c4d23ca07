package model

import "github.com/vcsched/vcsched/sched/internal/share"

// WeightAt is the item's CPU at a level, divided by that level. So a host
// reaches the level exactly if its items' weights add up to at most its CPU
// divided by the level. In a plain model the weight is the need.
//
// Beyond the range from starved to satisfied the weight stays the same, so that
// levels also rank hosts that have CPU to spare or cannot meet their guarantees.
func (m *Model) WeightAt(i int, level float64) float64 {
	if m.Plain {
		return m.Items[i].Need
	}
	level = min(max(level, m.Starved), m.Satisfied)
	cpu := 0.0
	for _, k := range m.Items[i].VMs {
		cpu += m.VMs[k].Demand.At(level)
	}
	return cpu / level
}

// LevelOf is the level that the items reach together on the given CPU.
func (m *Model) LevelOf(items []int, cpu float64) float64 {
	level := 1.0
	if !m.Plain {
		demands := make([]share.Demand, 0, 64)
		for _, i := range items {
			for _, k := range m.Items[i].VMs {
				demands = append(demands, m.VMs[k].Demand)
			}
		}
		level, _ = share.Fill(cpu, demands)
	}
	load := 0.0
	for _, i := range items {
		load += m.WeightAt(i, level)
	}
	return cpu / load
}

// Reaches reports whether a level is at the target, but for rounding.
func Reaches(level, target float64) bool { return level >= target*(1-1e-9) }

// LeastGain is the least rise of the lowest level that is worth a migration.
// Without one, rounds under steady needs could go on finding crumbs.
func (m *Model) LeastGain(level float64) float64 { return max(m.MinGain, level*5e-3) }

// LeastLaterGain is the same for a host that is not the worst.
func (m *Model) LeastLaterGain(level float64) float64 { return max(m.MinGain, level*1e-2) }
