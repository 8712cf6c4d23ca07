package sched

import (
	"fmt"
	"math"
	"slices"
)

// A model is a cluster as the planners see it: items to put on hosts.
type model struct {
	*cluster
	items []item
	// cpu is each host's capacity, kept above zero so that it can divide.
	cpu []float64
	// open lists the hosts that take VMs.
	open []int
	// split lists, for each together group that is not whole, its items.
	split [][]int
	// groups names the apart groups.
	groups []string
	// budget and maxMoves are the limits, and are huge where there are none.
	budget   Bytes
	maxMoves int
	// plain is true if no VM has a priority or a guarantee. Level then means yield.
	plain bool
	// satisfied is the level at which every VM has all that it needs. Below the
	// level starved, only guarantees matter.
	satisfied, starved float64
}

// An item is what a planner moves: one VM, or those VMs of a together group
// that start on one host.
type item struct {
	// vms indexes cluster.vms.
	vms          []int
	need         float64
	memory, cost Bytes
	start        int
	// pinned items never move. Fixed ones do not move for the sake of yield.
	pinned, fixed bool
	// misplaced items start on a host that is draining or not allowed.
	misplaced bool
	// apart indexes model.groups, in order.
	apart []int
	// barred holds the hosts to which the item may not go.
	barred hostSet
}

const unlimited = math.MaxInt64 / 2

func newModel(c *cluster) (*model, error) {
	m := &model{cluster: c, budget: unlimited, maxMoves: math.MaxInt32, plain: true, satisfied: 1, starved: 1e-3}
	if limit := c.problem.MaxMoves; limit != nil {
		m.maxMoves = min(*limit, m.maxMoves)
	}
	if limit := c.problem.Budget; limit != nil {
		m.budget = min(*limit, m.budget)
	}
	if m.budget == 0 {
		m.maxMoves = 0
	}
	for h, host := range c.hosts {
		m.cpu = append(m.cpu, max(float64(host.CPU), 1e-9))
		if host.State == Up {
			m.open = append(m.open, h)
		}
	}
	for _, v := range c.vms {
		if d := v.demand; d.floor > 0 || d.rate != d.ceiling {
			m.plain = false
			m.satisfied = max(m.satisfied, d.ceiling/d.rate)
			m.starved = min(m.starved, 1e-3*d.ceiling/d.rate)
		}
	}
	m.bundle()
	return m, m.addRules()
}

// bundle makes the items.
func (m *model) bundle() {
	type key struct {
		group string
		host  int
	}
	bundles, groupIndex := map[key]int{}, map[string]int{}
	var groups [][]int
	singles := make([]int, len(m.vms))
	m.items = make([]item, 0, len(m.vms))
	for k, v := range m.vms {
		singles[k] = k
		i, ok := 0, false
		if v.Together != "" {
			i, ok = bundles[key{v.Together, v.start}]
		}
		if ok {
			m.items[i].vms = append(m.items[i].vms, k)
		} else {
			i = len(m.items)
			m.items = append(m.items, item{vms: singles[k : k+1 : k+1], start: v.start})
		}
		if !ok && v.Together != "" {
			bundles[key{v.Together, v.start}] = i
			if _, ok := groupIndex[v.Together]; !ok {
				groupIndex[v.Together] = len(groups)
				groups = append(groups, nil)
			}
			groups[groupIndex[v.Together]] = append(groups[groupIndex[v.Together]], i)
		}
		it := &m.items[i]
		it.need += float64(v.Need)
		it.memory += v.Memory
		if v.start != nowhere {
			it.cost += v.moveCost()
			it.pinned = it.pinned || v.Pinned
			it.fixed = it.pinned || it.cost > m.budget || len(it.vms) > m.maxMoves
		}
	}
	for _, items := range groups {
		if len(items) > 1 {
			m.split = append(m.split, items)
			for _, i := range items {
				m.items[i].fixed = true
			}
		}
	}
}

// addRules gives each item the rules of all its VMs.
func (m *model) addRules() error {
	sets, groupIndex := newHostSets(m.cluster), map[string]int{}
	type pair struct{ together, apart string }
	members := map[pair]string{}
	for i := range m.items {
		it := &m.items[i]
		it.misplaced = it.start != nowhere && m.hosts[it.start].State == Draining
		for _, k := range it.vms {
			v := m.vms[k]
			outside := sets.allBut(v.Allowed)
			it.misplaced = it.misplaced || it.start != nowhere && outside.has(it.start)
			it.barred = it.barred.union(outside).union(sets.of(v.Avoid))
			if v.Pinned && v.Host != "" && v.start == nowhere {
				it.barred = sets.allBut([]string{v.Host})
			}
			names := slices.Clone(v.Apart)
			slices.Sort(names)
			for _, name := range names {
				if v.Together != "" {
					if other, ok := members[pair{v.Together, name}]; ok && other != v.Name {
						return fmt.Errorf("VMs %q and %q must be both together (group %q) and apart (group %q)", other, v.Name, v.Together, name)
					}
					members[pair{v.Together, name}] = v.Name
				}
				if _, ok := groupIndex[name]; !ok {
					groupIndex[name] = len(m.groups)
					m.groups = append(m.groups, name)
				}
				it.apart = append(it.apart, groupIndex[name])
			}
		}
		slices.Sort(it.apart)
	}
	return nil
}

// admits reports whether the host's state and the item's lists let it arrive.
func (m *model) admits(i, h int) bool {
	return m.hosts[h].State == Up && !m.items[i].barred.has(h)
}

// sharedGroup returns an apart group that holds both items, or -1.
func (m *model) sharedGroup(i, j int) int {
	a, b := m.items[i].apart, m.items[j].apart
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0] == b[0]:
			return a[0]
		case a[0] < b[0]:
			a = a[1:]
		default:
			b = b[1:]
		}
	}
	return -1
}

// name is the name of the item's first VM.
func (m *model) name(i int) string { return m.vms[m.items[i].vms[0]].Name }
