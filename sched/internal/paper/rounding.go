package paper

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/paper/simplex"
)

// maxRelaxed bounds the items plus hosts of a relaxed program, which has variables for every pair.
const maxRelaxed = 2000

// Rounding draws each item's host by its shares in the relaxed program.
type Rounding struct {
	// Epsilon stands for a share of zero.
	Epsilon float64
}

// Place leaves an item nowhere if it finds no placement, and fails if the problem is too large.
func (r Rounding) Place(l *layout.Layout) error {
	items := l.Unplaced()
	if len(items) == 0 {
		return nil
	}
	if n := len(items) + len(l.Open); n > maxRelaxed {
		return fmt.Errorf("rrnd and rrnz take at most %d new VMs and hosts in all, and this problem has %d; try auto", maxRelaxed, n)
	}
	vertex, err := relax(l, items)
	if errors.Is(err, simplex.ErrInfeasible) {
		return nil
	} else if err != nil {
		return err
	}
	for n, i := range items {
		chances := make([]float64, len(l.Open))
		for k, share := range vertex.shares[n] {
			chances[k] = share.busy + share.idle
			if chances[k] == 0 {
				chances[k] = r.Epsilon
			}
		}
		for l.At(i) == nowhere {
			k, ok := drawIndex(l.Random, chances)
			if !ok {
				return nil
			}
			l.Put(i, l.Open[k])
			chances[k] = 0
		}
	}
	return nil
}

// drawIndex picks an index with a chance in proportion to its value, unless all are zero.
func drawIndex(random *rand.Rand, chances []float64) (index int, ok bool) {
	total := 0.0
	for _, chance := range chances {
		total += chance
	}
	rest := random.Float64() * total
	for k, chance := range chances {
		if chance > 0 && rest >= 0 {
			index, ok, rest = k, true, rest-chance
		}
	}
	return index, ok
}

// A relaxedVertex is an optimal vertex of the paper's program without integers.
type relaxedVertex struct {
	level float64
	// shares is indexed by item, then by open host.
	shares [][]relaxedShare
}

// A relaxedShare splits the paper's e into the part that runs, which is its alpha
// as a share of the host, and the rest. So alpha <= e needs no row of its own.
type relaxedShare struct{ busy, idle float64 }

// relax solves the relaxed program for items that are nowhere, on the face where
// they all have one level. The level's column is dense and slows every pivot, so
// it first tries without, at the bound: the paper proves that identical hosts reach it.
func relax(l *layout.Layout, items []int) (relaxedVertex, error) {
	if _, short := l.MemoryShortfall(); short > 0 {
		return relaxedVertex{}, simplex.ErrInfeasible // the simplex method is slow to prove this
	}
	var cpu, load, largestCPU, largestLoad float64
	for _, h := range l.Open {
		cpu, load, largestCPU = cpu+l.CPU[h], load+l.Load(h), max(largestCPU, l.CPU[h])
	}
	for _, i := range items {
		load, largestLoad = load+l.Weight(i), max(largestLoad, l.Weight(i))
	}
	bound := l.Satisfied
	if largestLoad > 0 {
		bound = min(bound, cpu/load, largestCPU/largestLoad)
	}
	vertex, err := relaxAt(l, items, bound, false)
	if errors.Is(err, simplex.ErrInfeasible) {
		return relaxAt(l, items, bound, true)
	}
	return vertex, err
}

// relaxAt solves the program at a level, or with orBelow as near to it as it can.
func relaxAt(l *layout.Layout, items []int, level float64, orBelow bool) (relaxedVertex, error) {
	cpuUnit, memoryUnit := l.AverageHost()
	var program simplex.Program
	var shortfall []simplex.Entry
	// cpuRow notes how much a row changes as the level falls to zero.
	cpuRow := func(row int, load float64) int {
		shortfall = append(shortfall, simplex.Entry{Row: row, Value: load})
		return row
	}
	cpuRows, memoryRows := make([]int, len(l.Open)), make([]int, len(l.Open))
	for k, h := range l.Open {
		running := level * l.Load(h) / l.CPU[h]
		cpuRows[k] = cpuRow(program.AtMost(1-running), -running)
		memoryRows[k] = program.AtMost(float64(max(l.Free(h), 0)) / memoryUnit)
	}
	type pair struct {
		item, host    int
		whole, memory simplex.Entry
	}
	pairs := make([]pair, 0, len(items)*len(l.Open))
	slacks := 2 * len(l.Open)
	program.Grow(2*cap(pairs)+slacks, 6*cap(pairs)+slacks)
	for n, i := range items {
		due := level * l.Weight(i) / cpuUnit
		whole, served := simplex.Entry{Row: program.Exactly(1), Value: 1}, cpuRow(program.Exactly(due), due)
		for k, h := range l.Open {
			if l.Fits(i, h) {
				memory := simplex.Entry{Row: memoryRows[k], Value: float64(l.Items[i].Memory) / memoryUnit}
				program.Variable(0, whole, memory, simplex.Entry{Row: cpuRows[k], Value: 1}, simplex.Entry{Row: served, Value: l.CPU[h] / cpuUnit})
				pairs = append(pairs, pair{n, k, whole, memory})
			}
		}
	}
	for _, p := range pairs {
		program.Variable(0, p.whole, p.memory)
	}
	if orBelow {
		program.Variable(1, append(shortfall, simplex.Entry{Row: program.AtMost(1), Value: 1})...)
	}
	values, err := program.Minimize(l.Context())
	if err != nil {
		return relaxedVertex{}, err
	}
	vertex := relaxedVertex{level, make([][]relaxedShare, len(items))}
	if orBelow {
		vertex.level *= 1 - values[len(values)-1]
	}
	for n := range items {
		vertex.shares[n] = make([]relaxedShare, len(l.Open))
	}
	for n, p := range pairs {
		vertex.shares[p.item][p.host] = relaxedShare{values[n], values[len(pairs)+n]}
	}
	return vertex, nil
}
