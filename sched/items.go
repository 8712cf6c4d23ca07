package sched

import (
	"fmt"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/model"
)

// An instance is a cluster made ready for the planners.
type instance struct {
	*cluster
	model *model.Model
	// groups names the apart groups, by the numbers that the items have for them.
	groups []string
}

func newInstance(p *Problem) (*instance, error) {
	c, err := newCluster(p)
	if err != nil {
		return nil, err
	}
	m := model.New(c.numbers)
	m.MinGain, m.Noise, m.MovesForYield, m.MovesForRules = p.MinGain, p.Noise, p.Scope == ForYield, p.Scope != ForRoom
	if p.MaxMoves != nil {
		m.MaxMoves = min(*p.MaxMoves, m.MaxMoves)
	}
	if p.Budget != nil {
		m.Budget = min(int64(*p.Budget), m.Budget)
	}
	if m.Budget == 0 {
		m.MaxMoves = 0
	}
	in := &instance{cluster: c, model: m}
	in.bundle()
	return in, in.addRules()
}

// bundle makes the items. The parts of a together group that is split are fixed:
// they move only to be gathered.
func (in *instance) bundle() {
	type key struct {
		group string
		host  int
	}
	m, bundles, groupIndex := in.model, map[key]int{}, map[string]int{}
	var groups [][]int
	singles := make([]int, len(in.vms))
	m.Items = make([]model.Item, 0, len(in.vms))
	for k, v := range in.vms {
		singles[k] = k
		i, ok := 0, false
		if v.Together != "" {
			i, ok = bundles[key{v.Together, v.start}]
		}
		if ok {
			m.Items[i].VMs = append(m.Items[i].VMs, k)
		} else {
			i = len(m.Items)
			m.Items = append(m.Items, model.Item{VMs: singles[k : k+1 : k+1], Start: v.start})
		}
		if !ok && v.Together != "" {
			bundles[key{v.Together, v.start}] = i
			if _, ok := groupIndex[v.Together]; !ok {
				groupIndex[v.Together] = len(groups)
				groups = append(groups, nil)
			}
			groups[groupIndex[v.Together]] = append(groups[groupIndex[v.Together]], i)
		}
		it := &m.Items[i]
		it.Need += float64(v.Need)
		it.Memory += int64(v.Memory)
		if v.start != nowhere {
			it.Cost += int64(v.moveCost())
			it.Pinned = it.Pinned || v.Pinned
			it.Fixed = it.Pinned || it.Cost > m.Budget || len(it.VMs) > m.MaxMoves
		}
	}
	for _, items := range groups {
		if len(items) > 1 {
			m.Split = append(m.Split, items)
			for _, i := range items {
				m.Items[i].Fixed = true
			}
		}
	}
}

// addRules gives each item the rules of all its VMs.
func (in *instance) addRules() error {
	sets, numbers := hostSets{in.cluster, map[listIdentity]model.HostSet{}}, map[groupKey]int{}
	none := &model.Rules{}
	for i := range in.model.Items {
		it := &in.model.Items[i]
		if it.Rules = none; slices.ContainsFunc(it.VMs, func(k int) bool { return in.vms[k].ruled() }) {
			it.Rules = &model.Rules{}
		}
		it.Misplaced = it.Start != nowhere && in.hosts[it.Start].State == Draining
		for _, k := range it.VMs {
			v := in.vms[k]
			outside := sets.allBut(v.Allowed)
			it.Misplaced = it.Misplaced || it.Start != nowhere && outside.Has(it.Start) && in.model.MovesForRules
			it.Barred = it.Barred.Union(outside).Union(sets.of(v.Avoid))
			it.Unwanted = it.Unwanted.Union(sets.allBut(v.Prefer))
			if v.pinnedToDownHost() {
				it.Barred = sets.allBut([]string{v.Host})
			}
			it.Apart = in.number(it.Apart, v.Apart, model.Group{}, numbers)
			it.Zoned = in.number(it.Zoned, v.ApartZones, model.Group{ByZone: true}, numbers)
			it.Soft = in.number(it.Soft, v.SoftApart, model.Group{Soft: true}, numbers)
			it.Soft = in.number(it.Soft, v.SoftApartZones, model.Group{ByZone: true, Soft: true}, numbers)
		}
		if slices.ContainsFunc(it.VMs, func(k int) bool { return len(in.vms[k].Allowed) > 0 }) {
			it.Choices = it.Barred.FewOthers(len(in.hosts))
		}
		// A plan that makes no moves for rules does not bring a VM back to the hosts that it prefers.
		if it.Start != nowhere && it.Unwanted.Has(it.Start) && !it.Misplaced && !in.model.MovesForRules {
			it.Unwanted = nil
		}
		it.Expendable = !slices.ContainsFunc(it.VMs, func(k int) bool { return !in.vms[k].Expendable })
		it.Apart = append(it.Apart, it.Zoned...)
		slices.Sort(it.Apart)
	}
	return in.checkContradictions()
}

