package sched

import (
	"cmp"
	"slices"
)

// greedy tries the hosts for each item from the least loaded up.
type greedy struct {
	sorted bool
	// attempts is how many hosts may have been tried for backtracking to go on.
	attempts int
}

func (g greedy) place(l *layout) error {
	items := l.unplaced()
	if g.sorted {
		slices.SortStableFunc(items, func(i, j int) int { return cmp.Compare(l.items[j].memory, l.items[i].memory) })
	}
	search := greedySearch{layout: l, attempts: g.attempts, usage: make([]float64, len(l.hosts))}
	for h := range l.hosts {
		search.usage[h] = l.load[h] / l.cpu[h]
	}
	search.placeAll(items)
	return nil
}

type greedySearch struct {
	*layout
	attempts int
	// usage is each host's load for its size. Backtracking restores it to the last
	// bit, which it does not do for the layout's loads.
	usage []float64
}

func (s *greedySearch) placeAll(items []int) bool {
	if len(items) == 0 {
		return true
	}
	i, mark := items[0], s.mark()
	for h := s.nextHost(i, nowhere); h != nowhere && !s.cancelled(); h = s.nextHost(i, h) {
		if !s.put(i, h) {
			continue
		}
		usage := s.usage[h]
		if s.usage[h] += s.weight[i] / s.cpu[h]; s.placeAll(items[1:]) {
			return true
		}
		s.usage[h] = usage
		if s.undo(mark); s.attempts <= 0 {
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
	for _, h := range s.open {
		if between(h) && s.fits(i, h) {
			next = h
		}
	}
	if s.attempts > 0 {
		for _, h := range s.open {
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
