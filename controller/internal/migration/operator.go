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

// Cancel stops a migration. One that is past the point of no return finishes all the same.
func Cancel(e *edit.Editor, p *picture.Picture, id uint64) error {
	s, err := find(e, p, id)
	if err != nil {
		return err
	}
	if enum.Settling(s.m.Phase) {
		return refusal.Conflict("migration %d has stopped copying, and is being settled", id)
	}
	s.stop(reason.Cancelled.With(e.Actor))
	e.Record("migration.cancel", s.m.VmName, fmt.Sprintf("cancelled migration %d", id))
	// Without a rest, the next round would plan the same move.
	if vm := p.VM(s.m.VmUuid); vm != nil {
		e.VM(vm.UUID).Learnt.CooldownUntil = durationpb.New(e.Now + p.Settings.Cooldown.AsDuration())
	}
	return nil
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
	phase, verb := pb.Phase_PHASE_FINISHING, "destroy"
	if resumeSource {
		phase, verb = pb.Phase_PHASE_ROLLING_BACK, "resume"
	}
	s.enter(phase, s.m.Error)
	e.Record("migration.resolve", s.m.VmName, fmt.Sprintf("migration %d: %s the copy on %s", id, verb, s.m.Source))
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
