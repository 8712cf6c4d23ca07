package agent

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// rebootGap is how long a guest that has vanished may just be rebooting.
const rebootGap = 10 * time.Second

var errBlind = errors.New("a guest may be rebooting unseen")

// ledger counts the memory that Xen shows as free and that is spoken for. Xen itself
// reserves nothing for a guest that is arriving or rebooting.
type ledger struct {
	// turn lets one reservation be weighed at a time.
	turn chan struct{}

	mu       sync.Mutex
	reserved map[string]xenctl.Bytes // by UUID
	seen     map[string]sighting
	// watchedUntil is when the last sightings run out. After a longer gap, a guest may be
	// rebooting unseen, and will be back by blindUntil.
	watchedUntil, blindUntil time.Time
}

type sighting struct {
	footprint xenctl.Bytes
	// until is when the guest, if it is not seen again, counts as gone.
	until time.Time
}

func newLedger() *ledger {
	return &ledger{turn: make(chan struct{}, 1), reserved: map[string]xenctl.Bytes{}, seen: map[string]sighting{}}
}

// observe notes the guests of a report, which will be the last for an interval.
func (l *ledger) observe(vms []*pb.VMReport, interval time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if now.After(l.watchedUntil) {
		l.blindUntil = now.Add(rebootGap)
	}
	l.watchedUntil = now.Add(interval + rebootGap)
	maps.DeleteFunc(l.seen, func(_ string, s sighting) bool { return now.After(s.until) })
	for _, vm := range vms {
		// One that is paused may be started, and reboot, before the next report.
		if vm.State == pb.VMState_VM_STATE_RUNNING || vm.State == pb.VMState_VM_STATE_PAUSED {
			l.seen[vm.Uuid] = sighting{xenctl.Bytes(vm.Footprint), l.watchedUntil}
		}
	}
}

// blind reports whether a guest could be rebooting without the ledger knowing of it.
func (l *ledger) blind() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return time.Now().After(l.watchedUntil) || time.Now().Before(l.blindUntil)
}

// expect notes a guest that is about to run here, and could reboot before any report shows it.
func (l *ledger) expect(uuid string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.seen[uuid] = sighting{l.reserved[uuid], time.Now().Add(2 * rebootGap)}
}

// departed notes that a guest is known not to be coming back.
func (l *ledger) departed(uuid string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.seen, uuid)
}

// mayReturn reports whether a guest that is absent may be rebooting.
func (l *ledger) mayReturn(uuid string) bool {
	if l.blind() {
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return time.Now().Before(l.seen[uuid].until)
}

// owed is what arriving and rebooting guests have yet to take.
func (l *ledger) owed(guests []xenctl.Domain) (owed xenctl.Bytes) {
	l.mu.Lock()
	defer l.mu.Unlock()
	holds := make(map[string]xenctl.Bytes, len(guests))
	for _, d := range guests {
		holds[d.UUID] += d.Memory
	}
	for uuid, footprint := range l.reserved {
		owed += max(0, footprint-holds[uuid])
	}
	for uuid, s := range l.seen {
		_, here := holds[uuid]
		if _, counted := l.reserved[uuid]; !here && !counted && time.Now().Before(s.until) {
			owed += s.footprint
		}
	}
	return owed
}

func (l *ledger) set(uuid string, footprint xenctl.Bytes) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.reserved[uuid] = footprint; footprint == 0 {
		delete(l.reserved, uuid)
	}
}

// reserve sets memory aside for a guest. It waits a little for memory that is on its way back.
func (a *Agent) reserve(ctx context.Context, uuid string, footprint xenctl.Bytes) (release func(), err error) {
	release = func() { a.memory.set(uuid, 0) }
	for deadline := time.Now().Add(a.config.ReportInterval + rebootGap); ; {
		select {
		case a.memory.turn <- struct{}{}:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		a.memory.set(uuid, footprint)
		if err = a.checkRoom(ctx); err != nil {
			release()
		}
		<-a.memory.turn
		if err == nil {
			return release, nil
		}
		if errors.Is(err, errBlind) {
			deadline = time.Now().Add(rebootGap)
		}
		if time.Now().After(deadline) || !pause(ctx, retryInterval, nil) {
			return nil, err
		}
	}
}

// checkRoom checks that every reservation can be met.
func (a *Agent) checkRoom(ctx context.Context) error {
	host, guests, err := a.survey(ctx)
	if err != nil {
		return err
	}
	if a.memory.blind() {
		return errBlind
	}
	if owed := a.memory.owed(guests); owed > host.FreeMemory {
		return fmt.Errorf("%s is short of memory: %s is free, and the guests on their way to it need %s",
			a.config.Host, units.FormatSize(int64(host.FreeMemory)), units.FormatSize(int64(owed)))
	}
	return nil
}
