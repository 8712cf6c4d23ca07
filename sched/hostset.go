package sched

import "slices"

// A hostSet is a set of host indexes that never changes. Nil is the empty set.
type hostSet []uint64

func (s hostSet) has(h int) bool { return s != nil && s[h/64]>>(h%64)&1 != 0 }

func (s hostSet) union(t hostSet) hostSet {
	if s == nil {
		return t
	}
	if t == nil {
		return s
	}
	u := slices.Clone(s)
	for n := range u {
		u[n] |= t[n]
	}
	return u
}

// hostSets turns lists of names into sets, and ignores names that it does not
// know. VMs that share one slice share one set.
type hostSets struct {
	*cluster
	known map[listIdentity]hostSet
}

type listIdentity struct {
	first    *string
	length   int
	inverted bool
}

func newHostSets(c *cluster) hostSets { return hostSets{c, map[listIdentity]hostSet{}} }

func (s hostSets) of(names []string) hostSet { return s.build(names, false) }

// allBut returns the hosts that a list leaves out. An empty list leaves out none.
func (s hostSets) allBut(names []string) hostSet { return s.build(names, true) }

func (s hostSets) build(names []string, inverted bool) hostSet {
	if len(names) == 0 {
		return nil
	}
	id := listIdentity{&names[0], len(names), inverted}
	if set, ok := s.known[id]; ok {
		return set
	}
	set := make(hostSet, len(s.hosts)/64+1)
	for _, name := range names {
		if h, ok := s.hostIndex[name]; ok {
			set[h/64] |= 1 << (h % 64)
		}
	}
	if inverted {
		for n := range set {
			set[n] = ^set[n]
		}
	}
	s.known[id] = set
	return set
}
