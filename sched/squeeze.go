package sched

import "slices"

// squeeze places the new items with regard to memory and rules alone, for when
// they barely fit. It runs the usual search on a model in which memory stands
// in for CPU, so that hosts may be overfull along the way.
func (l *layout) squeeze(items []int) bool {
	m := *l.model
	m.plain, m.satisfied, m.items, m.cpu = true, 1, slices.Clone(l.items), make([]float64, len(l.hosts))
	for h, host := range l.hosts {
		m.cpu[h] = float64(host.Memory) + 0.5
	}
	for i := range m.items {
		it := &m.items[i]
		it.need, it.memory, it.start, it.fixed = float64(it.memory), 0, l.at[i], l.at[i] != nowhere
	}
	loose := newLayout(l.ctx, &m)
	if !loose.spread(items) {
		return false
	}
	s := newSearch(loose, loose.isFree)
	for tries := 0; !s.reach(1); tries++ {
		if s.work <= 0 || tries > 8*maxMisses {
			return false
		}
	}
	moves := make([]move, len(items))
	for n, i := range items {
		moves[n] = move{i, loose.at[i]}
	}
	return l.try(moves...)
}
