package sched

// swap makes an exchange, if there is a safe time for each of its moves.
func (l *layout) swap(x exchange) bool {
	if x.j == nowhere {
		return l.try(move{x.i, x.b})
	}
	return l.try(move{x.i, x.b}, move{x.j, x.a})
}

// couldSwap tries the exchange and leaves everything as it was, even the order
// of the items on each host.
func (l *layout) couldSwap(x exchange) bool {
	mark, slotI, slotJ := l.mark(), l.slot[x.i], 0
	if x.j != nowhere {
		slotJ = l.slot[x.j]
	}
	ok := l.swap(x)
	l.undo(mark)
	if l.reslot(x.i, slotI); x.j != nowhere {
		l.reslot(x.j, slotJ)
	}
	return ok
}

func (l *layout) reslot(i, slot int) {
	on := l.on[l.at[i]]
	j := on[slot]
	on[slot], on[l.slot[i]] = i, j
	l.slot[i], l.slot[j] = slot, l.slot[i]
}

// mayExchange reports whether the rules hold after the exchange.
func (l *layout) mayExchange(x exchange) bool {
	return l.mayEndOn(x.i, x.b, x.j) && (x.j == nowhere || l.mayEndOn(x.j, x.a, x.i))
}

// deadlocked reports whether each item of a swap must wait for the other to leave.
func (l *layout) deadlocked(x exchange) bool {
	return x.j != nowhere && l.home[x.i] == x.a && l.home[x.j] == x.b &&
		(l.items[x.i].memory > l.free[x.b] && l.items[x.j].memory > l.free[x.a] || l.sharedGroup(x.i, x.j) >= 0)
}

func (l *layout) isNew(i int) bool { return i == nowhere || l.home[i] == nowhere }

// priceOf is what an exchange adds to the bytes and to the moves.
func (l *layout) priceOf(x exchange) (Bytes, int) {
	bytes, moves := l.price(x.i, x.b)
	if x.j != nowhere {
		moreBytes, moreMoves := l.price(x.j, x.a)
		bytes, moves = bytes+moreBytes, moves+moreMoves
	}
	return bytes, moves
}

// maxSample bounds the items of one host that a step looks at.
const maxSample = 48

func (l *layout) sample(items []int) []int {
	if len(items) <= maxSample {
		return items
	}
	first := min(max(l.random.IntN(len(items)+maxSample)-maxSample, 0), len(items)-maxSample)
	return items[first : first+maxSample]
}

// An exchange sends i from a to b, and j from b to a unless j is nowhere.
type exchange struct {
	i, j, a, b int
	score      float64
}
