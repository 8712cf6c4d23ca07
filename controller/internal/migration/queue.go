package migration

import (
	"cmp"
	"time"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/picture"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// patience is how long a queued move waits for something other than its turn.
const patience = 30 * time.Second

// startQueued starts the moves whose turn it is, and drops those that the cluster has outgrown.
func startQueued(edit *consensus.Edit, p *picture.Picture) {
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
		s := step{edit, p, m}
		waits, idle, hopeless := s.turn()
		if hopeless != "" {
			s.drop(hopeless)
			continue
		}
		if waits || inCluster >= p.Settings.GetMaxMovesPerCluster() || max(busy[m.Source], busy[m.Target]) >= p.Settings.GetMaxMovesPerHost() {
			continue
		}
		switch obstacle := s.obstacle(room[m.Target]); {
		case obstacle == "":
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
func (s step) turn() (waits bool, idle time.Duration, hopeless string) {
	switch {
	case s.p.Paused():
		return false, 0, "migrations are paused"
	case !s.m.Requested && s.p.Settings.GetMode() != pb.Mode_MODE_FULL:
		return false, 0, "the mode is no longer full"
	case s.p.Host(s.m.Target).State() != pb.HostState_HOST_STATE_UP:
		return false, 0, s.m.Target + " no longer takes VMs"
	}
	idle = s.age()
	for _, earlier := range s.edit.State.Migrations {
		if earlier.Plan != s.m.Plan || earlier.Id >= s.m.Id {
			continue
		}
		age := s.edit.Now - earlier.PhaseSince.AsDuration()
		idle = min(idle, age)
		needed := earlier.VmUuid == s.m.VmUuid || earlier.Source == s.m.Target
		switch phase := earlier.Phase; {
		case phase == pb.Phase_PHASE_DONE:
		case needed && (phase == pb.Phase_PHASE_FAILED || phase >= pb.Phase_PHASE_UNKNOWN && age > patience):
			return false, 0, "an earlier move that it depends on did not finish"
		case needed || phase == pb.Phase_PHASE_QUEUED && earlier.Target == s.m.Target:
			waits = true
		}
	}
	return waits, idle, ""
}

// obstacle says why the move cannot start at this moment, or nothing.
func (s step) obstacle(room int64) string {
	vm := s.p.VM(s.m.VmUuid)
	if vm == nil || vm.HostName() != s.m.Source {
		return "it is no longer on " + s.m.Source
	}
	unqueued := *vm
	unqueued.Migration = nil
	if vm.Footprint() > s.m.Footprint {
		return "its memory has grown since the plan was made"
	}
	return cmp.Or(s.p.Immovable(&unqueued), Unreachable(vm, s.p.Host(s.m.Target), room))
}

// drop ends a move that never started, and holds it against nobody.
func (s step) drop(why string) {
	s.m = s.enter(s.m.Phase, why)
	s.m.Cancelled = true
	s.end(pb.Phase_PHASE_FAILED, why)
}

// DropQueued ends the queued moves that match, after a decision that outdates them.
func DropQueued(edit *consensus.Edit, p *picture.Picture, why string, matches func(*pb.Migration) bool) {
	for _, m := range p.Active {
		if m.Phase == pb.Phase_PHASE_QUEUED && matches(m) {
			step{edit, p, m}.drop(why)
		}
	}
}