type groupKey struct {
	name string
	kind model.Group
}

// number adds the named groups of one kind to a list, once each, and gives numbers to those that are new.
func (in *instance) number(list []int, names []string, kind model.Group, numbers map[groupKey]int) []int {
	if len(names) > 1 {
		names = slices.Sorted(slices.Values(names))
	}
	for _, name := range names {
		g, known := numbers[groupKey{name, kind}]
		if !known {
			g = len(in.groups)
			numbers[groupKey{name, kind}] = g
			in.groups, in.model.Groups = append(in.groups, name), append(in.model.Groups, kind)
		}
		if !slices.Contains(list, g) {
			list = append(list, g)
		}
	}
	return list
}

func (in *instance) checkContradictions() error {
	type pair struct {
		together, apart string
		byZone          int
	}
	members := map[pair]string{}
	for _, v := range in.vms {
		if v.Together == "" {
			continue
		}
		for byZone, names := range [][]string{v.Apart, v.ApartZones} {
			for _, name := range slices.Sorted(slices.Values(names)) {
				key := pair{v.Together, name, byZone}
				if other, ok := members[key]; ok && other != v.Name {
					return fmt.Errorf("VMs %q and %q must be both together (group %q) and apart (group %q)", other, v.Name, v.Together, name)
				}
				members[key] = v.Name
			}
		}
	}
	return nil
}

func (v vm) ruled() bool {
	return v.pinnedToDownHost() || len(v.Allowed)+len(v.Avoid)+len(v.Prefer)+len(v.Apart)+len(v.ApartZones)+len(v.SoftApart)+len(v.SoftApartZones) > 0
}

func (v vm) pinnedToDownHost() bool { return v.Pinned && v.Host != "" && v.start == nowhere }

// first is the item's first VM, whose name stands for it.
func (in *instance) first(i int) vm { return in.vms[in.model.Items[i].VMs[0]] }

// together names the item's group, if it has several VMs.
func (in *instance) together(i int) string {
	if len(in.model.Items[i].VMs) > 1 {
		return in.first(i).Together
	}
	return ""
}

// hostSets turns lists of names into sets, and ignores names that it does not
// know. VMs that share one slice share one set.
type hostSets struct {
	*cluster
	known map[listIdentity]model.HostSet
}

type listIdentity struct {
	first    *string
	length   int
	inverted bool
}

func (s hostSets) of(names []string) model.HostSet { return s.build(names, false) }

// allBut returns the hosts that a list leaves out. An empty list leaves out none.
func (s hostSets) allBut(names []string) model.HostSet { return s.build(names, true) }

func (s hostSets) build(names []string, inverted bool) model.HostSet {
	if len(names) == 0 {
		return nil
	}
	id := listIdentity{&names[0], len(names), inverted}
	if s.known[id] == nil {
		var members []int
		for _, name := range names {
			if h, ok := s.hostIndex[name]; ok {
				members = append(members, h)
			}
		}
		s.known[id] = model.NewHostSet(len(s.hosts), members, inverted)
	}
	return s.known[id]
}
