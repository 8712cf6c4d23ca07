package spare

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
)

// searchWork bounds the second choices under each preference, and then the moves for yield.
const searchWork = 3_000_000

// mostSearches bounds the searches where not all failures are tested, since each placement makes others the hardest.
const mostSearches = 8

// Exposed lists the failures of a layout that have no shelter.
func Exposed(l *layout.Layout, t Threat) (exposed []Failure) {
	failures, _ := t.Failures(l)
	c := newCover(l, t, failures)
	for d, f := range failures {
		if !c.reshelter(d) {
			exposed = append(exposed, f)
		}
	}
	return exposed
}

// Place gives each new item a host so that N+k holds, or leaves them all nowhere and reports
// false. Wished is a placement to take if N+k holds in it. No move may be under way.
func Place(l *layout.Layout, t Threat, wished []int) bool {
	start, items := l.Mark(), l.Unplaced()
	if !slices.ContainsFunc(items, func(i int) bool { return !l.Put(i, wished[i]) }) {
		if failures, _ := t.Failures(l); newCover(l, t, failures).coverAll() {
			return true
		}
	}
	l.Undo(start)
	failures, all := t.Failures(l)
	for range mostSearches {
		if s := (search{cover: newCover(l, t, failures), items: items}); !s.run() {
			return false
		} else if all {
			return true
		}
		exposed := Exposed(l, t)
		if len(exposed) == 0 {
			return true
		}
		l.Undo(start)
		failures = append(failures, exposed...)
	}
	return false
}

// run places the items so that the cover's failures stay covered, or leaves them all nowhere.
func (s *search) run() bool {
	l := s.Layout
	if s.outOfMemory() || !s.coverAll() {
		return false
	}
	slices.SortStableFunc(s.items, func(i, j int) int { return cmp.Compare(l.Items[j].Memory, l.Items[i].Memory) })
	s.alikeFrom = slices.Repeat([]int{1}, len(s.items))
	for n := len(s.items) - 2; n >= 0; n-- {
		if s.alike(s.items[n], s.items[n+1]) {
			s.alikeFrom[n] += s.alikeFrom[n+1]
		}
	}
	l.WeighAt(l.LevelBound())
	// The first is best for yield. The second keeps each failure's loss small, and the third keeps large holes whole.
	for _, s.prefer = range []preference{s.lightest, s.emptiest, s.fullest} {
		start, leapt := s.mark(), s.leap()
		s.work = searchWork
		if s.place(leapt, nil) {
			s.work = searchWork
			s.evenOut()
			return true
		}
		if s.undo(start); s.work > 0 && leapt == 0 {
			break // it has tried everything
		}
	}
	return false
}

type search struct {
	*cover
	// items lists the new ones, the largest first.
	items []int
	// alikeFrom counts, for each of them, itself and those alike that follow it.
	alikeFrom []int
	prefer    preference
}

// A preference orders two hosts for an item, the better first.
type preference func(i, a, b int) int

func (c *cover) lightest(i, a, b int) int {
	return cmp.Or(c.Crowding(i, a)-c.Crowding(i, b), cmp.Compare(c.loadWith(i, a), c.loadWith(i, b)))
}

func (c *cover) emptiest(_, a, b int) int { return cmp.Compare(c.Free(b), c.Free(a)) }
func (c *cover) fullest(_, a, b int) int  { return cmp.Compare(c.Free(a), c.Free(b)) }

func (c *cover) loadWith(i, h int) float64 { return (c.Load(h) + c.Weight(i)) / c.CPU[h] }

