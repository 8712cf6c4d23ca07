package migration

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// deadlineGrace lets the agents' own deadline fire first, since they know the cause.
const deadlineGrace = 10 * time.Second

// Advance moves every migration on as far as the reports allow.
func Advance(e *edit.Editor) {
	p := e.Picture()
	for _, m := range p.Active {
		step := step{e, p, m}
		if enum.PastPreparing(m.Phase) {
			step = step.charge()
		}
		switch m.Phase {
		case pb.Phase_PHASE_PREPARING:
			step.preparing()
		case pb.Phase_PHASE_COPYING:
			step.copying()
		case pb.Phase_PHASE_UNKNOWN:
			step.settle()
		case pb.Phase_PHASE_FINISHING:
			step.cleanUp(pb.Phase_PHASE_DONE)
		case pb.Phase_PHASE_ROLLING_BACK:
			step.cleanUp(pb.Phase_PHASE_FAILED)
		}
	}
	if len(p.Active) > 0 {
		startQueued(e)
		foldHistory(e, p)
	}
}

// step is one migration under an edit.
type step struct {
	e *edit.Editor
	p *picture.Picture
	m *pb.Migration
}

func key(id uint64) string { return strconv.FormatUint(id, 10) }

// enter stores the migration in a phase, and returns the stored record to be changed further.
func (s step) enter(phase pb.Phase, trouble string) *pb.Migration {
	next := proto.CloneOf(s.m)
	if phase != next.Phase {
		next.Phase, next.PhaseSince = phase, durationpb.New(s.e.Now)
	}
	next.Error = trouble
	s.e.State.Migrations[key(next.Id)] = next
	return next
}

func (s step) age() time.Duration { return s.e.Now - s.m.PhaseSince.AsDuration() }

func (s step) deadline() time.Duration {
	return cmp.Or(s.m.Deadline, s.p.Settings.MigrationDeadline).AsDuration()
}

// fenced is the account of a host that is off. It may have run anything before that.
var fenced = &pb.MigrationStatus{Closed: true, Copy: pb.Copy_COPY_NONE, MayHaveRun: true, Error: "the host was fenced"}

// account returns what one end currently says, or nil if it has not spoken.
func (s step) account(name string) *pb.MigrationStatus {
	switch host := s.p.Host(name); {
	case host.Down():
		return fenced
	case host.Current:
		return host.Status(s.m)
	}
	return nil
}

// complaintText returns the error that an end has closed with: by preference, one that is no echo of the other's.
func (s step) complaintText() (text string) {
	for _, name := range []string{s.m.Target, s.m.Source} {
		if status := s.account(name); status.GetClosed() && status.Error != "" && (text == "" || echo(text) && !enum.Echo(status.Error)) {
			text = fmt.Sprintf("%s: %.500s", name, status.Error)
		}
	}
	return text
}

func echo(complaintText string) bool {
	_, complaint, _ := strings.Cut(complaintText, ": ")
	return enum.Echo(complaint)
}

// preparing can end a migration outright, since no source has been told to send.
func (s step) preparing() {
	switch target := s.account(s.m.Target); {
	case s.complaintText() != "" || target.GetClosed():
		s.end(pb.Phase_PHASE_FAILED, cmp.Or(s.complaintText(), s.m.Target+" gave the move up"))
	case target.GetReady() && s.p.Host(s.m.Source).Current:
		report := s.p.Host(s.m.Target).Report
		s.enter(pb.Phase_PHASE_COPYING, "").TargetAddress = cmp.Or(report.MigrationAddress, report.Address)
	case s.age() > 2*s.p.Settings.StaleAfter.AsDuration():
		s.end(pb.Phase_PHASE_FAILED, "the hosts did not get ready in time")
	}
}

func (s step) copying() {
	deadline := s.deadline()
	switch {
	case s.account(s.m.Source).GetClosed() && s.account(s.m.Target).GetClosed():
		s.settle()
	case s.complaintText() != "":
		s.enter(pb.Phase_PHASE_UNKNOWN, s.complaintText())
	case s.age() > deadline+deadlineGrace:
		s.enter(pb.Phase_PHASE_UNKNOWN, fmt.Sprintf("it did not finish in %v", units.FormatDuration(deadline)))
	}
}

// settle decides whose guest it is, once both ends have closed and looked.
func (s step) settle() {
	complaint := s.complaintText()
	cause := cmp.Or(s.m.Error, complaint, "the stream ended early")
	if echo(cause) && complaint != "" && !echo(complaint) {
		cause = complaint
	}
	switch verdict, _ := s.verdict(); verdict {
	case pb.Phase_PHASE_DONE:
		s.end(verdict, "")
	case pb.Phase_PHASE_FAILED:
		s.end(verdict, cause)
	default:
		s.enter(verdict, cause)
	}
}

