package layout

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/model"
)

// A Layout is a plan in the making: where each item ends, and when it moves.
type Layout struct {
	*model.Model
	ctx context.Context
	// Random has a fixed seed.
	Random *rand.Rand

	// done lists the moves that are settled, and home is where they leave each item.
	done []Move
	home []int
	// at is where each item ends. If that is not its home, it moves at the time
	// when, between 0 and 1. A new item is there from time 0, unless it must wait.
	at   []int
	when []float64
	// cause says why an item has to move.
	cause map[int]Cause

	// on lists the items that end on each host, and slot is an item's place there.
	on   [][]int
	slot []int
	// left lists the items that leave each host, and leaving is their memory.
	left    [][]int
	leaving []int64
	// arrivals counts the items that end on each host and have their home elsewhere.
	arrivals []int
	// free is each host's memory at the end, and load the weight of its items.
	free   []int64
	load   []float64
	weight []float64

	spots
	// byClass is true once levels count what classes are owed.
	byClass bool
	// leastPace is what RequirePace has set.
	leastPace float64

	spent int64
	moves int

	journal []Change
	events  []event
}

// A Move sends an item to a host.
type Move struct{ Item, To int }

// A Change is an item's host and time, which the layout has found to be safe.
type Change struct {
	item, host int
	when       float64
}

// New starts with no moves, and with the new items nowhere.
func New(ctx context.Context, m *model.Model) *Layout {
	items, hosts := len(m.Items), len(m.Hosts)
	l := &Layout{
		Model: m, ctx: ctx, Random: rand.New(rand.NewPCG(1, 1)), cause: map[int]Cause{},
		home: make([]int, items), when: make([]float64, items), slot: make([]int, items), weight: make([]float64, items),
		left: make([][]int, hosts), arrivals: make([]int, hosts), leaving: make([]int64, hosts), free: make([]int64, hosts), load: make([]float64, hosts),
	}
	l.spots = spots{ending: map[model.Spot][]int{}, homes: map[model.Spot][]int{}, members: newTally(m), mostCrowding: math.MaxInt}
	for i := range m.Items {
		l.home[i], l.weight[i] = m.Items[i].Start, m.WeightAt(i, m.Satisfied)
	}
	l.at, l.on = slices.Clone(l.home), model.ByHost(l.home, hosts)
	for h, items := range l.on {
		l.free[h] = m.Hosts[h].Memory
		for n, i := range items {
			l.slot[i] = n
			l.track(i, h, 1)
			l.list(l.homes, m.Items[i].Zoned, i, h, 1)
			l.free[h] -= m.Items[i].Memory
			l.load[h] += l.weight[i]
		}
	}
	return l
}

// Context is that of the plan.
func (l *Layout) Context() context.Context { return l.ctx }

// Cancelled reports whether searches should stop.
func (l *Layout) Cancelled() bool { return l.ctx.Err() != nil }

// Take lifts an item out of the layout.
func (l *Layout) Take(i int) { l.record(Change{i, nowhere, 0}) }

// Put places an item that is nowhere, if that is safe.
func (l *Layout) Put(i, h int) bool {
	when, ok := l.timeFor(i, h)
	if ok && (l.home[i] != nowhere || when == 0) {
		l.record(Change{i, h, when})
		return true
	}
	return false
}

// PutLate is Put, but lets a new item wait until moves have made room for it.
func (l *Layout) PutLate(i, h int) bool {
	when, ok := l.timeFor(i, h)
	if ok {
		l.record(Change{i, h, when})
	}
	return ok
}

// PutOnLightest puts an item that is nowhere on the host, other than except,
// that then has the least load, counting one that throttles it as overloaded by as much. It looks at sample hosts, or until one fits.
func (l *Layout) PutOnLightest(i, sample, except int) bool {
	best, bestLoad, next := Change{i, nowhere, 0}, math.Inf(1), 0
	hosts := l.Open
	if choices := l.Items[i].Choices; choices != nil {
		hosts = choices
	}
	stride := 1
	if sample < len(hosts) {
		next = l.Random.IntN(len(hosts))
		// The hosts of a zone are often neighbours. A prime stride still comes to each host once.
		if prime := 7919; l.Items[i].Zoned != nil && len(hosts)%prime != 0 {
			stride = prime % len(hosts)
		}
	}
	// closedZones has the first few zones that are found to hold a rival.
	closedZones := make([]int, 0, 16)
	weight, memory := l.weight[i], l.Items[i].Memory
	for n := range hosts {
		if n >= sample && best.host != nowhere {
			break
		}
		h := hosts[next]
		if next += stride; next >= len(hosts) {
			next -= len(hosts)
		}
		if memory > l.free[h] || l.load[h]+weight >= bestLoad*l.CPU[h] || h == except || !l.Hosts[h].Open {
			continue
		}
		zone := l.Hosts[h].Zone
		if slices.Contains(closedZones, zone) {
			continue
		}
		load := (l.load[h] + weight) / l.CPU[h]
		if l.Throttles {
			if load = max(load, 1/l.Pace(i, h)); load >= bestLoad {
				continue
			}
		}
		if when, ok := l.timeFor(i, h); ok {
			best.host, best.when, bestLoad = h, when, load
		} else if len(closedZones) < cap(closedZones) && l.ZoneRival(i, h) >= 0 {
			closedZones = append(closedZones, zone)
		}
	}
	if best.host != nowhere {
		l.record(best)
	}
	return best.host != nowhere
}

