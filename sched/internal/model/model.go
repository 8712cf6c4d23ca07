package model

import "math"

// Unlimited is the budget of a problem that has none. Costs can be added to it.
const Unlimited = math.MaxInt64 / 2

// ManyItems is the size above which a round's time matters more than its last 0.1%.
const ManyItems = 2000

// A Model is a cluster as items to put on hosts, within limits.
type Model struct {
	*Cluster
	Items []Item
	// Split lists, for each together group that is not whole, its items.
	Split [][]int
	// Budget and MaxMoves are the limits, and are huge where there are none.
	Budget   int64
	MaxMoves int
	// MinGain and Noise are the problem's.
	MinGain, Noise float64
	// Moves are always made for drains and new items. These say what else is worth one.
	MovesForYield, MovesForRules bool
	// Groups describes the apart groups, by number.
	Groups []Group

	// CPU is each host's capacity, kept above zero so that it can divide.
	CPU []float64
	// Open lists the hosts that take VMs, and openZones has one of them for each zone.
	Open, openZones []int
	// Plain is true if no VM has a priority or a guarantee.
	Plain bool
	// Satisfied is the level at which every VM has all that it needs. Below the
	// level Starved, only guarantees matter.
	Satisfied, Starved float64
}

// An Item is one VM, or several that move as one.
type Item struct {
	// VMs indexes Cluster.VMs.
	VMs  []int
	Need float64
	// Cost is what one move charges to the budget.
	Memory, Cost int64
	Start        int
	// Pinned items never move. Fixed ones do not move for the sake of yield.
	Pinned, Fixed bool
	// Misplaced items start on a host that is draining or not allowed.
	Misplaced bool
	// Expendable items are not started again when their host fails.
	Expendable bool
	*Rules
}

// Rules say where an item may go. The items that have none share one, which keeps a large model small.
type Rules struct {
	// Apart numbers the item's hard groups, in order. Zoned has those of them
	// that go by zone, and Soft has the soft ones.
	Apart, Zoned, Soft []int
	// Barred holds the hosts to which the item may not go.
	Barred HostSet
	// Unwanted holds the hosts that it does not prefer.
	Unwanted HostSet
	// Choices lists the other hosts, if they are few among many. Otherwise it is nil.
	Choices []int
}

// New returns a model with no limits, to which the caller adds the items.
func New(c *Cluster) *Model {
	m := &Model{Cluster: c, Budget: Unlimited, MaxMoves: math.MaxInt32, Plain: true, Satisfied: 1, Starved: 1e-3, MovesForYield: true, MovesForRules: true}
	zoneSeen := make([]bool, len(c.Hosts))
	for h, host := range c.Hosts {
		m.CPU = append(m.CPU, max(host.CPU, 1e-9))
		if host.Open {
			m.Open = append(m.Open, h)
		}
		if host.Open && !zoneSeen[host.Zone] {
			m.openZones, zoneSeen[host.Zone] = append(m.openZones, h), true
		}
	}
	for _, v := range c.VMs {
		if d := v.Demand; d.Floor > 0 || d.Rate != d.Ceiling {
			m.Plain = false
			m.Satisfied = max(m.Satisfied, d.Ceiling/d.Rate)
			m.Starved = min(m.Starved, 1e-3*d.Ceiling/d.Rate)
		}
	}
	return m
}

// ByYield returns a copy of the model in which the level is the lowest yield that
// a host could give, whatever the priorities, guarantees and classes.
func (m *Model) ByYield() *Model {
	plain := *m
	plain.Plain, plain.Satisfied, plain.Starved = true, 1, 1e-3
	return &plain
}

// Admits reports whether the host's state and the item's lists let it arrive.
func (m *Model) Admits(i, h int) bool {
	return m.Hosts[h].Open && !m.Items[i].Barred.Has(h)
}

// AverageHost is the mean size of the hosts that take VMs, and is never zero.
func (m *Model) AverageHost() (cpu, memory float64) {
	for _, h := range m.Open {
		cpu += m.CPU[h]
		memory += float64(m.Hosts[h].Memory)
	}
	n := float64(max(len(m.Open), 1))
	return math.Max(cpu/n, 1e-9), math.Max(memory/n, 1)
}

// MemoryOf adds up the memory of the items.
func (m *Model) MemoryOf(items []int) (memory int64) {
	for _, i := range items {
		memory += m.Items[i].Memory
	}
	return memory
}
