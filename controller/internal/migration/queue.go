package migration

import (
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// patience is how long a queued move waits for something other than its turn.
const patience = 30 * time.Second

// startQueued starts the moves whose turn it is, and drops those that the cluster has outgrown.
func startQueued(e *edit.Editor) {
	p := e.Picture()
	if !p.Queued() {
		return
	}
	streams, convoys := p.Streams(), convoysOf(p)
	for _, m := range p.Active {
		if m.Phase != pb.Phase_PHASE_QUEUED {
			continue
		}
		s := step{e, p, m}
		waits, idle, hopeless := s.turn(convoys)
		if hopeless != nil {
			s.drop(hopeless)
			continue
		}
		if waits || streams[picture.WholeCluster] >= p.Settings.GetMaxMovesPerCluster() || max(streams[m.Source], streams[m.Target]) >= p.Settings.GetMaxMovesPerHost() {
			continue
		}
		convoy := s.convoy(convoys)
		if why := s.whyNotNow(convoy); why != nil {
			if idle > patience {
				s.drop(why)
			}
			continue
		}
		switch allowance, granted := s.grant(convoy, convoys.underWay(e.State, m)); {
		case granted:
			started := s.enter(pb.Phase_PHASE_PREPARING, "")
			started.Allowance, started.Deadline = allowance, durationpb.New(p.Deadline(m.Estimate, m.Source, m.Target))
			// During the handover neither end's report may show the guest, and its disks must still count as taken.
			e.Remember(m.Source, p.VM(m.VmUuid).Report)
			p = e.Picture()
			streams = p.Streams()
		case streams[picture.WholeCluster] == 0:
			// No running move will give bytes back. It is planned again once the budget has them.
			s.drop(reason.BudgetShort.With())
		}
	}
}

// convoys finds the moves of one plan that take a together group from one host to another.
// They go one by one. Once one has set out the rest follow, even through a pause, and once
// one has failed the rest stay, so that the group is split no further.
type convoys map[string]rules.Constraint

func convoysOf(p *picture.Picture) convoys { return rules.Constraints(p.State) }

func (c convoys) same(a, b *pb.Migration) bool {
	group := c[a.VmUuid].Together
	return group != "" && group == c[b.VmUuid].Together && a.Plan == b.Plan && a.Source == b.Source && a.Target == b.Target
}

// underWay reports whether another move of a queued one's convoy has set out.
func (c convoys) underWay(state *pb.State, m *pb.Migration) bool {
	for _, other := range state.Migrations {
		if c.same(m, other) && other.Phase != pb.Phase_PHASE_QUEUED && other.Phase != pb.Phase_PHASE_FAILED {
			return true
		}
	}
	return false
}

// turn looks at the earlier moves of the same plan. It returns whether this one must wait
// for them, how long ago the plan last made progress, and why it can never start, if so.
func (s step) turn(convoys convoys) (waits bool, idle time.Duration, hopeless *reason.Reason) {
	switch {
	case s.p.Host(s.m.Target).State() != pb.HostState_HOST_STATE_UP:
		return false, 0, reason.NoLongerOpen.With(s.m.Target)
	case s.p.Paused() && !convoys.underWay(s.e.State, s.m):
		return false, 0, reason.Paused.With()
	case !s.m.Requested && s.p.Settings.GetMode() != pb.Mode_MODE_FULL && !convoys.underWay(s.e.State, s.m):
		return false, 0, reason.NotFull.With()
	case s.m.Balancing && s.p.Resting() && !convoys.underWay(s.e.State, s.m):
		return false, 0, reason.Rests.With()
	}
	idle = s.age()
	for _, earlier := range s.e.State.Migrations {
		if earlier.Plan != s.m.Plan || earlier.Id >= s.m.Id {
			continue
		}
		age := s.e.Now - earlier.PhaseSince.AsDuration()
		idle = min(idle, age)
		needed := earlier.VmUuid == s.m.VmUuid || earlier.Source == s.m.Target || convoys.same(earlier, s.m) || s.clearsZone(earlier, convoys)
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

// clearsZone reports whether another move takes a VM that this one must be zones apart from out of its way.
func (s step) clearsZone(other *pb.Migration, constraints map[string]rules.Constraint) bool {
	return slices.ContainsFunc(constraints[s.m.VmUuid].ApartZones, func(group string) bool {
		return slices.Contains(constraints[other.VmUuid].ApartZones, group) && s.p.Host(other.Source).Zone() == s.p.Host(s.m.Target).Zone()
	})
}

// convoy lists a queued move, and then the rest of its convoy.
func (s step) convoy(convoys convoys) (moves []*pb.Move) {
	for _, m := range s.p.Active {
		listed := slices.ContainsFunc(moves, func(move *pb.Move) bool { return move.VmUuid == m.VmUuid })
		if m.Id == s.m.Id || m.Id > s.m.Id && m.Phase == pb.Phase_PHASE_QUEUED && convoys.same(s.m, m) && !listed {
			moves = append(moves, &pb.Move{VmUuid: m.VmUuid, VmName: m.VmName, Source: m.Source, Target: m.Target})
		}
	}
	return moves
}

// whyNotNow checks a convoy again, against the rules and the room of this moment.
func (s step) whyNotNow(moves []*pb.Move) *reason.Reason {
	if vm := s.p.VM(s.m.VmUuid); vm != nil && vm.Footprint() > s.m.Footprint {
		return reason.Grown.With()
	}
	return model.ForCheck(s.p, model.Started, s.m.Tight, uuidsOf(moves)...).WhyRefused(moves)
}

// drop ends a move that never started, and holds it against nobody.
func (s step) drop(why *reason.Reason) {
	s.m = s.enter(s.m.Phase, why.String())
	s.m.Cancelled = true
	s.end(pb.Phase_PHASE_FAILED, why.String())
}

// DropQueued ends the queued moves that match, after a decision that outdates them.
func DropQueued(e *edit.Editor, why *reason.Reason, matches func(*pb.Migration) bool) {
	p := e.Picture()
	convoys := convoysOf(p)
	for _, m := range p.Active {
		if m.Phase == pb.Phase_PHASE_QUEUED && matches(m) && !convoys.underWay(e.State, m) {
			step{e, p, m}.callOff(why)
		}
	}
}

// CallOffBreaches ends the moves that would break a new hard rule, as far as they can still be
// stopped.
func CallOffBreaches(e *edit.Editor, rule *pb.Rule) {
	p := e.Picture()
	for _, m := range p.Active {
		m = e.State.Migrations[key(m.Id)] // it may have been called off with a companion
		if rule.Soft || !slices.Contains(rule.Vms, m.VmUuid) || m.Cancelled {
			continue
		}
		// A swap ends well, but its first half arrives beside the rival. A queued move is checked for that as it starts.
		if !model.BrokenBy(p, rule, m.VmUuid) && (m.Phase == pb.Phase_PHASE_QUEUED || model.Rivalled(p, m.VmUuid, m.Target) == nil) {
			continue
		}
		if enum.Settling(m.Phase) {
			e.Warn(reason.MoveGoesOn.With(m.Id, m.VmName, m.Target))
			continue
		}
		s, why := step{e, p, m}, reason.Ruled.With(rule.Name, rules.Describe(p, rule))
		s.callOff(why)
		s.callOffCompanions(why)
		p = e.Picture()
	}
}
