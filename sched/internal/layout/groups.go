package layout

import (
	"maps"
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/model"
)

// Rivals on one host are kept apart by the times of their moves. Zones have a
// simpler and stricter rule: an item migrates into a zone only if no rival has its
// home there. To follow a rival out of a zone, settle the rival's move first.

// spots tracks the members of the groups that are soft or go by zone.
type spots struct {
	// For hard groups by zone, ending lists the items that end at each spot, and homes those whose home it is.
	ending, homes map[model.Spot][]int
	// members counts the items of soft groups that end at each spot.
	members tally
	// crowding is that of all soft groups and preferences, and may not pass mostCrowding.
	crowding, mostCrowding int
}

func (s spots) clone() spots {
	s.ending, s.homes, s.members = maps.Clone(s.ending), maps.Clone(s.homes), s.members.clone()
	for _, lists := range []map[model.Spot][]int{s.ending, s.homes} {
		for spot, items := range lists {
			lists[spot] = slices.Clone(items)
		}
	}
	return s
}

// list adds the item to the lists of its groups at h, or with a sign of -1 removes it.
func (l *Layout) list(lists map[model.Spot][]int, groups []int, i, h, sign int) {
	for _, g := range groups {
		spot := l.SpotOf(g, h)
		if items := lists[spot]; sign > 0 {
			lists[spot] = append(items, i)
		} else {
			items[slices.Index(items, i)] = items[len(items)-1]
			lists[spot] = items[:len(items)-1]
		}
	}
}

// track notes that the item ends on h, or with a sign of -1 that it no longer does.
func (l *Layout) track(i, h, sign int) {
	it := &l.Items[i]
	l.list(l.ending, it.Zoned, i, h, sign)
	l.crowding += sign * l.Strays(i, h)
	for _, g := range it.Soft {
		others := l.members.add(l.SpotOf(g, h), sign) - max(sign, 0)
		l.crowding += sign * others
	}
}

// Members counts the items of a soft group that end on h, or in its zone.
func (l *Layout) Members(g, h int) int { return l.members.at(l.SpotOf(g, h)) }

// ZoneRival returns another item that ends in the zone of h and must not share one with i, or -1.
func (l *Layout) ZoneRival(i, h int) int { return l.other(l.ending, i, h, nowhere) }

func (l *Layout) other(lists map[model.Spot][]int, i, h, except int) int {
	for _, g := range l.Items[i].Zoned {
		for _, j := range lists[l.SpotOf(g, h)] {
			if j != i && j != except {
				return j
			}
		}
	}
	return -1
}

func (l *Layout) zonesAllow(i, h, leaving int) bool {
	return l.other(l.ending, i, h, leaving) < 0 && (l.home[i] == nowhere || l.home[i] == h || l.other(l.homes, i, h, nowhere) < 0)
}

// Crowding counts the pairs that the item would form in its soft groups, if it ended on h,
// and one more if it prefers other hosts.
func (l *Layout) Crowding(i, h int) int {
	pairs := l.Strays(i, h)
	for _, g := range l.Items[i].Soft {
		pairs += l.Members(g, h)
		if l.at[i] != nowhere && l.SpotOf(g, l.at[i]) == l.SpotOf(g, h) {
			pairs--
		}
	}
	return pairs
}

// AllCrowding is the crowding of the whole layout.
func (l *Layout) AllCrowding() int { return l.crowding }

// HoldSpread makes the layout refuse whatever would raise the crowding.
func (l *Layout) HoldSpread() { l.mostCrowding = l.crowding }

// ReleaseSpread lets the soft groups and preferences give way again.
func (l *Layout) ReleaseSpread() { l.mostCrowding = math.MaxInt }

func (l *Layout) spreadAllows(i, h, leaving int) bool {
	crowding := l.crowding + l.Crowding(i, h)
	if l.at[i] != nowhere {
		crowding -= l.Crowding(i, l.at[i])
	}
	if leaving != nowhere {
		crowding -= l.CrowdingOf(i, h, leaving, h)
	}
	return crowding <= l.mostCrowding
}
