package layout

import (
	"maps"
	"slices"
)

// Some searches pass through states that are not safe. The methods here take
// their result as a whole, and refuse it unless it is safe.

// Overfill runs a search that places new items with no regard to memory, through
// force. No move may be under way. If the search reports false, or leaves a host
// overfull that was not, Overfill undoes it all and reports false.
//
// The search answers for the rules, which it can ask of MayEndOn or MayExchange.
func (l *Layout) Overfill(search func(force func(i, h int)) bool) bool {
	mark, before := l.Mark(), slices.Clone(l.free)
	ok := search(func(i, h int) {
		if l.home[i] != nowhere {
			panic("layout: only a new item can be forced")
		}
		l.record(Change{i, h, 0})
	})
	for h, free := range l.free {
		ok = ok && free >= min(before[h], 0)
	}
	if !ok {
		l.Undo(mark)
	}
	return ok
}

// Follow sends the items home, makes and settles the moves in order, and then
// starts the new items among them. If a step is not safe, it changes nothing and
// reports false. Otherwise it forgets how to undo.
func (l *Layout) Follow(items []int, moves, starts []Move) bool {
	if !l.canFollow(items, slices.Concat(moves, starts)) {
		return false
	}
	for _, i := range items {
		l.set(Change{i, l.home[i], 0})
	}
	for _, m := range moves {
		l.set(Change{m.Item, m.To, 0.5})
		l.Settle()
	}
	for _, m := range starts {
		l.set(Change{m.Item, m.To, 0})
	}
	l.Keep()
	l.HoldSpread()
	return true
}

func (l *Layout) canFollow(items []int, steps []Move) bool {
	trial := l.Clone()
	trial.ReleaseSpread()
	for _, i := range items {
		trial.set(Change{i, l.home[i], 0})
	}
	if slices.ContainsFunc(trial.left, func(left []int) bool { return len(left) > 0 }) {
		return false // the steps would mix with other moves
	}
	for _, m := range steps {
		if l.Items[m.Item].Pinned || !l.Admits(m.Item, m.To) || trial.at[m.Item] == m.To || !trial.Fits(m.Item, m.To) {
			return false
		}
		trial.set(Change{m.Item, m.To, 0.5})
		trial.Settle()
	}
	return true
}

// Clone returns a layout that shares only the model and the source of chance.
func (l *Layout) Clone() *Layout {
	c := *l
	c.done, c.home, c.at, c.when, c.slot = slices.Clone(l.done), slices.Clone(l.home), slices.Clone(l.at), slices.Clone(l.when), slices.Clone(l.slot)
	c.leaving, c.free, c.load, c.weight = slices.Clone(l.leaving), slices.Clone(l.free), slices.Clone(l.load), slices.Clone(l.weight)
	c.on, c.left, c.cause, c.journal, c.events = cloneLists(l.on), cloneLists(l.left), maps.Clone(l.cause), nil, nil
	c.arrivals = slices.Clone(l.arrivals)
	c.spots = l.clone()
	return &c
}

func cloneLists(lists [][]int) [][]int {
	clones := make([][]int, len(lists))
	for n, list := range lists {
		clones[n] = slices.Clone(list)
	}
	return clones
}

// Replace starts again from no moves, makes and settles the given ones in order,
// and starts each new item on its host in at. If a step is not safe, it changes
// nothing and reports false. Marks are of no more use afterwards.
func (l *Layout) Replace(moves []Move, at []int) bool {
	fresh := New(l.ctx, l.Model)
	var starts []Move
	for _, i := range fresh.Unplaced() {
		starts = append(starts, Move{i, at[i]})
	}
	for _, m := range moves {
		fresh.cause[m.Item] = fresh.Fault(m.Item)
	}
	for _, parts := range l.Split {
		for _, i := range parts {
			fresh.cause[i] = Cause{Kind: JoinsGroup, Host: at[i]}
		}
	}
	if !fresh.Follow(nil, moves, starts) {
		return false
	}
	fresh.Random, fresh.byClass = l.Random, l.byClass
	*l = *fresh
	return true
}

// DropRoundTrips settles the moves, and takes out those of each item that ends where it started,
// unless another needs it out of the way. A stage makes such a trip when it takes back what an earlier one has settled.
func (l *Layout) DropRoundTrips() {
	l.Settle()
	tried := map[int]bool{}
	for _, m := range l.done {
		if i := m.Item; l.at[i] == l.Items[i].Start && !tried[i] {
			causes := l.cause
			l.Replace(slices.DeleteFunc(slices.Clone(l.done), func(m Move) bool { return m.Item == i }), l.at)
			l.cause, tried[i] = causes, true
		}
	}
}

// WithoutYield runs a stage as if the problem allowed no moves for yield.
func (l *Layout) WithoutYield(stage func()) {
	whole, narrow := l.Model, *l.Model
	narrow.MovesForYield = false
	l.Model = &narrow
	stage()
	l.Model = whole
}

// Hold makes the items fixed, until the function that it returns is called.
func (l *Layout) Hold(items []int) (release func()) {
	whole, narrow := l.Model, *l.Model
	narrow.Items = slices.Clone(whole.Items)
	for _, i := range items {
		narrow.Items[i].Fixed = true
	}
	l.Model = &narrow
	return func() { l.Model = whole }
}
