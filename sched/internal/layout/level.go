package layout

import (
	"math"
	"slices"
)

// WeighAt makes the weights and loads exact for a level.
func (l *Layout) WeighAt(level float64) {
	if l.Plain {
		return
	}
	clear(l.load)
	for i, h := range l.at {
		l.weight[i] = l.WeightAt(i, level)
		if h != nowhere {
			l.load[h] += l.weight[i]
		}
	}
}

// Level is above satisfied on a host with CPU to spare.
func (l *Layout) Level(h int) float64 {
	if l.Plain {
		return l.CPU[h] / l.load[h]
	}
	return l.LevelOf(l.on[h], l.CPU[h])
}

// LowestLevel is the level of the worst host, up to satisfied.
func (l *Layout) LowestLevel() float64 {
	lowest := math.Inf(1)
	for h := range l.Hosts {
		lowest = min(lowest, l.Level(h))
	}
	return min(lowest, l.Satisfied)
}

// SortedLevels lists the hosts' levels up to satisfied, lowest first.
func (l *Layout) SortedLevels() []float64 {
	levels := make([]float64, len(l.Hosts))
	for h := range levels {
		levels[h] = min(l.Level(h), l.Satisfied)
	}
	slices.Sort(levels)
	return levels
}

// LowestLevelOf is the level of the worst host that runs one of the items.
func (l *Layout) LowestLevelOf(items []int) float64 {
	seen, lowest := make([]bool, len(l.Hosts)), math.Inf(1)
	for _, i := range items {
		if h := l.at[i]; !seen[h] {
			seen[h], lowest = true, min(lowest, l.Level(h))
		}
	}
	return lowest
}

// LevelBound is the level that all items would reach if the hosts were one.
func (l *Layout) LevelBound() float64 {
	all, cpu := make([]int, len(l.Items)), 0.0
	for i := range all {
		all[i] = i
	}
	for h, host := range l.Hosts {
		if host.Open || len(l.on[h]) > 0 {
			cpu += l.CPU[h]
		}
	}
	if len(all) == 0 || cpu == 0 {
		return l.Satisfied
	}
	return min(l.LevelOf(all, cpu), l.Satisfied)
}
