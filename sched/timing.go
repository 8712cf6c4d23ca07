package sched

import "slices"

// timeFor finds a time at which an item that is nowhere can go to h: after h has
// room for it for good, and before its home runs out of room for it.
func (l *layout) timeFor(i, h int) (when float64, ok bool) {
	home := l.home[i]
	if !l.fits(i, h) {
		return 0, false
	}
	if home == nowhere {
		if from := l.roomFrom(i, h); from > 0 {
			return 1, true
		}
		return 0, true
	}
	until := l.roomUntil(i, home)
	if h == home {
		return 0, until > 1
	}
	from, until := l.roomFrom(i, h), min(until, 1)
	share := 0.25 + l.random.Float64()/2
	if l.items[i].misplaced {
		share /= 16 // whoever runs only the first moves of a plan should run these
	}
	when = from + (until-from)*share
	return when, from < when && when < until
}

// fits reports whether the item can be on h at the end.
func (l *layout) fits(i, h int) bool {
	return l.items[i].memory <= l.free[h] && l.mayEndOn(i, h, nowhere)
}

// mayEndOn reports whether the rules let the item end on h, once another has left it.
func (l *layout) mayEndOn(i, h, leaving int) bool {
	if h == l.home[i] && l.items[i].misplaced && h == l.items[i].start || h != l.home[i] && !l.admits(i, h) {
		return false
	}
	return l.items[i].apart == nil || !slices.ContainsFunc(l.on[h], func(j int) bool {
		return j != i && j != leaving && l.sharedGroup(i, j) >= 0
	})
}

// rival returns another item that ends on h and must be apart from i, or -1.
func (l *layout) rival(i, h int) int {
	if l.items[i].apart != nil {
		for _, j := range l.on[h] {
			if j != i && l.sharedGroup(i, j) >= 0 {
				return j
			}
		}
	}
	return -1
}

// roomFrom is the time of the last departure from h for which the item must wait.
func (l *layout) roomFrom(i, h int) float64 {
	if l.alwaysRoom(i, h) {
		return 0
	}
	from := 0.0
	for _, j := range l.left[h] {
		if t := l.when[j]; t > from && (l.sharedGroup(i, j) >= 0 || l.freeAt(h, t) < l.items[i].memory) {
			from = t
		}
	}
	return from
}

// roomUntil is the time of the first arrival on h that the item must be gone
// for, or 2 if there is none.
func (l *layout) roomUntil(i, h int) float64 {
	until := 2.0
	if l.alwaysRoom(i, h) {
		return until
	}
	for _, j := range l.on[h] {
		if t := l.when[j]; l.home[j] != h && t < until && (l.sharedGroup(i, j) >= 0 || l.freeAt(h, t) < l.items[i].memory) {
			until = t
		}
	}
	return until
}

func (l *layout) alwaysRoom(i, h int) bool {
	return l.items[i].apart == nil && l.items[i].memory <= l.free[h]-l.leaving[h]
}

// freeAt is the free memory of h at a time. An item that moves just then is on both hosts.
func (l *layout) freeAt(h int, t float64) Bytes {
	free := l.free[h]
	for _, j := range l.left[h] {
		if l.when[j] >= t {
			free -= l.items[j].memory
		}
	}
	for _, j := range l.on[h] {
		if l.home[j] != h && l.when[j] > t {
			free += l.items[j].memory
		}
	}
	return free
}
