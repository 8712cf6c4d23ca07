package sched

func auto(l *layout) error {
	if mark := l.mark(); !l.spread(l.unplaced()) {
		l.undo(mark)
		if !l.searchMCB(descending(byLarger), 0, 1e-3, false) {
			return nil
		}
	}
	l.obeyRules()
	if now := l.lowestLevel(); !reaches(now, l.satisfied) {
		l.searchMCB(descending(byLarger), min(now+l.leastGain(now), l.satisfied), 1e-3, true)
	}
	return nil
}

// leastGain is the least rise of a level that is worth a migration.
func (m *model) leastGain(level float64) float64 { return max(m.problem.MinGain, level*1e-3) }
