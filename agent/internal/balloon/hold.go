package balloon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// acquaintance is how long a move waits to hear from a guest that has just arrived, or whose agent has just started.
const acquaintance = 10 * time.Second

var errNeedsMemory = errors.New("the guest was shrunk for the move, and needed its memory back")

// Hold keeps a guest's target still while it is sent, since the next host builds it at the
// target that the stream began with. What the guest gives up for the move stays its own.
type Hold struct {
	// Shrink is how far below its size the guest crosses.
	Shrink xenctl.Bytes

	keeper *Keeper
	move   *pb.Migration
	ready  chan error

	// These belong to the keeper's goroutine. before is the target that the hold found.
	before           xenctl.Bytes
	answered, broken bool

	mu sync.Mutex
	// cut ends the stream for good, or returns false. cause is set if that was due before there was one.
	cut   func(cause error) bool
	cause error
}

// Hold shrinks a guest as far as its move asks and its demand allows, and returns once it is at rest.
// It fails if the guest is then too large for the move.
func (k *Keeper) Hold(ctx context.Context, m *pb.Migration) (*Hold, error) {
	h := &Hold{keeper: k, move: m, ready: make(chan error, 1)}
	// A guest with no recorded size has never been shrunk, so there is nothing to wait for.
	plain := m.Shrink == 0 && k.Journal.Read().Directive.GetAssignment().GetVms()[m.VmUuid].GetMemorySize() == 0
	h.answered = plain
	k.mu.Lock()
	k.holds[m.VmUuid] = h
	k.mu.Unlock()
	if plain {
		return h, nil
	}
	k.Wake()
	var err error
	select {
	case err = <-h.ready:
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	if err != nil {
		h.Release()
		return nil, err
	}
	return h, nil
}

// Guard gives the keeper the means to end the stream, should the guest need its memory back.
// cut returns false if it is too late for that.
func (h *Hold) Guard(cut func(cause error) bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.cut = cut
	if h.cause != nil {
		cut(h.cause)
	}
}

// Release ends the hold.
func (h *Hold) Release() {
	k := h.keeper
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.holds[h.move.VmUuid] == h {
		delete(k.holds, h.move.VmUuid)
	}
	k.Wake()
}

// holds and kept take nil for no hold.
func (h *Hold) holds() bool { return h != nil && !h.broken }

func (h *Hold) kept() xenctl.Bytes {
	if h == nil {
		return 0
	}
	return h.before
}

// advance takes the hold a step further. g is nil for a guest that is gone.
func (h *Hold) advance(g *guest) {
	switch {
	case g == nil || !g.managed():
		h.answer(0, "it cannot be resized")
	case g.State.Stopped():
		h.answer(g.lent(), "it is not running")
	case h.before == 0 && h.move.Shrink > 0 && g.leftAlone() != "" && time.Since(g.found) < acquaintance:
	case h.before == 0:
		h.before = g.next
		if goal := h.goal(g); goal < g.next && !h.answered {
			g.next, g.reason = goal, "to send fewer bytes to "+h.move.Target
		}
	case g.target < h.before && (g.cramped() || g.silent()):
		if !h.answered || h.breakOff() {
			g.rest("it needed its memory back, or fell silent, during a move")
			g.next = h.before
		}
	case h.answered:
		if !h.broken {
			g.next = g.target
		}
	case g.lent() > 0 && g.onDemand:
		h.fail(errors.New("the guest rebooted while it was shrunk, and Xen could crash it in a move before it has its size back"))
	case g.settled() && g.next == g.target:
		h.answer(g.lent(), g.leftAlone())
	}
}

// goal is the target for the move. A guest's demand may have risen a little since the plan was made.
func (h *Hold) goal(g *guest) xenctl.Bytes {
	if h.move.Shrink <= 0 || g.least() == g.size {
		return g.size
	}
	planned := markDown(max(g.size-xenctl.Bytes(h.move.Shrink), mib))
	if planned < g.minimum+g.offset || planned < g.least()-g.margin()/8 {
		return g.least()
	}
	return planned
}

// answer lets the move go on, if it has the room and the budget for the guest as it is.
func (h *Hold) answer(shrink xenctl.Bytes, why string) {
	m := h.move
	overBudget := m.Allowance > 0 && m.Footprint-int64(shrink) > m.Allowance
	if int64(shrink) < m.Shrink && (m.Tight || overBudget) {
		why = cmp.Or(why, "its demand has risen")
		h.fail(fmt.Errorf("the guest had to shrink by %v for this move, and did by %v: %s", size(xenctl.Bytes(m.Shrink)), size(shrink), why))
	} else if !h.answered {
		h.Shrink, h.answered = shrink, true
		h.ready <- nil
	}
}

func (h *Hold) fail(err error) {
	if !h.answered {
		h.answered = true
		h.ready <- err
	}
}

// breakOff reports whether the guest is sure to stay here.
func (h *Hold) breakOff() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.cause = errNeedsMemory
	h.broken = h.broken || h.cut == nil || h.cut(h.cause)
	return h.broken
}
