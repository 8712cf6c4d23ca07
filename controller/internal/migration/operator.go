package migration

import (
	"fmt"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func find(e *edit.Editor, p *picture.Picture, id uint64) (step, error) {
	m := e.State.Migrations[key(id)]
	if m == nil {
		return step{}, refusal.NotFound("there is no migration %d; 'vcsched migration list' shows them", id)
	}
	if picture.Ended(m) {
		return step{}, refusal.Conflict("migration %d has ended", id)
	}
	return step{e, p, m}, nil
}

// Cancel stops a migration, and the rest of its convoy. One that is past the point of no return finishes all the same.
func Cancel(e *edit.Editor, p *picture.Picture, id uint64) error {
	s, err := find(e, p, id)
	if err != nil {
		return err
	}
	if enum.Settling(s.m.Phase) {
		return refusal.Conflict("migration %d has stopped copying, and is being settled", id)
	}
	if why := s.whySplits(); why != nil {
		return refusal.Conflict("%v", why)
	}
	why := reason.Cancelled.With(e.Actor)
	s.stop(why)
	e.Record("migration.cancel", s.m.VmName, fmt.Sprintf("cancelled migration %d", id), s.m.Source, s.m.Target)
	for _, m := range append(s.callOffCompanions(why), s.m) {
		// Without a cooldown, the next round would plan the same move. After a failure it would count as a rest, which holds up drains too.
		if p.VM(m.VmUuid) != nil {
			learnt := e.VM(m.VmUuid).Learnt
			learnt.CooldownUntil, learnt.Failures = durationpb.New(e.Now+p.Settings.Cooldown.AsDuration()), 0
		}
	}
	if p.Host(s.m.Source).Draining() {
		e.Warn(reason.MovesAgain.With(s.m.Source, s.m.VmName))
	} else if p.Homeward()[s.m.VmUuid] {
		e.Warn(reason.ReturnsAgain.With(s.m.Target, s.m.VmName))
	}
	return nil
}

// Hold calls off the moves of a VM that has just been told to stay where it is.
func Hold(e *edit.Editor, uuid string, why *reason.Reason) error {
	for _, m := range e.Picture().Active {
		s := step{e, e.Picture(), e.State.Migrations[key(m.Id)]}
		switch {
		case m.VmUuid != uuid || picture.Ended(s.m) || s.m.Cancelled:
		case enum.Settling(s.m.Phase):
			e.Warn(reason.MoveGoesOn.With(m.Id, m.VmName, m.Target))
		case s.whySplits() != nil:
			return refusal.Conflict("%v", s.whySplits())
		default:
			s.callOff(why)
			s.callOffCompanions(why)
		}
	}
	return nil
}

// Abandon stops the move of a VM that is itself to stop. Its companions go on, and one that is past cancelling ends by itself.
func Abandon(e *edit.Editor, p *picture.Picture, m *pb.Migration) {
	if !enum.Settling(m.Phase) {
		step{e, p, m}.stop(reason.Staged.With())
	}
}

// Close calls off the queued moves to a host that takes no more VMs, and warns of those that have set out.
func Close(e *edit.Editor, host string) {
	DropQueued(e, reason.NoLongerOpen.With(host), func(m *pb.Migration) bool { return m.Target == host })
	for _, m := range e.Picture().Active {
		if m.Target == host && !m.Cancelled {
			e.Warn(reason.MoveGoesOn.With(m.Id, m.VmName, m.Target))
		}
	}
}

// whySplits says that a move must not be called off, since another of its convoy is past calling back.
func (s step) whySplits() *reason.Reason {
	convoys := convoysOf(s.p)
	for _, other := range s.p.History() {
		if convoys.same(s.m, other) && other.Phase == pb.Phase_PHASE_DONE {
			return reason.SplitsGroup.With(other.VmName, other.Target, s.m.VmName)
		}
	}
	return nil
}

// callOffCompanions ends the other moves of a convoy that can still be stopped, so that the group stays whole. It returns them.
func (s step) callOffCompanions(why *reason.Reason) (stopped []*pb.Migration) {
	convoys := convoysOf(s.p)
	for _, m := range s.e.Picture().Active {
		if m.Id != s.m.Id && convoys.same(s.m, m) && !enum.Settling(m.Phase) {
			step{s.e, s.p, m}.callOff(reason.Because.With(reason.StaysWith.With(s.m.VmName), why))
			stopped = append(stopped, m)
		}
	}
	return stopped
}

// callOff is stop for a move that the decision does not name.
func (s step) callOff(why *reason.Reason) {
	s.e.Warn(reason.MoveCalledOff.With(s.m.Id, s.m.VmName, s.m.Target, why))
	s.stop(why)
}

// Resolve settles a migration whose target may have run the guest and no longer has it.
// It never resumes the source while the target could still hold a copy.
func Resolve(e *edit.Editor, p *picture.Picture, id uint64, resumeSource bool) error {
	s, err := find(e, p, id)
	if err != nil {
		return err
	}
	if s.m.Phase != pb.Phase_PHASE_UNKNOWN {
		return refusal.Conflict("migration %d is not in doubt", id)
	}
	if target := s.account(s.m.Target); !target.GetClosed() || target.Copy != pb.Copy_COPY_NONE {
		return refusal.Conflict("%s may still hold a copy; bring its agent back, or switch it off and run 'vcsched host confirm-down'", s.m.Target)
	}
	if other := s.hostOfAnotherCopy(); resumeSource && other != "" {
		return refusal.Conflict("%s shows another copy of %s, so the suspended one on %s can only be discarded", other, s.m.VmName, s.m.Source)
	}
	if why := s.whyBehind(); resumeSource && why != nil {
		return refusal.Conflict("%s, and the suspended guest can only be discarded", why)
	}
	phase, verb := pb.Phase_PHASE_FINISHING, "destroy"
	if resumeSource {
		phase, verb = pb.Phase_PHASE_ROLLING_BACK, "resume"
	}
	s.enter(phase, s.m.Error)
	e.Record("migration.resolve", s.m.VmName, fmt.Sprintf("migration %d: %s the copy on %s", id, verb, s.m.Source), s.m.Source, s.m.Target)
	return nil
}

// stop calls off a move that is queued, preparing or copying.
func (s step) stop(why *reason.Reason) {
	if s.m.Phase == pb.Phase_PHASE_COPYING {
		s.enter(pb.Phase_PHASE_UNKNOWN, why.String()).Cancelled = true
		return
	}
	s.drop(why)
}
