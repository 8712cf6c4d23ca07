package spare

import (
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
)

// A cover keeps a shelter for each failure of a layout, as new items come and go.
type cover struct {
	*layout.Layout
	threat   Threat
	failures []Failure
	// members lists the items of each hard group, and parts those of an item's split together group.
	members, parts [][]int

	shelters []shelter
	// replaced has the shelters that undo brings back.
	replaced []replacement
	// weakest is the failure that was last found exposed, and so is the likeliest to be again.
	weakest int
	work    int

	// While a shelter is sought, taken is the memory that it uses on each host, and
	// refuge has the hosts that it gives to items.
	taken  []int64
	refuge []int
}

// A shelter lists the memory that a failure's items would take on other hosts.
type shelter []claim

type claim struct {
	host   int
	memory int64
}

type replacement struct {
	failure int
	old     shelter
}

func newCover(l *layout.Layout, threat Threat, failures []Failure) *cover {
	hosts, items := len(l.Hosts), len(l.Items)
	c := &cover{
		Layout: l, threat: threat, failures: failures, members: make([][]int, len(l.Groups)), parts: make([][]int, items),
		shelters: make([]shelter, len(failures)), taken: make([]int64, hosts), refuge: slices.Repeat([]int{nowhere}, items),
	}
	for i := range l.Items {
		for _, g := range l.Items[i].Apart {
			c.members[g] = append(c.members[g], i)
		}
	}
	for _, parts := range l.Split {
		for _, i := range parts {
			c.parts[i] = parts
		}
	}
	return c
}

// A mark is a point to which undo can return.
type mark struct{ changes, replacements int }

func (c *cover) mark() mark { return mark{c.Mark(), len(c.replaced)} }

func (c *cover) undo(to mark) {
	c.Undo(to.changes)
	for _, r := range slices.Backward(c.replaced[to.replacements:]) {
		c.shelters[r.failure] = r.old
	}
	c.replaced = c.replaced[:to.replacements]
}

// coverAll seeks every shelter afresh, and reports whether N+k holds.
func (c *cover) coverAll() bool {
	for d := range c.failures {
		if !c.reshelter(d) {
			return false
		}
	}
	return true
}

// add puts an item that is nowhere on a host, if every failure stays covered. Otherwise it changes nothing.
func (c *cover) add(i, h int) bool {
	before := c.mark()
	if !c.joinsGroup(i, h, c.At) || !c.Put(i, h) {
		return false
	}
	// A shelter does not say which items it holds, so one with a rule may spoil any.
	ruled, first := c.Items[i].Apart != nil || c.parts[i] != nil, c.weakest
	c.work -= len(c.failures)
	for n := range c.failures {
		d := (first + n) % len(c.failures)
		spoilt := ruled || c.failures[d].has(h) || slices.ContainsFunc(c.shelters[d], func(cl claim) bool { return cl.host == h && cl.memory > c.Free(h) })
		if spoilt && !c.reshelter(d) {
			c.weakest = d
			c.undo(before)
			return false
		}
	}
	return true
}

// joinsGroup reports whether h has a part of the item's together group, or no host has one.
func (c *cover) joinsGroup(i, h int, at func(item int) int) bool {
	return slices.ContainsFunc(c.parts[i], func(j int) bool { return at(j) == h }) ||
		!slices.ContainsFunc(c.parts[i], func(j int) bool { return at(j) != nowhere })
}

// room is the memory that a host has for the items of a failure.
func (c *cover) room(h, d int) int64 {
	if c.failures[d].has(h) {
		return -1
	}
	return max(c.Free(h), 0) - c.taken[h]
}

// alike reports whether two items could change places in any placement or shelter.
func (c *cover) alike(i, j int) bool {
	same := func(a, b *model.Item) bool {
		return a.Memory == b.Memory && a.Expendable == b.Expendable && (a.Rules == b.Rules || slices.Equal(a.Apart, b.Apart) && slices.Equal(a.Barred, b.Barred))
	}
	return c.parts[i] == nil && c.parts[j] == nil && same(&c.Items[i], &c.Items[j]) && same(&c.threat.Restarted[i], &c.threat.Restarted[j])
}
