package layout

import (
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/model"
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
	if l.Plain && !l.Throttles && (!l.byClass || l.load[h] <= l.CPU[h]) {
		return l.CPU[h] / l.load[h]
	}
	return l.LevelWith(l.on[h], h)
}

// LevelWith is the level that h would have with just these items.
func (l *Layout) LevelWith(items []int, h int) float64 {
	if l.byClass {
		return l.ClassLevelOn(items, h)
	}
	level := l.LevelOf(items, l.CPU[h])
	for n := 0; l.Throttles && n < len(items); n++ {
		if !l.Items[items[n]].Fixed {
			level = min(level, l.Pace(items[n], h))
		}
	}
	return level
}

// RequirePace makes the layout refuse to put an item where its pace is below a level. Zero lifts that.
func (l *Layout) RequirePace(level float64) { l.leastPace = level }

// TooSlow reports whether the item's pace on h is below the one required.
func (l *Layout) TooSlow(i, h int) bool {
	return l.Throttles && !model.Reaches(l.Pace(i, h), l.leastPace)
}

// LevelAfter is the level of h once one item has left and another has come. Either may be nowhere.
func (l *Layout) LevelAfter(h, leaving, coming int) float64 {
	items := make([]int, 0, 64)
	for _, i := range l.on[h] {
		if i != leaving {
			items = append(items, i)
		}
	}
	if coming != nowhere {
		items = append(items, coming)
	}
	return l.LevelWith(items, h)
}

// CountClasses says whether levels are class levels from now on, if those can
// differ. Loads then only bound the levels, so searches that rely on them must be over.
func (l *Layout) CountClasses(count bool) { l.byClass = count && l.Refined() }

// ByClass reports whether levels are class levels.
func (l *Layout) ByClass() bool { return l.byClass }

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

// LevelBound is the level that all items would reach if the hosts were one, as far as their speeds allow.
func (l *Layout) LevelBound() float64 {
	all, cpu := make([]int, len(l.Items)), 0.0
	for i := range all {
		all[i] = i
	}
	counts := func(h int) bool { return l.Hosts[h].Open || len(l.on[h]) > 0 }
	for h := range l.Hosts {
		if counts(h) {
			cpu += l.CPU[h]
		}
	}
	if len(all) == 0 || cpu == 0 {
		return l.Satisfied
	}
	bound := min(l.LevelOf(all, cpu), l.Satisfied)
	if l.Plain {
		bound = min(bound, l.SpeedBound(func(int) bool { return true }, counts))
	}
	return bound
}
