package sched

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
)

// A layout is a plan in the making: where each item ends, and when it moves.
// put keeps it safe: made in order of time, the moves fit memory and obey the
// rules at every step. Only the limits on bytes and moves are the caller's care.
type layout struct {
	*model
	ctx context.Context
	// random has a fixed seed.
	random *rand.Rand

	// done lists the moves that are settled, and home is where they leave each item.
	done []move
	home []int
	// at is where each item ends. If that is not its home, it moves at the time
	// when, between 0 and 1. A new item is there from time 0, unless it must wait.
	at   []int
	when []float64
	// cause says why an item has to move.
	cause map[int]string

	// on lists the items that end on each host, and slot is an item's place there.
	on   [][]int
	slot []int
	// left lists the items that leave each host, and leaving is their memory.
	left    [][]int
	leaving []Bytes
	// free is each host's memory at the end, and load the weight of its items.
	free   []Bytes
	load   []float64
	weight []float64

	spent Bytes
	moves int

	journal []placement
	events  []event
}

type move struct{ item, to int }

type placement struct {
	item, host int
	when       float64
}

// newLayout starts with no moves, and with the new items nowhere.
func newLayout(ctx context.Context, m *model) *layout {
	items, hosts := len(m.items), len(m.hosts)
	l := &layout{
		model: m, ctx: ctx, random: rand.New(rand.NewPCG(1, 1)), cause: map[int]string{},
		home: make([]int, items), when: make([]float64, items), slot: make([]int, items), weight: make([]float64, items),
		left: make([][]int, hosts), leaving: make([]Bytes, hosts), free: make([]Bytes, hosts), load: make([]float64, hosts),
	}
	for i := range m.items {
		l.home[i], l.weight[i] = m.items[i].start, m.weightAt(i, m.satisfied)
	}
	l.at, l.on = slices.Clone(l.home), byHost(l.home, hosts)
	for h, items := range l.on {
		l.free[h] = m.hosts[h].Memory
		for n, i := range items {
			l.slot[i] = n
			l.free[h] -= m.items[i].memory
			l.load[h] += l.weight[i]
		}
	}
	return l
}

func (l *layout) cancelled() bool { return l.ctx.Err() != nil }

// take lifts an item out of the layout.
func (l *layout) take(i int) { l.record(placement{i, nowhere, 0}) }

// put places an item that is nowhere, if that is safe.
func (l *layout) put(i, h int) bool {
	when, ok := l.timeFor(i, h)
	if ok && (l.home[i] != nowhere || when == 0) {
		l.record(placement{i, h, when})
		return true
	}
	return false
}

// putLate is put, but lets a new item wait until moves have made room for it.
func (l *layout) putLate(i, h int) bool {
	when, ok := l.timeFor(i, h)
	if ok {
		l.record(placement{i, h, when})
	}
	return ok
}

// try makes all of the moves or none.
func (l *layout) try(moves ...move) bool {
	mark := l.mark()
	for _, m := range moves {
		l.take(m.item)
	}
	for _, m := range moves {
		if !l.put(m.item, m.to) {
			l.undo(mark)
			return false
		}
	}
	return true
}

// mark returns a point to which undo can return, until the next keep or settle.
func (l *layout) mark() int { return len(l.journal) }

func (l *layout) undo(mark int) {
	for _, p := range slices.Backward(l.journal[mark:]) {
		l.set(p)
	}
	l.journal = l.journal[:mark]
}

// keep forgets how to undo.
func (l *layout) keep() { l.journal = l.journal[:0] }

// changesSince returns what redo needs to repeat the changes after an undo.
func (l *layout) changesSince(mark int) []placement {
	changes := make([]placement, 0, len(l.journal)-mark)
	for _, p := range l.journal[mark:] {
		changes = append(changes, placement{p.item, l.at[p.item], l.when[p.item]})
	}
	return changes
}

func (l *layout) redo(changes []placement) {
	for _, p := range changes {
		l.record(p)
	}
}

func (l *layout) record(p placement) {
	l.journal = append(l.journal, placement{p.item, l.at[p.item], l.when[p.item]})
	l.set(p)
}

func (l *layout) set(p placement) {
	i, it, home := p.item, &l.items[p.item], l.home[p.item]
	if h := l.at[i]; h != nowhere {
		last := l.on[h][len(l.on[h])-1]
		l.on[h][l.slot[i]], l.slot[last] = last, l.slot[i]
		l.on[h] = l.on[h][:len(l.on[h])-1]
		l.free[h] += it.memory
		if l.load[h] = max(l.load[h]-l.weight[i], 0); len(l.on[h]) == 0 {
			l.load[h] = 0
		}
		if l.migrates(i) {
			n := slices.Index(l.left[home], i)
			l.left[home] = slices.Delete(l.left[home], n, n+1)
			l.leaving[home] -= it.memory
			l.spent, l.moves = l.spent-it.cost, l.moves-len(it.vms)
		}
	}
	l.at[i], l.when[i] = p.host, p.when
	if h := p.host; h != nowhere {
		l.slot[i], l.on[h] = len(l.on[h]), append(l.on[h], i)
		l.free[h] -= it.memory
		l.load[h] += l.weight[i]
		if l.migrates(i) {
			l.left[home] = append(l.left[home], i)
			l.leaving[home] += it.memory
			l.spent, l.moves = l.spent+it.cost, l.moves+len(it.vms)
		}
	}
}

// migrates reports whether an item that is placed has a move that is not settled.
func (l *layout) migrates(i int) bool { return l.home[i] != nowhere && l.home[i] != l.at[i] }

// price is what it adds to the bytes and to the moves to have the item end on h.
func (l *layout) price(i, h int) (Bytes, int) {
	switch it := &l.items[i]; l.home[i] {
	case nowhere:
	case l.at[i]:
		return it.cost, len(it.vms)
	case h:
		return -it.cost, -len(it.vms)
	}
	return 0, 0
}

func (l *layout) affords(bytes Bytes, moves int) bool {
	return l.spent+bytes <= l.budget && l.moves+moves <= l.maxMoves
}

func (l *layout) withinLimits() bool { return l.affords(0, 0) }

// settle makes the moves so far final, so that their items can move once more.
func (l *layout) settle() {
	moved := slices.Concat(l.left...)
	slices.SortFunc(moved, func(i, j int) int { return cmp.Or(cmp.Compare(l.when[i], l.when[j]), i-j) })
	for _, i := range moved {
		from := l.home[i]
		l.left[from], l.leaving[from] = nil, 0
		l.done = append(l.done, move{i, l.at[i]})
		l.home[i] = l.at[i]
	}
	clear(l.when)
	l.keep()
}

// unplaced lists the items that are nowhere.
func (l *layout) unplaced() []int {
	var items []int
	for i, h := range l.at {
		if h == nowhere {
			items = append(items, i)
		}
	}
	return items
}

// isFree reports whether the item can change hosts at no further cost.
func (l *layout) isFree(i int) bool { return !l.items[i].fixed && l.home[i] != l.at[i] }