// outOfMemory reports whether the hosts outside some failure are too small for its items and
// the new ones. Wherever a new item goes, it is outside the failure afterwards.
func (s *search) outOfMemory() bool {
	var spare int64
	for _, h := range s.Open {
		spare += max(s.Free(h), 0)
	}
	for _, i := range s.items {
		spare -= min(s.Items[i].Memory, s.threat.Restarted[i].Memory)
	}
	return slices.ContainsFunc(s.failures, func(hosts Failure) bool {
		left := spare
		for _, h := range hosts {
			if s.Hosts[h].Open {
				left -= max(s.Free(h), 0)
			}
			for _, i := range s.On(h) {
				left -= s.threat.Restarted[i].Memory
			}
		}
		return left < 0
	})
}

// leastLeap is the fewest items that are added with one look at the shelters.
const leastLeap = 32

// leap gives the first items their first choices, many at a time, and returns how many it has placed.
// If the failures are covered with them all, they were at each item, so place would have chosen the same.
func (s *search) leap() (placed int) {
	for length := len(s.items) / 2; length >= leastLeap && !s.Cancelled(); {
		before := s.mark()
		if !slices.ContainsFunc(s.items[placed:][:length], func(i int) bool { return !s.putFirstChoice(i) }) && s.coverAll() {
			placed += length
			length = min(length, (len(s.items)-placed)/2)
		} else {
			s.undo(before)
			length /= 2
		}
	}
	return placed
}

func (s *search) putFirstChoice(i int) bool {
	best := nowhere
	for _, h := range s.Open {
		if s.Fits(i, h) && (best == nowhere || s.prefer(i, h, best) < 0) && s.joinsGroup(i, h, s.At) {
			best = h
		}
	}
	return best != nowhere && s.Put(i, best)
}

// place adds the items from number n on, or none of them. Hosts has those that are left for the
// item before. One that has failed an item would fail those alike too, so they do not try it.
func (s *search) place(n int, hosts []int) bool {
	if n == len(s.items) {
		return true
	}
	i, before, alike := s.items[n], s.mark(), s.alikeFrom[n]
	if hosts == nil || s.alikeFrom[n-1] == 1 {
		hosts = s.Open
	}
	hosts = slices.DeleteFunc(slices.Clone(hosts), func(h int) bool { return !s.Fits(i, h) })
	for s.havePlaces(hosts, s.Items[i].Memory, alike) && !s.Cancelled() {
		s.work -= len(hosts)
		h := slices.MinFunc(hosts, func(a, b int) int { return s.prefer(i, a, b) })
		if s.add(i, h) {
			if s.place(n+1, hosts) {
				return true
			}
			s.undo(before)
			if s.work <= 0 {
				break
			}
		}
		hosts = slices.DeleteFunc(hosts, func(other int) bool { return other == h })
	}
	return false
}

// havePlaces reports whether the hosts have the memory for so many items of one size.
func (s *search) havePlaces(hosts []int, size int64, items int) bool {
	places := int64(0)
	for _, h := range hosts {
		if places += s.Free(h) / max(size, 1); size == 0 || places >= int64(items) {
			return true
		}
	}
	return false
}

// evenOut sends new items to lighter hosts, for as long as N+k lets it.
func (s *search) evenOut() {
	for moved := true; moved; {
		moved = false
		for _, i := range s.items {
			if s.work <= 0 || s.Cancelled() {
				return
			}
			moved = s.lighten(i) || moved
		}
	}
}

func (s *search) lighten(i int) bool {
	from, before := s.At(i), s.mark()
	s.Take(i)
	s.work -= len(s.Open)
	better := slices.DeleteFunc(slices.Clone(s.Open), func(h int) bool {
		// The margin keeps rounding from sending an item back and forth.
		gains := s.loadWith(i, h) < s.loadWith(i, from)*(1-1e-6)
		return !gains || s.Crowding(i, h) > s.Crowding(i, from) || !s.Fits(i, h)
	})
	slices.SortStableFunc(better, func(a, b int) int { return s.lightest(i, a, b) })
	if slices.ContainsFunc(better, func(h int) bool { return s.work > 0 && s.add(i, h) }) {
		return true
	}
	s.undo(before)
	return false
}
