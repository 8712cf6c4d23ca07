package pack

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
)

// Gather brings each together group onto one host, where that costs least. If it
// cannot, the group's new VMs still join one part of it.
func Gather(l *layout.Layout) {
	failures := 0
	// A sample of the hosts will do for most groups, and only so many may look at all in vain.
	gatherElsewhere := func(parts []int) bool {
		if len(l.Open) <= enoughHosts {
			return gatherOn(l, l.Open, parts)
		}
		hosts := l.Open[l.Random.IntN(len(l.Open)-enoughHosts+1):][:enoughHosts]
		if narrow := slices.IndexFunc(parts, func(i int) bool { return l.Items[i].Choices != nil }); narrow >= 0 {
			return gatherOn(l, l.Items[parts[narrow]].Choices, parts)
		}
		if gatherOn(l, hosts, parts) || failures < maxFailures && gatherOn(l, l.Open, parts) {
			return true
		}
		failures++
		return false
	}
	for _, parts := range l.Split {
		var homes []int
		var bytes int64
		for _, i := range parts {
			if l.At(i) != nowhere {
				homes, bytes = append(homes, l.At(i)), bytes+l.Items[i].Cost
			}
		}
		fresh := slices.DeleteFunc(slices.Clone(parts), func(i int) bool { return l.At(i) != nowhere })
		wanted := l.MovesForRules || slices.ContainsFunc(parts, func(i int) bool { return l.Items[i].Misplaced })
		if !wanted && (len(fresh) == 0 || gatherOn(l, homes, fresh)) {
			continue
		}
		pinned := slices.ContainsFunc(parts, func(i int) bool { return l.Items[i].Pinned })
		if gatherOn(l, homes, parts) || !pinned && l.Affords(bytes, len(homes)) && !l.Cancelled() && gatherElsewhere(parts) {
			continue
		}
		gatherOn(l, homes, fresh)
	}
}

func gatherOn(l *layout.Layout, hosts, parts []int) bool {
	type option struct {
		host   int
		coming []int
		memory int64
		cost   int64
	}
	var options []option
	for _, h := range hosts {
		o, possible := option{host: h}, true
		for _, i := range parts {
			if it := &l.Items[i]; l.At(i) == h {
				possible = possible && !it.Misplaced
			} else {
				possible = possible && !it.Pinned && l.Admits(i, h)
				o.coming, o.memory, o.cost = append(o.coming, i), o.memory+it.Memory, o.cost+it.Cost
			}
		}
		o.cost += max(o.memory-l.Free(h), 0)
		if possible && len(o.coming) > 0 {
			options = append(options, o)
		}
	}
	slices.SortStableFunc(options, func(a, b option) int {
		return cmp.Or(cmp.Compare(a.cost, b.cost), cmp.Compare(l.Load(a.host)/l.CPU[a.host], l.Load(b.host)/l.CPU[b.host]))
	})
	for _, o := range options[:min(len(options), maxTries)] {
		if makeWay(l, o.host, o.coming...) {
			for _, i := range o.coming {
				l.Blame(i, layout.Cause{Kind: layout.JoinsGroup, Host: o.host})
			}
			return true
		}
	}
	return false
}
