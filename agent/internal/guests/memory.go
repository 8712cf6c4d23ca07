package guests

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/xenctl"
)

var errBlind = errors.New("a guest may be rebooting unseen")

// Memory counts the memory that Xen shows as free and that is spoken for. Xen itself
// reserves nothing for a guest that is arriving, rebooting or growing.
type Memory struct {
	// interval is the longest time between reports.
	interval time.Duration
	// turn lets one reservation be weighed at a time.
	turn chan struct{}

	mu       sync.Mutex
	reserved map[string]xenctl.Bytes // by UUID
	// promised is the size to which each ballooned guest may grow.
	promised map[string]xenctl.Bytes
	seen     map[string]sighting
	// watchedUntil is when the last sightings run out. After a longer gap, a guest may be
	// rebooting unseen, and will be back by blindUntil.
	watchedUntil, blindUntil time.Time
}

func newMemory(interval time.Duration) *Memory {
	return &Memory{interval: interval, turn: make(chan struct{}, 1), reserved: map[string]xenctl.Bytes{}, seen: map[string]sighting{}}
}

// owed is what arriving, rebooting and growing guests have yet to take.
func (m *Memory) owed(guests []xenctl.Domain) (owed xenctl.Bytes) {
	m.mu.Lock()
	defer m.mu.Unlock()
	holds, whole := make(map[string]xenctl.Bytes, len(guests)), make(map[string]bool, len(guests))
	for _, d := range guests {
		holds[d.UUID] += d.Memory
		rebooting := d.State == xenctl.Dying || d.Unborn() && d.Memory < m.seen[d.UUID].memory
		whole[d.UUID] = whole[d.UUID] || !rebooting
	}
	for uuid, footprint := range m.reserved {
		owed += max(0, footprint-holds[uuid])
	}
	for uuid, size := range m.promised {
		if _, counted := m.reserved[uuid]; whole[uuid] && !counted {
			owed += max(0, size-holds[uuid])
		}
	}
	for uuid, s := range m.seen {
		if _, counted := m.reserved[uuid]; !whole[uuid] && !counted && time.Now().Before(s.until) {
			owed += max(0, s.footprint-holds[uuid])
		}
	}
	return owed
}

func (m *Memory) set(uuid string, footprint xenctl.Bytes) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.reserved[uuid] = footprint
	if footprint == 0 {
		delete(m.reserved, uuid)
	}
}

// Reserve sets memory aside for a guest. It waits a little for memory that is on its way back.
func (h *Host) Reserve(ctx context.Context, uuid string, footprint xenctl.Bytes) (release func(), err error) {
	release = func() { h.Memory.set(uuid, 0) }
	for deadline := time.Now().Add(h.Memory.interval + rebootGap); ; {
		select {
		case h.Memory.turn <- struct{}{}:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		h.Memory.set(uuid, footprint)
		if err = h.CheckRoom(ctx); err != nil {
			release()
		}
		<-h.Memory.turn
		if err == nil {
			return release, nil
		}
		if errors.Is(err, errBlind) {
			deadline = time.Now().Add(rebootGap)
		}
		if time.Now().After(deadline) || !wait.Sleep(ctx, RetryInterval) {
			return nil, err
		}
	}
}

// CheckRoom checks that every reservation can be met.
func (h *Host) CheckRoom(ctx context.Context) error {
	host, guests, err := h.Survey(ctx)
	if err != nil {
		return err
	}
	if h.Memory.blind() {
		return errBlind
	}
	if owed := h.Memory.owed(guests); owed > host.FreeMemory {
		cause := ""
		if host.UnsizedDom0 {
			cause = "; dom0 holds the rest, so boot Xen there with dom0_mem=2G,max:2G or the like"
		}
		return fmt.Errorf("%s is short of memory: %s is free, and the guests on their way to it need %s%s",
			h.Name, units.FormatSize(int64(host.FreeMemory)), units.FormatSize(int64(owed)), cause)
	}
	return nil
}

// Promise replaces the sizes to which guests may grow. It checks nothing: a guest is promised more only within Apportion.
func (m *Memory) Promise(sizes map[string]xenctl.Bytes) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.promised = sizes
}

// Reserved reports whether memory is set aside for a guest.
func (m *Memory) Reserved(uuid string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.reserved[uuid] > 0
}

// Apportion calls decide with the memory that is not spoken for, and makes no reservation meanwhile.
// Unless sure is set, a guest that is rebooting unseen may need that memory.
func (h *Host) Apportion(ctx context.Context, decide func(spare xenctl.Bytes, sure bool)) error {
	select {
	case h.Memory.turn <- struct{}{}:
		defer func() { <-h.Memory.turn }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	host, guests, err := h.Survey(ctx)
	if err == nil {
		decide(host.FreeMemory-h.Memory.owed(guests), !h.Memory.blind())
	}
	return err
}
