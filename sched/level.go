package sched

import (
	"math"
	"slices"
)

// weightAt is the item's CPU at a level, divided by that level. So a host
// reaches the level exactly if its items' weights add up to at most its CPU
// divided by the level. In a plain model the weight is the need.
//
// Beyond the range from starved to satisfied the weight stays the same, so that
// levels also rank hosts that have CPU to spare or cannot meet their guarantees.
func (m *model) weightAt(i int, level float64) float64 {
	if m.plain {
		return m.items[i].need
	}
	level = min(max(level, m.starved), m.satisfied)
	cpu := 0.0
	for _, k := range m.items[i].vms {
		cpu += m.vms[k].demand.at(level)
	}
	return cpu / level
}

// levelOf is the level that the items reach together on the given CPU.
func (m *model) levelOf(items []int, cpu float64) float64 {
	level := 1.0
	if !m.plain {
		demands := make([]demand, 0, 64)
		for _, i := range items {
			for _, k := range m.items[i].vms {
				demands = append(demands, m.vms[k].demand)
			}
		}
		level, _ = fill(cpu, demands)
	}
	load := 0.0
	for _, i := range items {
		load += m.weightAt(i, level)
	}
	return cpu / load
}

// weighAt makes the weights and loads exact for a level.
func (l *layout) weighAt(level float64) {
	if l.plain {
		return
	}
	clear(l.load)
	for i, h := range l.at {
		if l.weight[i] = l.weightAt(i, level); h != nowhere {
			l.load[h] += l.weight[i]
		}
	}
}

// level is above satisfied on a host with CPU to spare.
func (l *layout) level(h int) float64 {
	if l.plain {
		return l.cpu[h] / l.load[h]
	}
	return l.levelOf(l.on[h], l.cpu[h])
}

// lowestLevel is the level of the worst host, up to satisfied.
func (l *layout) lowestLevel() float64 {
	lowest := math.Inf(1)
	for h := range l.hosts {
		lowest = min(lowest, l.level(h))
	}
	return min(lowest, l.satisfied)
}

// reaches reports whether a level is at the target, but for rounding.
func reaches(level, target float64) bool { return level >= target*(1-1e-9) }

// sortedLevels lists the hosts' levels up to satisfied, lowest first.
func (l *layout) sortedLevels() []float64 {
	levels := make([]float64, len(l.hosts))
	for h := range levels {
		levels[h] = min(l.level(h), l.satisfied)
	}
	slices.Sort(levels)
	return levels
}

// lowestLevelOf is the level of the worst host that runs one of the items.
func (l *layout) lowestLevelOf(items []int) float64 {
	seen, lowest := make([]bool, len(l.hosts)), math.Inf(1)
	for _, i := range items {
		if h := l.at[i]; !seen[h] {
			seen[h], lowest = true, min(lowest, l.level(h))
		}
	}
	return lowest
}

// leastGain is the least rise of the lowest level that is worth a migration.
// Without one, rounds under steady needs could go on finding crumbs.
func (m *model) leastGain(level float64) float64 { return max(m.problem.MinGain, level*5e-3) }

// leastLaterGain is the same for a host that is not the worst.
func (m *model) leastLaterGain(level float64) float64 { return max(m.problem.MinGain, level*1e-2) }
