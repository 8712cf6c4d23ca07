package balloon

import (
	"context"
	"maps"
	"slices"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// crumbs is the memory that stays free while guests are below their sizes, so that no odd page sets them all moving.
const crumbs = 16 * mib

// want is memory that guests are shrunk to free.
type want struct {
	memory xenctl.Bytes
	reason string
}

// ReserveArrival sets memory aside for a migration's target.
func (k *Keeper) ReserveArrival(ctx context.Context, m *pb.Migration) (release func(), err error) {
	if !m.Tight {
		return k.reserve(ctx, m.VmUuid, xenctl.Bytes(m.Footprint))
	}
	return k.makeRoom(ctx, m.VmUuid, want{xenctl.Bytes(m.Footprint - m.Shrink), "to make room for " + m.VmName + ", from " + m.Source})
}

// ReserveStart sets memory aside for a guest that is to be built.
func (k *Keeper) ReserveStart(ctx context.Context, order *pb.Order) (release func(), err error) {
	if !order.Tight {
		return k.reserve(ctx, order.VmUuid, xenctl.Bytes(order.Footprint))
	}
	return k.makeRoom(ctx, order.VmUuid, want{xenctl.Bytes(order.Footprint), "to make room for a VM that was to start"})
}

func (k *Keeper) reserve(ctx context.Context, uuid string, memory xenctl.Bytes) (release func(), err error) {
	free, err := k.Host.Reserve(ctx, uuid, memory)
	return func() { free(); k.Wake() }, err
}

// makeRoom is reserve, but it shrinks guests, and waits for as long as they do.
func (k *Keeper) makeRoom(ctx context.Context, uuid string, w want) (release func(), err error) {
	k.mu.Lock()
	k.wants[uuid] = w
	k.mu.Unlock()
	k.Wake()
	defer func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		delete(k.wants, uuid)
	}()
	for {
		if release, err = k.reserve(ctx, uuid, w.memory+k.operatorReserve()); err == nil || ctx.Err() != nil || !k.shrinking() {
			return release, err
		}
	}
}

func (k *Keeper) operatorReserve() xenctl.Bytes {
	return xenctl.Bytes(k.Journal.Read().Directive.GetAssignment().GetReservedMemory())
}

// shrinking reports whether memory is on its way from a guest that has yet to stall.
func (k *Keeper) shrinking() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, g := range k.shown {
		if g.lent() > 0 && g.Memory > g.target+tolerance && !g.stalled() {
			return true
		}
	}
	return false
}

// apportion decides the next targets of the guests that no move holds. Spare memory goes first to
// the guests under pressure, then to the operator's reserve and the wants, and then back to all the guests.
func apportion(managed []*guest, spare, reserve xenctl.Bytes, sure bool, wants map[string]want) {
	free := slices.DeleteFunc(slices.Clone(managed), func(g *guest) bool { return g.held.holds() || g.State.Stopped() })
	for _, g := range free {
		// It gets a margin at a time, once it has taken the last.
		if sure && spare > 0 && g.pressed() && g.Memory >= g.next-g.offset-tolerance {
			spare -= g.grow(min(g.margin(), spare))
		}
	}
	spare -= reserve
	for _, w := range wants {
		spare -= w.memory
	}
	if spare < 0 && len(wants) > 0 {
		squeeze(free, -spare, wants[slices.Min(slices.Collect(maps.Keys(wants)))].reason)
	} else if sure {
		handBack(free, spare)
	}
}

// grow raises the next target by at most some memory, and returns by how much.
func (g *guest) grow(by xenctl.Bytes) xenctl.Bytes {
	before := g.next
	if g.next+by >= g.size {
		g.next = g.size
	} else {
		g.next = max(g.next, markDown(g.next+by))
	}
	return g.next - before
}

// squeeze frees memory by taking the same share of what each guest can spare. If that cannot be enough it takes nothing.
func squeeze(guests []*guest, short xenctl.Bytes, reason string) {
	var slack xenctl.Bytes
	for _, g := range guests {
		if g.lent() > 0 && !g.settled() {
			short -= max(0, g.Memory-g.next) // on its way
		}
		slack += max(0, g.next-g.least())
	}
	if short <= 0 || short > slack {
		return
	}
	for _, g := range guests {
		if spares := g.next - g.least(); spares > 0 {
			g.next, g.reason = max(g.least(), markDown(g.next-share(spares, short, slack)-mib)), reason
		}
	}
}

// handBack gives the guests under pressure all that it can, and each of the others the same share of what it has lent.
func handBack(guests []*guest, spare xenctl.Bytes) {
	var lent xenctl.Bytes
	for _, g := range guests {
		if g.pressed() && spare > 0 {
			spare -= g.grow(spare)
		}
		lent += g.size - g.next
	}
	for _, g := range guests {
		if spare >= lent {
			g.next = g.size
		} else if spare >= 2*crumbs {
			g.grow(share(g.size-g.next, spare-crumbs, lent))
		}
	}
}

// share is memory × part / whole.
func share(memory, part, whole xenctl.Bytes) xenctl.Bytes {
	return xenctl.Bytes(float64(memory) * float64(part) / float64(whole))
}
