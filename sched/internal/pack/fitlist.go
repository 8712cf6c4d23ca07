package pack

import (
	"math"
	"math/bits"
	"slices"
)

// A fitList is a sorted list that finds its first item that fits a given room
// without a scan: a tree over it holds the least weight and memory of each span.
type fitList struct {
	entries []fitEntry
	// tree[1] is the root, and the leaves are the second half.
	tree []fitSize
}

type fitEntry struct {
	key  float64
	item int
	size fitSize
}

type fitSize struct {
	weight float64
	memory int64
}

var fitsNowhere = fitSize{math.Inf(1), math.MaxInt64}

func byKey(a, b fitEntry) int {
	switch {
	case a.key < b.key:
		return -1
	case a.key > b.key:
		return 1
	}
	return a.item - b.item
}

// index sorts the entries and builds the tree.
func (f *fitList) index() {
	slices.SortFunc(f.entries, byKey)
	leaves := 1 << bits.Len(uint(len(f.entries)))
	f.tree = slices.Grow(f.tree[:0], 2*leaves)[:2*leaves]
	for n := range leaves {
		f.tree[leaves+n] = fitsNowhere
		if n < len(f.entries) {
			f.tree[leaves+n] = f.entries[n].size
		}
	}
	for node := leaves - 1; node > 0; node-- {
		f.update(node)
	}
}

func (f *fitList) update(node int) {
	a, b := f.tree[2*node], f.tree[2*node+1]
	f.tree[node] = fitSize{min(a.weight, b.weight), min(a.memory, b.memory)}
}

// takeFirst removes the first item that fits the room and that accept takes.
func (f *fitList) takeFirst(room fitSize, accept func(item int) bool) bool {
	return f.takeBelow(1, room, accept)
}

func (f *fitList) takeBelow(node int, room fitSize, accept func(item int) bool) bool {
	if least := f.tree[node]; least.weight > room.weight || least.memory > room.memory {
		return false
	}
	if leaf := node - len(f.tree)/2; leaf >= 0 {
		if !accept(f.entries[leaf].item) {
			return false
		}
		f.tree[node] = fitsNowhere
		return true
	}
	if !f.takeBelow(2*node, room, accept) && !f.takeBelow(2*node+1, room, accept) {
		return false
	}
	f.update(node)
	return true
}