// verdict returns the phase that the two accounts lead to, and for PHASE_UNKNOWN what is in doubt.
func (s step) verdict() (pb.Phase, *reason.Reason) {
	source, target := s.account(s.m.Source), s.account(s.m.Target)
	switch {
	case !source.GetClosed() || source.Copy == pb.Copy_COPY_UNSPECIFIED:
		// Until an end has closed, its xl can still hand the guest over or resume it, so any verdict could leave two copies.
		return pb.Phase_PHASE_UNKNOWN, reason.SourceMute.With()
	case !target.GetClosed() || target.Copy == pb.Copy_COPY_UNSPECIFIED:
		return pb.Phase_PHASE_UNKNOWN, reason.TargetMute.With()
	case target.Copy == pb.Copy_COPY_SUSPENDED:
		// Somebody may resume that copy, so the source's must not run. Nor is it known to be whole, so the source's must stay.
		return pb.Phase_PHASE_UNKNOWN, reason.TargetSuspended.With()
	case source.Copy == pb.Copy_COPY_LIVE && target.Copy == pb.Copy_COPY_LIVE:
		// Either may have the writes that matter, and destroying the wrong one loses them.
		return pb.Phase_PHASE_UNKNOWN, reason.BothLive.With()
	case source.Copy == pb.Copy_COPY_LIVE:
		// The guest never left.
		return pb.Phase_PHASE_FAILED, nil
	case source.Copy == pb.Copy_COPY_NONE && (target.Copy == pb.Copy_COPY_LIVE || target.MayHaveRun && source.Error == ""):
		// The guest is the target's even if it has gone since. Left on record at the source, it would be looked for on the wrong host.
		return pb.Phase_PHASE_DONE, nil
	case source.Copy == pb.Copy_COPY_NONE:
		// No copy is left to settle. Whether the guest stopped or went down with a host is for Picture.Where.
		return pb.Phase_PHASE_FAILED, nil
	case target.Copy == pb.Copy_COPY_LIVE:
		// From here on the source's copy is suspended. This one is older than the target's, and must never run again.
		return pb.Phase_PHASE_FINISHING, nil
	case s.hostOfAnotherCopy() != "":
		// Someone has started the guest elsewhere, and resuming would make two.
		return pb.Phase_PHASE_UNKNOWN, reason.ThirdCopy.With(s.hostOfAnotherCopy())
	case !target.MayHaveRun:
		// The target never had leave to run it, so the disks are as the suspended copy left them.
		return pb.Phase_PHASE_ROLLING_BACK, nil
	case s.whyBehind() != nil:
		// Resumed, it could complete no write, and DRBD would refuse to bring a primary up to date.
		return pb.Phase_PHASE_UNKNOWN, reason.Overtaken.With(s.whyBehind())
	}
	// The target may have written to the disks. Old memory over newer disks corrupts them, so only a person may choose that.
	return pb.Phase_PHASE_UNKNOWN, reason.MayHaveRun.With()
}

// whyBehind says why the disks under the source's copy are older than the target's.
func (s step) whyBehind() *reason.Reason {
	return ties.WhyOvertaken(s.p.Host(s.m.Source), s.p.Host(s.m.Target))
}

// hostOfAnotherCopy names a host with a copy that neither end accounts for, as after a move
// or a start by hand. On the source, that is a second one.
func (s step) hostOfAnotherCopy() string {
	for _, host := range s.p.Hosts {
		if host.Name == s.m.Target || host.Down() {
			continue
		}
		copies := 0
		for _, vm := range host.Report.GetVms() {
			if vm.Uuid == s.m.VmUuid && vm.State != pb.VMState_VM_STATE_DYING {
				copies++
			}
		}
		if copies > 1 || host.Name != s.m.Source && (copies == 1 || host.Current && host.Misses(s.m.VmUuid)) {
			return host.Name
		}
	}
	return ""
}

// cleanUp ends the migration once the source's copy is no longer suspended.
func (s step) cleanUp(outcome pb.Phase) {
	switch held := s.account(s.m.Source).GetCopy(); {
	case held == pb.Copy_COPY_NONE && outcome == pb.Phase_PHASE_DONE:
		s.end(outcome, "")
	case held == pb.Copy_COPY_NONE || held == pb.Copy_COPY_LIVE:
		s.end(pb.Phase_PHASE_FAILED, s.m.Error)
	case outcome == pb.Phase_PHASE_FAILED && s.hostOfAnotherCopy() != "":
		s.enter(pb.Phase_PHASE_UNKNOWN, s.m.Error)
	}
}

// WhyUnsettled says what an unsettled migration waits for.
func WhyUnsettled(p *picture.Picture, m *pb.Migration) *reason.Reason {
	s := step{p: p, m: m}
	if m.Phase != pb.Phase_PHASE_UNKNOWN {
		return reason.StillSuspended.With(m.Source)
	}
	_, doubt := s.verdict()
	return doubt
}
