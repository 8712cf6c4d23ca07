package paper

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
)

// Greedy tries the hosts for each item from the least loaded up.
type Greedy struct {
	// Sorted takes the items by falling memory.
	Sorted bool
	// Attempts is how many hosts may have been tried for backtracking to go on.
	Attempts int
}

// Place leaves an item nowhere if it finds no placement. It never fails.
func (g Greedy) Place(l *layout.Layout) error {
	items := l.Unplaced()
	if g.Sorted {
		slices.SortStableFunc(items, func(i, j int) int { return cmp.Compare(l.Items[j].Memory, l.Items[i].Memory) })
	}
	search := greedySearch{Layout: l, attempts: g.Attempts, usage: make([]float64, len(l.Hosts))}
	for h := range l.Hosts {
		search.usage[h] = l.Load(h) / l.CPU[h]
	}
	search.placeAll(items)
	return nil
}

type greedySearch struct {
	*layout.Layout
	attempts int
	// usage is each host's load for its size. Backtracking restores it to the last
	// bit, which it does not do for the layout's loads.
	usage []float64
}

func (s *greedySearch) placeAll(items []int) bool {
	if len(items) == 0 {
		return true
	}
	i, mark := items[0], s.Mark()
	for h := s.nextHost(i, nowhere); h != nowhere && !s.Cancelled(); h = s.nextHost(i, h) {
		if !s.Put(i, h) {
			continue
		}
		usage := s.usage[h]
		s.usage[h] += s.Weight(i) / s.CPU[h]
		if s.placeAll(items[1:]) {
			return true
		}
		s.usage[h] = usage
		s.Undo(mark)
		if s.attempts <= 0 {
			break
		}
	}
	return false
}

// nextHost returns the first host ranked after the given one that has the memory
// for the item. It charges an attempt for that host, and for each that it passes.
func (s *greedySearch) nextHost(i, after int) int {
	next := nowhere
	between := func(h int) bool {
		return (next == nowhere || s.ranksBefore(h, next)) && (after == nowhere || s.ranksBefore(after, h))
	}
	for _, h := range s.Open {
		if between(h) && s.Fits(i, h) {
			next = h
		}
	}
	if s.attempts > 0 {
		for _, h := range s.Open {
			if h == next || between(h) {
				s.attempts--
			}
		}
	}
	return next
}

func (s *greedySearch) ranksBefore(a, b int) bool {
	return s.usage[a] < s.usage[b] || s.usage[a] == s.usage[b] && a < b
}
