package guests

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// RebootGap is how long a guest that has vanished may just be rebooting.
const RebootGap = 10 * time.Second

// dyingPatience is how long the old domain of a rebooting guest may take to go, besides the time to free its memory.
const dyingPatience = 5 * time.Minute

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

type sighting struct {
	// memory is what the guest held, and footprint what it takes to build.
	memory, footprint xenctl.Bytes
	disks             []*pb.Disk
	// until is when the guest, if it is not seen again, counts as gone. While its old domain
	// is dying that is put off, but not past limit, since a zombie can stay for ever.
	until, limit time.Time
}

func sightingOf(memory, footprint xenctl.Bytes, until time.Time) sighting {
	return sighting{memory: memory, footprint: footprint, until: until, limit: until.Add(dyingPatience + xenctl.TeardownTime(memory))}
}

func newMemory(interval time.Duration) *Memory {
	return &Memory{interval: interval, turn: make(chan struct{}, 1), reserved: map[string]xenctl.Bytes{}, seen: map[string]sighting{}}
}

// AssumeNoReboots vouches, before the first report, that no guest is in the middle of a reboot.
func (m *Memory) AssumeNoReboots() { m.watchedUntil = time.Now().Add(m.interval + RebootGap) }

// Observe notes the guests of a report, which will be the last for an interval. It returns the
// disks of those that are between two lives, or may be.
func (m *Memory) Observe(vms []*pb.VMReport) (vacated []*pb.Disk) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	if now.After(m.watchedUntil) {
		m.blindUntil = now.Add(RebootGap)
	}
	m.watchedUntil = now.Add(m.interval + RebootGap)
	maps.DeleteFunc(m.seen, func(_ string, s sighting) bool { return now.After(s.until) })
	live := make(map[string]bool, len(vms))
	for _, vm := range vms {
		before, known := m.seen[vm.Uuid]
		switch memory := xenctl.Bytes(vm.Memory); {
		case vm.State == pb.VMState_VM_STATE_PAUSED && memory < before.memory:
			// xl makes an empty domain first, and gives it memory only after its bootloader has run.
			before.until = m.watchedUntil
			m.seen[vm.Uuid] = before
		case enum.Live(vm.State):
			// One that is paused may be started, and reboot, before the next report.
			s := sightingOf(memory, xenctl.Bytes(vm.Footprint), m.watchedUntil)
			s.disks = vm.Facts.GetDisks()
			m.seen[vm.Uuid], live[vm.Uuid] = s, true
		case vm.State == pb.VMState_VM_STATE_DYING && known && now.Before(before.limit):
			before.until = m.watchedUntil
			m.seen[vm.Uuid] = before
		}
	}
	for uuid, s := range m.seen {
		if !live[uuid] {
			vacated = append(vacated, s.disks...)
		}
	}
	return vacated
}

// blind reports whether a guest could be rebooting unseen.
func (m *Memory) blind() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return time.Now().After(m.watchedUntil) || time.Now().Before(m.blindUntil)
}

// Expect notes a guest that is about to run here, and could reboot before any report shows it.
func (m *Memory) Expect(uuid string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.seen[uuid] = sightingOf(m.reserved[uuid], m.reserved[uuid], time.Now().Add(2*RebootGap))
}

// Departed notes that a guest is known not to be coming back.
func (m *Memory) Departed(uuid string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.seen, uuid)
}

// MayReturn reports whether a guest that is absent may be rebooting.
func (m *Memory) MayReturn(uuid string) bool {
	if m.blind() {
		return true
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return time.Now().Before(m.seen[uuid].until)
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
	for deadline := time.Now().Add(h.Memory.interval + RebootGap); ; {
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
			deadline = time.Now().Add(RebootGap)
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
