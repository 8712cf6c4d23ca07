package layout

import (
	"maps"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/model"
)

// A tally counts the members of soft groups at each spot. A large group has a row with
// a count for every host, which is fast. Rows for the small ones would take memory with
// the square of the cluster's size, so they share a map.
type tally struct {
	rows  [][]int32
	small map[model.Spot]int32
}

// hostsPerMember is the most that a group's row may have.
const hostsPerMember = 32

func newTally(m *model.Model) tally {
	t, sizes := tally{make([][]int32, len(m.Groups)), map[model.Spot]int32{}}, make([]int, len(m.Groups))
	for i := range m.Items {
		for _, g := range m.Items[i].Soft {
			sizes[g]++
		}
	}
	for g, size := range sizes {
		if size*hostsPerMember >= len(m.Hosts) {
			t.rows[g] = make([]int32, len(m.Hosts))
		}
	}
	return t
}

func (t *tally) at(s model.Spot) int {
	if row := t.rows[s.Group]; row != nil {
		return int(row[s.Place])
	}
	return int(t.small[s])
}

// add returns the new count.
func (t *tally) add(s model.Spot, n int) int {
	if row := t.rows[s.Group]; row != nil {
		row[s.Place] += int32(n)
	} else if t.small[s] += int32(n); t.small[s] == 0 {
		delete(t.small, s)
	}
	return t.at(s)
}

func (t *tally) clone() tally {
	c := tally{slices.Clone(t.rows), maps.Clone(t.small)}
	for g, row := range c.rows {
		c.rows[g] = slices.Clone(row)
	}
	return c
}
