package layout

// Swap makes an exchange, if there is a safe time for each of its moves.
func (l *Layout) Swap(x Exchange) bool {
	if x.J == nowhere {
		return l.Try(Move{Item: x.I, To: x.B})
	}
	return l.Try(Move{Item: x.I, To: x.B}, Move{Item: x.J, To: x.A})
}

// CouldSwap tries the exchange and leaves everything as it was, even the order
// of the items on each host.
func (l *Layout) CouldSwap(x Exchange) bool {
	mark, slotI, slotJ := l.Mark(), l.slot[x.I], 0
	if x.J != nowhere {
		slotJ = l.slot[x.J]
	}
	ok := l.Swap(x)
	l.Undo(mark)
	l.reslot(x.I, slotI)
	if x.J != nowhere {
		l.reslot(x.J, slotJ)
	}
	return ok
}

func (l *Layout) reslot(i, slot int) {
	on := l.on[l.at[i]]
	j := on[slot]
	on[slot], on[l.slot[i]] = i, j
	l.slot[i], l.slot[j] = slot, l.slot[i]
}

// MayExchange reports whether the rules hold after the exchange.
func (l *Layout) MayExchange(x Exchange) bool {
	return l.MayEndOn(x.I, x.B, x.J) && (x.J == nowhere || l.MayEndOn(x.J, x.A, x.I))
}

// Deadlocked reports whether each item of a swap must wait for the other to leave.
func (l *Layout) Deadlocked(x Exchange) bool {
	return x.J != nowhere && l.home[x.I] == x.A && l.home[x.J] == x.B &&
		(l.Items[x.I].Memory > l.free[x.B] && l.Items[x.J].Memory > l.free[x.A] || l.SharedGroup(x.I, x.J) >= 0)
}

// IsNew reports whether i is a new item, or no item.
func (l *Layout) IsNew(i int) bool { return i == nowhere || l.home[i] == nowhere }

// PriceOf is what an exchange adds to the bytes and to the moves.
func (l *Layout) PriceOf(x Exchange) (int64, int) {
	bytes, moves := l.Price(x.I, x.B)
	if x.J != nowhere {
		moreBytes, moreMoves := l.Price(x.J, x.A)
		bytes, moves = bytes+moreBytes, moves+moreMoves
	}
	return bytes, moves
}

// MaxSample bounds the items of one host that a step looks at.
const MaxSample = 48

// Sample returns a random run of up to MaxSample of the items.
func (l *Layout) Sample(items []int) []int {
	if len(items) <= MaxSample {
		return items
	}
	first := min(max(l.Random.IntN(len(items)+MaxSample)-MaxSample, 0), len(items)-MaxSample)
	return items[first : first+MaxSample]
}

// An Exchange sends item I from host A to B, and J from B to A unless J is nowhere.
type Exchange struct {
	I, J, A, B int
	// Score is the caller's.
	Score float64
}
