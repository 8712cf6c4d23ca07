package layout

import "slices"

// A Cause says why an item has to move. The zero value says that it need not.
type Cause struct {
	Kind CauseKind
	Host int
	// Other is the rival, the item for which room is made, or the soft group that is spread.
	Other int
	// Excess is by how much an overfull host's items pass its memory.
	Excess int64
}

// CauseKind tells causes apart.
type CauseKind int

// The causes. Up to Overfull they are faults, and Host is the one to leave.
const (
	None CauseKind = iota
	Draining
	NotAllowed
	BesideRival
	InRivalsZone
	Overfull
	JoinsGroup
	MakesRoom
	Spreads
	Prefers
)

// Fault says why the item should leave the host where it ends.
func (l *Layout) Fault(i int) Cause {
	h, it := l.at[i], &l.Items[i]
	if h != it.Start {
		return Cause{}
	}
	switch j := l.Rival(i, h); {
	case l.Hosts[h].Draining:
		return Cause{Kind: Draining, Host: h}
	case !l.MovesForRules:
	case it.Misplaced:
		return Cause{Kind: NotAllowed, Host: h}
	case j >= 0:
		return Cause{Kind: BesideRival, Host: h, Other: j}
	case l.ZoneRival(i, h) >= 0:
		return Cause{Kind: InRivalsZone, Host: h, Other: l.ZoneRival(i, h)}
	case l.free[h] < 0 && it.Memory > 0:
		return Cause{Kind: Overfull, Host: h, Excess: -l.free[h]}
	}
	return Cause{}
}

// AtFault reports whether the item has a fault.
func (l *Layout) AtFault(i int) bool { return l.Fault(i).Kind != None }

// Cause is what Blame last recorded for the item. Failing that, a move to a host that it prefers is its own cause.
func (l *Layout) Cause(i int) Cause {
	cause, from, to := l.cause[i], l.Items[i].Start, l.at[i]
	if cause.Kind == None && from != nowhere && to != nowhere && l.Strays(i, to) < l.Strays(i, from) {
		return Cause{Kind: Prefers, Host: to}
	}
	return cause
}

// Blame records why the item has to move. Undo does not take it back.
func (l *Layout) Blame(i int, cause Cause) { l.cause[i] = cause }

// IsScattered reports whether the parts of a together group end on several hosts.
func (l *Layout) IsScattered(parts []int) bool {
	return slices.ContainsFunc(parts, func(i int) bool { return l.at[i] != l.at[parts[0]] })
}

// Stranded reports whether a new item has yet to join the rest of its together
// group. It is fixed, so only a search that knows of such groups may place it.
func (l *Layout) Stranded() bool {
	return slices.ContainsFunc(l.Split, func(parts []int) bool {
		return slices.ContainsFunc(parts, func(i int) bool { return l.at[i] == nowhere })
	})
}
