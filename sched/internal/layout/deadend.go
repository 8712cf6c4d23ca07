package layout

import "slices"

// Saturates reports whether a hard group has a member on every open host, or in every
// open zone. It looks at no more of them than the group has members.
func (l *Layout) Saturates(g int) bool {
	return !slices.ContainsFunc(l.OpenSpots(g), func(h int) bool {
		if l.Groups[g].ByZone {
			return len(l.ending[l.SpotOf(g, h)]) == 0
		}
		return !slices.ContainsFunc(l.on[h], func(j int) bool { return slices.Contains(l.Items[j].Apart, g) })
	})
}

// ShutOutBy returns one of the saturated groups that leaves the item no other host, or -1.
// That spares each of its members a look at every host.
func (l *Layout) ShutOutBy(i int, saturated func(g int) bool) int {
	for _, g := range l.Items[i].Apart {
		// An item that is alone in its zone may still move within it.
		alone := l.Groups[g].ByZone && l.at[i] != nowhere && len(l.ending[l.SpotOf(g, l.at[i])]) == 1
		if !alone && saturated(g) {
			return g
		}
	}
	return -1
}
