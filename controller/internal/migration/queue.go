package migration

import (
	"cmp"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// patience is how long a queued move waits for something other than its turn.
const patience = 30 * time.Second

// startQueued starts the moves whose turn it is, and drops those that the cluster has outgrown.
func startQueued(e *edit.Editor) {
	p := e.Picture()
	busy, inCluster := map[string]uint32{}, uint32(0)
	occupy := func(m *pb.Migration) { busy[m.Source]++; busy[m.Target]++; inCluster++ }
	for _, m := range p.Active {
		if m.Phase == pb.Phase_PHASE_PREPARING || m.Phase == pb.Phase_PHASE_COPYING {
			occupy(m)
		}
	}
	room := p.Room(false)
	for _, m := range p.Active {
		if m.Phase != pb.Phase_PHASE_QUEUED {
			continue
		}
		s := step{e, p, m}
		waits, idle, hopeless := s.turn()
		if hopeless != nil {
			s.drop(hopeless)
			continue
		}
		if waits || inCluster >= p.Settings.GetMaxMovesPerCluster() || max(busy[m.Source], busy[m.Target]) >= p.Settings.GetMaxMovesPerHost() {
			continue
		}
		switch obstacle := s.whyNotNow(room[m.Target]); {
		case obstacle == nil:
			s.enter(pb.Phase_PHASE_PREPARING, "")
			occupy(m)
			room[m.Target] -= m.Footprint
		case idle > patience:
			s.drop(obstacle)
		}
	}
}

// turn looks at the earlier moves of the same plan. It returns whether this one must wait
// for them, how long ago the plan last made progress, and why it can never start, if so.
func (s step) turn() (waits bool, idle time.Duration, hopeless *reason.Reason) {
	switch {
	case s.p.Paused():
		return false, 0, reason.Paused.With()
	case !s.m.Requested && s.p.Settings.GetMode() != pb.Mode_MODE_FULL:
		return false, 0, reason.NotFull.With()
	case s.p.Host(s.m.Target).State() != pb.HostState_HOST_STATE_UP:
		return false, 0, reason.NoLongerOpen.With(s.m.Target)
	}
	idle = s.age()
	for _, earlier := range s.e.State.Migrations {
		if earlier.Plan != s.m.Plan || earlier.Id >= s.m.Id {
			continue
		}
		age := s.e.Now - earlier.PhaseSince.AsDuration()
		idle = min(idle, age)
		needed := earlier.VmUuid == s.m.VmUuid || earlier.Source == s.m.Target
		switch phase := earlier.Phase; {
		case phase == pb.Phase_PHASE_DONE:
		case needed && (phase == pb.Phase_PHASE_FAILED || enum.Settling(phase) && age > patience):
			return false, 0, reason.EarlierFailed.With()
		case needed || phase == pb.Phase_PHASE_QUEUED && earlier.Target == s.m.Target:
			waits = true
		}
	}
	return waits, idle, nil
}

// whyNotNow says why the move cannot start at this moment.
func (s step) whyNotNow(room int64) *reason.Reason {
	vm := s.p.VM(s.m.VmUuid)
	if vm == nil || vm.HostName() != s.m.Source {
		return reason.Left.With(s.m.Source)
	}
	unqueued := *vm
	unqueued.Migration = nil
	if vm.Footprint() > s.m.Footprint {
		return reason.Grown.With()
	}
	return cmp.Or(s.p.WhyImmovable(&unqueued), WhyNotOn(vm, s.p.Host(s.m.Target), room))
}

// drop ends a move that never started, and holds it against nobody.
func (s step) drop(why *reason.Reason) {
	s.m = s.enter(s.m.Phase, why.String())
	s.m.Cancelled = true
	s.end(pb.Phase_PHASE_FAILED, why.String())
}

// DropQueued ends the queued moves that match, after a decision that outdates them.
func DropQueued(e *edit.Editor, p *picture.Picture, why *reason.Reason, matches func(*pb.Migration) bool) {
	for _, m := range p.Active {
		if m.Phase == pb.Phase_PHASE_QUEUED && matches(m) {
			step{e, p, m}.drop(why)
		}
	}
}
