package pack

import (
	"cmp"
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
)

// spreadSoftGroups makes single moves that lower the crowding, until none is left
// within the limits. Items that are free go first, and then the cheapest.
func spreadSoftGroups(l *layout.Layout) {
	var items []int
	for i := range l.Items {
		if it := &l.Items[i]; it.Soft != nil && !it.Fixed && l.At(i) != nowhere && (l.MovesForRules || l.IsFree(i)) {
			items = append(items, i)
		}
	}
	price := func(i int) int64 { bytes, _ := l.Price(i, nowhere); return bytes }
	slices.SortStableFunc(items, func(i, j int) int { return cmp.Compare(price(i), price(j)) })
	for moved := true; moved && !l.Cancelled(); {
		moved = false
		// fewest spares the look at every host for the members of a group that is even.
		fewest := map[int]int{}
		for _, i := range items {
			crowding, least := l.Crowding(i, l.At(i)), 0
			if crowding == 0 || !l.Affords(l.Price(i, nowhere)) {
				continue
			}
			for _, g := range l.Items[i].Soft {
				if _, known := fewest[g]; !known {
					fewest[g] = fewestMembers(l, g)
				}
				least += min(fewest[g], l.Members(g, l.At(i))-1)
			}
			if least < crowding && moveApart(l, i) {
				moved = true
			}
		}
	}
}

func fewestMembers(l *layout.Layout, g int) int {
	fewest := math.MaxInt
	for _, h := range l.Open {
		fewest = min(fewest, l.Members(g, h))
	}
	return fewest
}

// moveApart moves the item to the lightest of the hosts where it is least crowded, if that is less than now.
func moveApart(l *layout.Layout, i int) bool {
	from := l.At(i)
	best, least, lightest := nowhere, l.Crowding(i, from), 0.0
	for _, h := range l.Open {
		crowding, load := l.Crowding(i, h), (l.Load(h)+l.Weight(i))/l.CPU[h]
		if (crowding < least || crowding == least && load < lightest) && l.Fits(i, h) {
			best, least, lightest = h, crowding, load
		}
	}
	if best == nowhere {
		return false
	}
	group := slices.MaxFunc(l.Items[i].Soft, func(f, g int) int {
		return (l.Members(f, from) - l.Members(f, best)) - (l.Members(g, from) - l.Members(g, best))
	})
	free := l.IsFree(i)
	if !l.Try(layout.Move{Item: i, To: best}) {
		return false
	}
	if !free {
		l.Blame(i, layout.Cause{Kind: layout.Spreads, Host: from, Other: group})
	}
	return true
}
