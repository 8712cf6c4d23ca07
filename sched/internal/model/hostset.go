package model

import (
	"iter"
	"math/bits"
	"slices"
)

// A HostSet is a set of hosts that never changes. Nil is the empty set.
type HostSet []uint64

// NewHostSet returns the members, or with inverted all others, of so many hosts.
func NewHostSet(hosts int, members []int, inverted bool) HostSet {
	s := make(HostSet, hosts/64+1)
	for _, h := range members {
		s[h/64] |= 1 << (h % 64)
	}
	if inverted {
		for n := range s {
			s[n] = ^s[n]
		}
	}
	return s
}

// Has reports whether h is in the set.
func (s HostSet) Has(h int) bool { return s != nil && s[h/64]>>(h%64)&1 != 0 }

// Union may return one of its arguments.
func (s HostSet) Union(t HostSet) HostSet {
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

// fewHosts is the most that FewOthers lists.
const fewHosts = 64

// FewOthers lists those of so many hosts that are not in the set, if they are few among many. Otherwise it returns nil.
func (s HostSet) FewOthers(hosts int) (others []int) {
	if hosts <= fewHosts {
		return nil
	}
	for h := range s.Others(hosts) {
		if others = append(others, h); len(others) > fewHosts {
			return nil
		}
	}
	return others
}

// Others yields those of so many hosts that are not in the set. For a nil set it yields none.
func (s HostSet) Others(hosts int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for n, word := range s {
			for absent := ^word; absent != 0; absent &= absent - 1 {
				if h := 64*n + bits.TrailingZeros64(absent); h >= hosts || !yield(h) {
					return
				}
			}
		}
	}
}

// Count is how many of so many hosts are in the set.
func (s HostSet) Count(hosts int) (members int) {
	for n, word := range s {
		members += bits.OnesCount64(word & (1<<min(hosts-64*n, 64) - 1))
	}
	return members
}
