package sched

import (
	"cmp"
	"fmt"
	"slices"
)

// gather brings each together group onto one host, where that costs least. If it
// cannot, the group's new VMs still join one part of it.
func (l *layout) gather() {
	for _, parts := range l.split {
		var homes []int
		var bytes Bytes
		for _, i := range parts {
			if l.at[i] != nowhere {
				homes, bytes = append(homes, l.at[i]), bytes+l.items[i].cost
			}
		}
		if l.gatherOn(homes, parts) || l.affords(bytes, len(homes)) && !l.cancelled() && l.gatherOn(l.open, parts) {
			continue
		}
		l.gatherOn(homes, slices.DeleteFunc(slices.Clone(parts), func(i int) bool { return l.at[i] != nowhere }))
	}
}

func (l *layout) gatherOn(hosts, parts []int) bool {
	type option struct {
		host   int
		coming []int
		memory Bytes
		cost   Bytes
	}
	var options []option
	for _, h := range hosts {
		o, possible := option{host: h}, true
		for _, i := range parts {
			if it := &l.items[i]; l.at[i] == h {
				possible = possible && !it.misplaced
			} else {
				possible = possible && !it.pinned && l.admits(i, h)
				o.coming, o.memory, o.cost = append(o.coming, i), o.memory+it.memory, o.cost+it.cost
			}
		}
		if o.cost += max(o.memory-l.free[h], 0); possible && len(o.coming) > 0 {
			options = append(options, o)
		}
	}
	slices.SortStableFunc(options, func(a, b option) int {
		return cmp.Or(cmp.Compare(a.cost, b.cost), cmp.Compare(l.load[a.host]/l.cpu[a.host], l.load[b.host]/l.cpu[b.host]))
	})
	for _, o := range options[:min(len(options), maxTries)] {
		if l.makeWay(o.host, o.coming...) {
			for _, i := range o.coming {
				l.cause[i] = fmt.Sprintf("joins its together group %s on %s", l.vms[l.items[i].vms[0]].Together, l.hosts[o.host].Name)
			}
			return true
		}
	}
	return false
}
