package pack

import (
	"cmp"
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
)

const (
	// softSample is the hosts that a crowded item compares, if one of them is better than its own.
	softSample = 64
	// Items that find none look further, at this many hosts in all for each member of a soft group, and at leastLooks.
	looksPerMember, leastLooks = 256, 1 << 20
)

// A spreader lowers the crowding of the soft groups, in time that grows with their members and not with the hosts.
type spreader struct {
	*layout.Layout
	// hosts has the open ones, shuffled so that any run of them is a fair sample. Each item goes on from next.
	hosts []int
	next  int
	// looks is what is left for looking beyond a sample.
	looks int
}

// spreadSoftGroups makes single moves that lower the crowding, until none is left
// within the limits. Items that are free go first, and then the cheapest.
func spreadSoftGroups(l *layout.Layout) {
	var items []int
	for i := range l.Items {
		if it := &l.Items[i]; it.Soft != nil && !it.Fixed && l.At(i) != nowhere && (l.MovesForRules || l.IsFree(i)) {
			items = append(items, i)
		}
	}
	if len(items) == 0 || len(l.Open) == 0 {
		return
	}
	s := newSpreader(l, len(items))
	price := func(i int) int64 { bytes, _ := l.Price(i, nowhere); return bytes }
	for moved := true; moved && !l.Cancelled(); {
		slices.SortFunc(items, func(i, j int) int { return cmp.Or(cmp.Compare(price(i), price(j)), i-j) })
		moved = s.pass(items)
	}
}

func newSpreader(l *layout.Layout, members int) *spreader {
	s := &spreader{Layout: l, hosts: slices.Clone(l.Open), looks: max(looksPerMember*members, leastLooks)}
	if len(s.hosts) > softSample {
		l.Random.Shuffle(len(s.hosts), func(a, b int) { s.hosts[a], s.hosts[b] = s.hosts[b], s.hosts[a] })
	}
	return s
}

// pass gives each item one try, and reports whether any moved.
func (s *spreader) pass(items []int) (moved bool) {
	// fewest spares the search for the members of a group that is even.
	fewest := map[int]int{}
	for _, i := range items {
		crowding, least := s.Crowding(i, s.At(i)), 0
		if crowding == 0 || !s.Affords(s.Price(i, nowhere)) {
			continue
		}
		for _, g := range s.Items[i].Soft {
			if _, known := fewest[g]; !known {
				fewest[g] = s.fewestMembers(g)
			}
			least += min(fewest[g], s.Members(g, s.At(i))-1)
		}
		if least >= crowding {
			continue
		}
		if s.moveApart(i) {
			moved = true
		} else if s.looks > 0 && s.Items[i].Choices == nil {
			// The group may have become even since it was counted.
			for _, g := range s.Items[i].Soft {
				delete(fewest, g)
			}
		}
	}
	return moved
}

// fewestMembers stops at an empty spot, so it looks at no more spots than the group has members.
func (s *spreader) fewestMembers(g int) int {
	fewest, spots := math.MaxInt, s.OpenSpots(g)
	for n := 0; n < len(spots) && fewest > 0; n++ {
		fewest = min(fewest, s.Members(g, spots[n]))
	}
	return fewest
}

// leastCrowded is the lightest of the hosts in a sample where the item is least crowded, or nowhere if none is better than its own.
func (s *spreader) leastCrowded(i int) int {
	best, least, lightest := nowhere, s.Crowding(i, s.At(i)), 0.0
	consider := func(h int) {
		if crowding := s.Crowding(i, h); crowding <= least {
			if load := (s.Load(h) + s.Weight(i)) / s.CPU[h]; (crowding < least || load < lightest) && s.Hosts[h].Open && s.Fits(i, h) {
				best, least, lightest = h, crowding, load
			}
		}
	}
	if choices := s.Items[i].Choices; choices != nil {
		for _, h := range choices {
			consider(h)
		}
		return best
	}
	for n := range s.hosts {
		if n >= softSample {
			if best != nowhere || s.looks <= 0 {
				break
			}
			s.looks--
		}
		consider(s.hosts[s.next])
		if s.next++; s.next == len(s.hosts) {
			s.next = 0
		}
	}
	return best
}

// moveApart moves the item to a host where it is less crowded, if it finds one.
func (s *spreader) moveApart(i int) bool {
	from, to := s.At(i), s.leastCrowded(i)
	if to == nowhere {
		return false
	}
	group := slices.MaxFunc(s.Items[i].Soft, func(f, g int) int {
		return (s.Members(f, from) - s.Members(f, to)) - (s.Members(g, from) - s.Members(g, to))
	})
	explained := s.IsFree(i) || s.Strays(i, to) < s.Strays(i, from)
	if !s.Try(layout.Move{Item: i, To: to}) {
		return false
	}
	if !explained {
		s.Blame(i, layout.Cause{Kind: layout.Spreads, Host: from, Other: group})
	}
	return true
}
