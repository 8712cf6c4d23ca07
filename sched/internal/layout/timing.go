package layout

import (
	"cmp"
	"slices"
)

// timeFor finds a time at which an item that is nowhere can go to h: after h has
// room for it for good, and before its home runs out of room for it.
func (l *Layout) timeFor(i, h int) (when float64, ok bool) {
	home := l.home[i]
	if !l.Fits(i, h) {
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
	share := 0.25 + l.Random.Float64()/2
	if l.Items[i].Misplaced {
		share /= 16 // whoever runs only the first moves of a plan should run these
	}
	when = from + (until-from)*share
	return when, from < when && when < until
}

// Fits reports whether the item can be on h at the end.
func (l *Layout) Fits(i, h int) bool {
	return l.Items[i].Memory <= l.free[h] && l.MayEndOn(i, h, nowhere)
}

// MayEndOn reports whether the rules let the item end on h, once another has left it.
func (l *Layout) MayEndOn(i, h, leaving int) bool {
	if h == l.home[i] && l.Items[i].Misplaced && h == l.Items[i].Start || h != l.home[i] && !l.Admits(i, h) || l.TooSlow(i, h) {
		return false
	}
	it := &l.Items[i]
	if it.Zoned != nil && !l.zonesAllow(i, h, leaving) || (it.Soft != nil || it.Unwanted != nil) && !l.spreadAllows(i, h, leaving) {
		return false
	}
	return it.Apart == nil || !slices.ContainsFunc(l.on[h], func(j int) bool {
		return j != i && j != leaving && l.SharedGroup(i, j) >= 0
	})
}

// Rival returns another item that ends on h and must be apart from i, or -1.
func (l *Layout) Rival(i, h int) int {
	if l.Items[i].Apart != nil {
		for _, j := range l.on[h] {
			if j != i && l.SharedGroup(i, j) >= 0 {
				return j
			}
		}
	}
	return -1
}

// roomFrom is the time of the last departure from h for which the item must wait.
func (l *Layout) roomFrom(i, h int) float64 {
	if len(l.left[h]) == 0 || l.alwaysRoom(i, h) {
		return 0
	}
	free := l.free[h]
	for _, e := range slices.Backward(l.timeline(h)) {
		free -= e.freed
		if e.leaves && (free < l.Items[i].Memory || l.SharedGroup(i, e.item) >= 0) {
			return e.when
		}
	}
	return 0
}

// roomUntil is the time of the first arrival on h that the item must be gone
// for, or 2 if there is none.
func (l *Layout) roomUntil(i, h int) float64 {
	until, free := 2.0, l.free[h]
	if l.arrivals[h] == 0 || l.alwaysRoom(i, h) {
		return until
	}
	for _, e := range slices.Backward(l.timeline(h)) {
		if !e.leaves && (free < l.Items[i].Memory || l.SharedGroup(i, e.item) >= 0) {
			until = e.when
		}
		free -= e.freed
	}
	return until
}

func (l *Layout) alwaysRoom(i, h int) bool {
	return l.Items[i].Apart == nil && l.Items[i].Memory <= l.free[h]-l.leaving[h]
}

// An event is an item that comes to a host or leaves it.
type event struct {
	when   float64
	item   int
	freed  int64
	leaves bool
}

// timeline lists a host's events in order, and is valid until the next call.
// At equal times arrivals come first, which is the worse case.
func (l *Layout) timeline(h int) []event {
	l.events = l.events[:0]
	for _, j := range l.on[h] {
		if l.home[j] != h {
			l.events = append(l.events, event{l.when[j], j, -l.Items[j].Memory, false})
		}
	}
	for _, j := range l.left[h] {
		l.events = append(l.events, event{l.when[j], j, l.Items[j].Memory, true})
	}
	slices.SortStableFunc(l.events, func(a, b event) int { return cmp.Compare(a.when, b.when) })
	return l.events
}
