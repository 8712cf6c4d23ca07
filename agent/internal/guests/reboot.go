package guests

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// This file is the agent's one judgement of whether a guest that is absent may be rebooting.

const (
	// rebootPause covers the 2 s for which xl leaves a rebooting guest without a domain.
	rebootPause = 4 * time.Second
	// rebootGap also covers a teardown or a build that fell between two looks.
	rebootGap = 10 * time.Second
	// dyingPatience is how long the old domain of a rebooting guest may take to go, besides the time to free its memory.
	dyingPatience = 5 * time.Minute
)

type sighting struct {
	// memory is what the guest held, and footprint what it takes to build.
	memory, footprint xenctl.Bytes
	// guest is nil until a report has shown it.
	guest *pb.Returning
	// until is when the guest, if it is not seen again, counts as gone. While its old domain
	// is dying that is put off, but not past limit, since a zombie can stay for ever.
	until, limit time.Time
}

func sightingOf(memory, footprint xenctl.Bytes, until time.Time) sighting {
	return sighting{memory: memory, footprint: footprint, until: until, limit: until.Add(dyingPatience + xenctl.TeardownTime(memory))}
}

// AssumeNoReboots vouches, before the first report, that no guest is in the middle of a reboot.
func (m *Memory) AssumeNoReboots() { m.watchedUntil = time.Now().Add(m.interval + rebootGap) }

// Observe notes the guests of a report, which will be the last for an interval. It returns
// those that are between two lives, or may be.
func (m *Memory) Observe(vms []*pb.VMReport) (absent []*pb.Returning) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	if now.After(m.watchedUntil) {
		m.blindUntil = now.Add(rebootGap)
	}
	m.watchedUntil = now.Add(m.interval + rebootGap)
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
			s.guest = &pb.Returning{Uuid: vm.Uuid, Name: vm.Name, Disks: vm.Facts.GetDisks()}
			m.seen[vm.Uuid], live[vm.Uuid] = s, true
		case vm.State == pb.VMState_VM_STATE_DYING && known && now.Before(before.limit):
			before.until = m.watchedUntil
			m.seen[vm.Uuid] = before
		}
	}
	for uuid, s := range m.seen {
		if !live[uuid] && s.guest != nil {
			absent = append(absent, s.guest)
		}
	}
	slices.SortFunc(absent, func(a, b *pb.Returning) int { return cmp.Compare(a.Uuid, b.Uuid) })
	return absent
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
	m.seen[uuid] = sightingOf(m.reserved[uuid], m.reserved[uuid], time.Now().Add(2*rebootGap))
}

// Departed notes that a guest is known not to be coming back.
func (m *Memory) Departed(uuid string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.seen, uuid)
}

// MayReturn reports whether a guest that is absent may be rebooting. watched, unless zero, is when a caller
// that looks far more often than the reports last saw any domain of it.
func (m *Memory) MayReturn(uuid string, watched time.Time) bool {
	if !watched.IsZero() {
		return time.Since(watched) < rebootPause
	}
	if m.blind() {
		return true
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return time.Now().Before(m.seen[uuid].until)
}

// OutwaitReboots waits until any guest that is now between two lives shows again. It reports false if ctx ends first.
func OutwaitReboots(ctx context.Context) bool { return wait.Sleep(ctx, rebootGap) }