// Try makes all of the moves or none.
func (l *Layout) Try(moves ...Move) bool {
	mark := l.Mark()
	for _, m := range moves {
		l.Take(m.Item)
	}
	for _, m := range moves {
		if !l.Put(m.Item, m.To) {
			l.Undo(mark)
			return false
		}
	}
	return true
}

// Mark returns a point to which Undo can return, until the next Keep or Settle.
func (l *Layout) Mark() int { return len(l.journal) }

// Undo takes back the changes since a mark.
func (l *Layout) Undo(mark int) {
	for _, p := range slices.Backward(l.journal[mark:]) {
		l.set(p)
	}
	l.journal = l.journal[:mark]
}

// Keep forgets how to undo.
func (l *Layout) Keep() { l.journal = l.journal[:0] }

// ChangesSince returns what Redo needs to repeat the changes after an undo.
func (l *Layout) ChangesSince(mark int) []Change {
	changes := make([]Change, 0, len(l.journal)-mark)
	for _, p := range l.journal[mark:] {
		changes = append(changes, Change{p.item, l.at[p.item], l.when[p.item]})
	}
	return changes
}

// Redo repeats changes. The layout must be as it was when they were first made.
func (l *Layout) Redo(changes []Change) {
	for _, p := range changes {
		l.record(p)
	}
}

func (l *Layout) record(p Change) {
	if len(l.journal) == cap(l.journal) {
		// Append grows a long slice by a quarter, which leaves four times its size as garbage.
		l.journal = slices.Grow(l.journal, len(l.journal))
	}
	l.journal = append(l.journal, Change{p.item, l.at[p.item], l.when[p.item]})
	l.set(p)
}

func (l *Layout) set(p Change) {
	i, it, home := p.item, &l.Items[p.item], l.home[p.item]
	if h := l.at[i]; h != nowhere {
		if len(l.Groups) > 0 || it.Unwanted != nil {
			l.track(i, h, -1)
		}
		last := l.on[h][len(l.on[h])-1]
		l.on[h][l.slot[i]], l.slot[last] = last, l.slot[i]
		l.on[h] = l.on[h][:len(l.on[h])-1]
		l.free[h] += it.Memory
		if h != home {
			l.arrivals[h]--
		}
		l.load[h] = max(l.load[h]-l.weight[i], 0)
		if len(l.on[h]) == 0 {
			l.load[h] = 0
		}
		if l.Migrates(i) {
			n := slices.Index(l.left[home], i)
			l.left[home] = slices.Delete(l.left[home], n, n+1)
			l.leaving[home] -= it.Memory
			l.spent, l.moves = l.spent-it.Cost, l.moves-len(it.VMs)
		}
	}
	l.at[i], l.when[i] = p.host, p.when
	if h := p.host; h != nowhere {
		if len(l.Groups) > 0 || it.Unwanted != nil {
			l.track(i, h, 1)
		}
		l.slot[i], l.on[h] = len(l.on[h]), append(l.on[h], i)
		l.free[h] -= it.Memory
		if h != home {
			l.arrivals[h]++
		}
		l.load[h] += l.weight[i]
		if l.Migrates(i) {
			l.left[home] = append(l.left[home], i)
			l.leaving[home] += it.Memory
			l.spent, l.moves = l.spent+it.Cost, l.moves+len(it.VMs)
		}
	}
}

// Migrates reports whether an item that is placed has a move that is not settled.
func (l *Layout) Migrates(i int) bool { return l.home[i] != nowhere && l.home[i] != l.at[i] }

// Price is what it adds to the bytes and to the moves to have the item end on h.
func (l *Layout) Price(i, h int) (int64, int) {
	switch it := &l.Items[i]; l.home[i] {
	case nowhere:
	case l.at[i]:
		return it.Cost, len(it.VMs)
	case h:
		return -it.Cost, -len(it.VMs)
	}
	return 0, 0
}

// Affords reports whether the limits cover so many more bytes and moves.
func (l *Layout) Affords(bytes int64, moves int) bool {
	return l.spent+bytes <= l.Budget && l.moves+moves <= l.MaxMoves
}

// WithinLimits reports whether the limits cover the moves so far.
func (l *Layout) WithinLimits() bool { return l.Affords(0, 0) }

// Settle makes the moves so far final, so that their items can move once more.
func (l *Layout) Settle() {
	moved := slices.Concat(l.left...)
	slices.SortFunc(moved, func(i, j int) int { return cmp.Or(cmp.Compare(l.when[i], l.when[j]), i-j) })
	for _, i := range moved {
		from := l.home[i]
		l.left[from], l.leaving[from] = nil, 0
		l.done = append(l.done, Move{Item: i, To: l.at[i]})
		l.list(l.homes, l.Items[i].Zoned, i, from, -1)
		l.list(l.homes, l.Items[i].Zoned, i, l.at[i], 1)
		l.home[i] = l.at[i]
		l.arrivals[l.at[i]]--
	}
	clear(l.when)
	l.Keep()
}

// Unplaced lists the items that are nowhere.
func (l *Layout) Unplaced() []int {
	placed := 0
	for _, items := range l.on {
		placed += len(items)
	}
	items := slices.Grow([]int(nil), len(l.at)-placed)
	for i, h := range l.at {
		if h == nowhere {
			items = append(items, i)
		}
	}
	return items
}

// IsFree reports whether the item can change hosts at no further cost.
func (l *Layout) IsFree(i int) bool { return !l.Items[i].Fixed && l.home[i] != l.at[i] }
