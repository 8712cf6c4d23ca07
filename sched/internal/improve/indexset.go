package improve

import "slices"

// An indexSet holds small numbers, and lists them in no order.
type indexSet struct{ members, place []int }

func newIndexSet(n int) indexSet { return indexSet{place: slices.Repeat([]int{-1}, n)} }

func (s *indexSet) set(x int, in bool) {
	switch n := s.place[x]; {
	case in && n < 0:
		s.place[x], s.members = len(s.members), append(s.members, x)
	case !in && n >= 0:
		last := s.members[len(s.members)-1]
		s.members[n], s.place[last] = last, n
		s.members, s.place[x] = s.members[:len(s.members)-1], -1
	}
}
