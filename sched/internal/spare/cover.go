package spare

import (
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
)

// A cover keeps a shelter for each domain of a layout, as new items come and go.
type cover struct {
	*layout.Layout
	// restarted has the layout's items as they would start again.
	restarted []model.Item
	// domains lists the hosts of each domain, and may have empty ones.
	domains  [][]int
	domainOf []int
	// members lists the items of each hard group, and parts those of an item's split together group.
	members, parts [][]int

	shelters []shelter
	// replaced has the shelters that undo brings back.
	replaced []replacement
	// weakest is the domain that was last found exposed, and so is the likeliest to be again.
	weakest int
	work    int

	// While a shelter is sought, taken is the memory that it uses on each host, and
	// refuge has the hosts that it gives to items.
	taken  []int64
	refuge []int
}

// A shelter lists the memory that a domain's items would take on other hosts.
type shelter []claim

type claim struct {
	host   int
	memory int64
}

type replacement struct {
	domain int
	old    shelter
}

func newCover(l *layout.Layout, restarted []model.Item, zones bool) *cover {
	hosts, items := len(l.Hosts), len(l.Items)
	c := &cover{
		Layout: l, restarted: restarted, domainOf: make([]int, hosts), members: make([][]int, len(l.Groups)), parts: make([][]int, items),
		shelters: make([]shelter, hosts), taken: make([]int64, hosts), refuge: slices.Repeat([]int{nowhere}, items),
	}
	for h, host := range l.Hosts {
		c.domainOf[h] = h
		if zones {
			c.domainOf[h] = host.Zone
		}
	}
	c.domains = model.ByHost(c.domainOf, hosts)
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
		c.shelters[r.domain] = r.old
	}
	c.replaced = c.replaced[:to.replacements]
}

// coverAll seeks every shelter afresh, and reports whether N+1 holds.
func (c *cover) coverAll() bool {
	for d := range c.domains {
		if !c.reshelter(d) {
			return false
		}
	}
	return true
}

// add puts an item that is nowhere on a host, if every domain stays covered. Otherwise it changes nothing.
func (c *cover) add(i, h int) bool {
	before := c.mark()
	if !c.joinsGroup(i, h, c.At) || !c.Put(i, h) {
		return false
	}
	// A shelter does not say which items it holds, so one with a rule may spoil any.
	ruled, first := c.Items[i].Apart != nil || c.parts[i] != nil, c.weakest
	c.work -= len(c.domains)
	for n := range c.domains {
		d := (first + n) % len(c.domains)
		spoilt := ruled || d == c.domainOf[h] || slices.ContainsFunc(c.shelters[d], func(cl claim) bool { return cl.host == h && cl.memory > c.Free(h) })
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

// room is the memory that a host has for the items of a domain.
func (c *cover) room(h, d int) int64 {
	if c.domainOf[h] == d {
		return -1
	}
	return max(c.Free(h), 0) - c.taken[h]
}

// alike reports whether two items could change places in any placement or shelter.
func (c *cover) alike(i, j int) bool {
	same := func(a, b *model.Item) bool {
		return a.Memory == b.Memory && slices.Equal(a.Apart, b.Apart) && slices.Equal(a.Barred, b.Barred)
	}
	return c.parts[i] == nil && c.parts[j] == nil && same(&c.Items[i], &c.Items[j]) && same(&c.restarted[i], &c.restarted[j])
}
