package model

import "slices"

// A Group is items that are kept on different hosts, or in different zones. A
// soft one only prefers that: its crowding, the pairs of members that are not
// apart, is kept low, and is lowest when they are spread evenly.
type Group struct{ ByZone, Soft bool }

// A Spot is a host or a zone, as one group sees it.
type Spot struct{ Group, Place int32 }

// SpotOf is where a member of group g is, if it is on host h.
func (m *Model) SpotOf(g, h int) Spot {
	if m.Groups[g].ByZone {
		h = m.Hosts[h].Zone
	}
	return Spot{int32(g), int32(h)}
}

// OpenSpots has one open host for each spot of the group.
func (m *Model) OpenSpots(g int) []int {
	if m.Groups[g].ByZone {
		return m.openZones
	}
	return m.Open
}

// SharedGroup returns a hard group that holds both items, or -1.
func (m *Model) SharedGroup(i, j int) int {
	a, b := m.Items[i].Apart, m.Items[j].Apart
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0] == b[0]:
			return a[0]
		case a[0] < b[0]:
			a = a[1:]
		default:
			b = b[1:]
		}
	}
	return -1
}

// SharedZoneGroup returns a hard group by zone that holds both items, or -1.
func (m *Model) SharedZoneGroup(i, j int) int {
	for _, g := range m.Items[i].Zoned {
		if slices.Contains(m.Items[j].Zoned, g) {
			return g
		}
	}
	return -1
}

// Clash reports whether item i on host a and item j on host b break a hard rule.
func (m *Model) Clash(i, a, j, b int) bool {
	if a == b {
		return m.SharedGroup(i, j) >= 0
	}
	return m.Hosts[a].Zone == m.Hosts[b].Zone && m.SharedZoneGroup(i, j) >= 0
}

// CrowdingOf counts the soft groups in which item i on host a and item j on host b are not apart.
func (m *Model) CrowdingOf(i, a, j, b int) (pairs int) {
	for _, g := range m.Items[i].Soft {
		if m.SpotOf(g, a) == m.SpotOf(g, b) && slices.Contains(m.Items[j].Soft, g) {
			pairs++
		}
	}
	return pairs
}

// Strays is 1 if the item prefers other hosts to h, and otherwise 0. It counts as crowding.
func (m *Model) Strays(i, h int) int {
	if m.Items[i].Unwanted.Has(h) {
		return 1
	}
	return 0
}
