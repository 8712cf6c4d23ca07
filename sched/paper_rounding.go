package sched

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/vcsched/vcsched/sched/internal/simplex"
)

// maxRelaxed bounds the items plus hosts of a relaxed program, which has variables for every pair.
const maxRelaxed = 2000

// randomRounding draws each item's host by its shares in the relaxed program,
// where a share of zero counts as epsilon.
func randomRounding(epsilon float64) placer {
	return func(l *layout) error {
		items := l.unplaced()
		if len(items) == 0 {
			return nil
		}
		if n := len(items) + len(l.open); n > maxRelaxed {
			return fmt.Errorf("%s and %s take at most %d new VMs and hosts in all, and this problem has %d; try %s", RRND, RRNZ, maxRelaxed, n, Auto)
		}
		vertex, err := l.relax(items)
		if errors.Is(err, simplex.ErrInfeasible) {
			return nil
		} else if err != nil {
			return err
		}
		for n, i := range items {
			chances := make([]float64, len(l.open))
			for k, share := range vertex.shares[n] {
				if chances[k] = share.busy + share.idle; chances[k] == 0 {
					chances[k] = epsilon
				}
			}
			for l.at[i] == nowhere {
				k, ok := drawIndex(l.random, chances)
				if !ok {
					return nil
				}
				l.put(i, l.open[k])
				chances[k] = 0
			}
		}
		return nil
	}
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
func (l *layout) relax(items []int) (relaxedVertex, error) {
	if _, short := l.memoryShortfall(); short > 0 {
		return relaxedVertex{}, simplex.ErrInfeasible // the simplex method is slow to prove this
	}
	var cpu, load, largestCPU, largestLoad float64
	for _, h := range l.open {
		cpu, load, largestCPU = cpu+l.cpu[h], load+l.load[h], max(largestCPU, l.cpu[h])
	}
	for _, i := range items {
		load, largestLoad = load+l.weight[i], max(largestLoad, l.weight[i])
	}
	bound := l.satisfied
	if largestLoad > 0 {
		bound = min(bound, cpu/load, largestCPU/largestLoad)
	}
	vertex, err := l.relaxAt(items, bound, false)
	if errors.Is(err, simplex.ErrInfeasible) {
		return l.relaxAt(items, bound, true)
	}
	return vertex, err
}

// relaxAt solves the program at a level, or with orBelow as near to it as it can.
func (l *layout) relaxAt(items []int, level float64, orBelow bool) (relaxedVertex, error) {
	cpuUnit, memoryUnit := l.averageHost()
	var program simplex.Program
	var shortfall []simplex.Entry
	// cpuRow notes how much a row changes as the level falls to zero.
	cpuRow := func(row int, load float64) int {
		shortfall = append(shortfall, simplex.Entry{Row: row, Value: load})
		return row
	}
	cpuRows, memoryRows := make([]int, len(l.open)), make([]int, len(l.open))
	for k, h := range l.open {
		running := level * l.load[h] / l.cpu[h]
		cpuRows[k] = cpuRow(program.AtMost(1-running), -running)
		memoryRows[k] = program.AtMost(float64(max(l.free[h], 0)) / memoryUnit)
	}
	type pair struct {
		item, host    int
		whole, memory simplex.Entry
	}
	pairs := make([]pair, 0, len(items)*len(l.open))
	slacks := 2 * len(l.open)
	program.Grow(2*cap(pairs)+slacks, 6*cap(pairs)+slacks)
	for n, i := range items {
		due := level * l.weight[i] / cpuUnit
		whole, served := simplex.Entry{Row: program.Exactly(1), Value: 1}, cpuRow(program.Exactly(due), due)
		for k, h := range l.open {
			if l.fits(i, h) {
				memory := simplex.Entry{Row: memoryRows[k], Value: float64(l.items[i].memory) / memoryUnit}
				program.Variable(0, whole, memory, simplex.Entry{Row: cpuRows[k], Value: 1}, simplex.Entry{Row: served, Value: l.cpu[h] / cpuUnit})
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
	values, err := program.Minimize(l.ctx)
	if err != nil {
		return relaxedVertex{}, err
	}
	vertex := relaxedVertex{level, make([][]relaxedShare, len(items))}
	if orBelow {
		vertex.level *= 1 - values[len(values)-1]
	}
	for n := range items {
		vertex.shares[n] = make([]relaxedShare, len(l.open))
	}
	for n, p := range pairs {
		vertex.shares[p.item][p.host] = relaxedShare{values[n], values[len(pairs)+n]}
	}
	return vertex, nil
}
