package migrate

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// close tidies up after the stream and records the end as closed. It keeps trying,
// and returns false if the agent stops first.
func (e *end) close(ctx context.Context, failure error) bool {
	work, cancel := wait.Linger(ctx, stopGrace)
	defer cancel()
	tidy := e.tidySource
	if e.target {
		tidy = e.tidyTarget
	}
	for {
		record := e.record()
		// An end that never opened has touched nothing.
		var err error
		if record.Opened {
			err = tidy(work, &record, failure)
		}
		e.complain(err)
		if err == nil {
			record.Closed, record.Bytes, record.Error, record.Cost = true, e.bytes.Load(), trouble.Line(failure), e.cost
			_, _ = e.look(work, record)
			// Unwritten, this still holds: a restart closes whatever was open.
			e.Journal.Note(e.edit(func(r *journal.Migration) { *r = record }))
			e.ReportSoon()
			e.logger.Info("closed", "copy", pb.Copy(e.held.Load()), "error", record.Error)
			return true
		}
		if !wait.Sleep(ctx, guests.RetryInterval) {
			return false
		}
	}
}

func (e *end) complain(err error) {
	if err != nil {
		err = fmt.Errorf("migration %d of %s is held up: %w", e.id, e.uuid, err)
	}
	e.Problems.Note(e.key("migration"), err)
}

func (e *end) tidySource(ctx context.Context, record *journal.Migration, failure error) error {
	// Until the toolstack is still, a guest that runs may yet be suspended.
	if err := e.tidyToolstack(ctx); err != nil {
		return err
	}
	copies, err := e.Host.CopiesOf(ctx, e.uuid)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(copies, func(d xenctl.Domain) bool {
		return d.State == xenctl.Suspended && (record.Domain == 0 || record.Domain == d.ID)
	})
	if failure == nil {
		e.Host.Memory.Departed(e.uuid)
	}
	switch {
	case i < 0:
	case failure == nil:
		// The guest runs on the target, and xl does not check that it destroyed this copy.
		return e.Host.Destroy(ctx, copies[i])
	default:
		// The target may have run the guest, and this end cannot know. Resuming could make two copies, and
		// destroying could leave none, so the copy stays suspended until the controller has heard both ends.
		record.Stranded, record.Domain = true, copies[i].ID
	}
	return nil
}

func (e *end) tidyTarget(ctx context.Context, record *journal.Migration, failure error) error {
	if failure == nil {
		return nil
	}
	copies, err := e.Host.CopiesOf(ctx, e.uuid)
	if err != nil {
		return err
	}
	for _, d := range copies {
		switch {
		case d.State == xenctl.Dying && (d.CPUTime == 0 || slices.Contains(record.Zombies, d.ID)):
			// It never ran, or is left from before this move. To count it as a run would keep the source's copy from being resumed.
		case guests.Incoming(d), d.Unborn() && !record.Released:
			// It was never let run, so the source's copy is the guest, and this one must not be unpaused beside it.
			// The proof that it never ran goes with it, so record that first.
			if record.Released {
				record.Released = false
				e.Journal.Note(e.edit(func(r *journal.Migration) { r.Released = false }))
			}
			err = e.Host.Destroy(ctx, d)
		case d.Unborn():
			// The source was told to give its copy up, so destroying this one could leave none.
			err = e.complete(ctx, d)
		default:
			// It has run, if not by our leave then by hand. The source's memory no longer fits the disks.
			record.Released = true
		}
		if err != nil {
			return err
		}
	}
	// This comes last, since it would destroy a copy together with the proof that it never ran.
	return e.tidyToolstack(ctx)
}

func (e *end) tidyToolstack(ctx context.Context) error {
	return guests.Call(ctx, "tidying up", func(ctx context.Context) error { return e.Host.Xen.Tidy(ctx, e.uuid) })
}

// complete starts a copy that the toolstack had named and not yet unpaused. The
// source has given up its own, so only a later decision can stand in the way.
func (e *end) complete(ctx context.Context, d xenctl.Domain) error {
	// A guest that ran and is rebooting looks the same for a moment.
	if !guests.OutwaitReboots(ctx) || e.Journal.Await(ctx, (*journal.Records).Fresh) == nil {
		return ctx.Err()
	}
	copies, err := e.Host.CopiesOf(ctx, e.uuid)
	if err != nil || !slices.Contains(copies, d) {
		// A domain that has changed meanwhile is in the hands of xl or of a person.
		return err
	}
	if d.Name == "" {
		return e.Host.Destroy(ctx, d) // it was never built whole
	}
	// If the move is forgotten or rolled back, the source's copy may be running.
	// One with no memory has rebooted, and is at its bootloader's menu.
	if m := e.Journal.Read().Migration(e.id); m == nil || m.Phase == pb.Phase_PHASE_ROLLING_BACK || d.Memory == 0 {
		return nil
	}
	e.logger.Info("starting the copy that xl left paused")
	return e.Host.Unpause(ctx, d)
}

// look updates what the end says it holds, and returns the stranded copy if there is one.
func (e *end) look(ctx context.Context, record journal.Migration) (stranded *xenctl.Domain, err error) {
	copies, err := e.Host.CopiesOf(ctx, e.uuid)
	held := pb.Copy_COPY_NONE
	if err != nil {
		// A list that failed is no proof that the guest is gone.
		held = pb.Copy_COPY_UNSPECIFIED
	}
	for _, d := range copies {
		switch {
		case record.Stranded && d.ID == record.Domain && d.State == xenctl.Suspended:
			stranded = &d
		case e.target && !record.Opened, guests.Incoming(d), d.State == xenctl.Dying:
			// None of these is this move's copy, or can run. To call it live would have the other end's destroyed.
		default:
			// That includes a copy that somebody else has suspended, and is theirs to resume.
			held = pb.Copy_COPY_LIVE
		}
	}
	if stranded != nil {
		held = pb.Copy_COPY_SUSPENDED
	} else if held == pb.Copy_COPY_NONE && e.target && record.Released && e.Host.Memory.MayReturn(e.uuid, time.Time{}) {
		held = pb.Copy_COPY_UNSPECIFIED // on "none", the source's copy could be resumed beside one that is rebooting
	}
	before := pb.Copy(e.held.Swap(int32(held)))
	if before != held {
		e.ReportSoon()
	}
	return stranded, err
}

// settle keeps a closed end's account current, and does to a stranded copy what the
// log has decided. It forgets the migration once no directive names it.
func (e *end) settle(ctx context.Context) {
	for {
		r := e.Journal.Read()
		m := r.Migration(e.id)
		if m == nil {
			e.Journal.Note(func(r *journal.Records) {
				if r.Migration(e.id) == nil {
					delete(r.Migrations, e.id)
				}
			})
			return
		}
		stranded, err := e.look(ctx, r.Migrations[e.id])
		switch {
		case err != nil:
		case stranded == nil && r.Migrations[e.id].Stranded:
			// Somebody may have settled it by hand.
			if err = e.tidyToolstack(ctx); err == nil {
				e.Journal.Note(e.edit(func(r *journal.Migration) { r.Stranded = false }))
			}
		case stranded == nil || !r.Fresh():
			// A directive that was read from disk may be from before an operator settled the move the other way.
		case m.Phase == pb.Phase_PHASE_FINISHING:
			e.logger.Info("destroying the suspended copy")
			e.Host.Memory.Departed(e.uuid)
			err = e.Host.Destroy(ctx, *stranded)
		case m.Phase == pb.Phase_PHASE_ROLLING_BACK:
			err = e.resume(ctx, *stranded)
		}
		if err == nil && stranded != nil {
			_, err = e.look(ctx, e.record())
		}
		if ctx.Err() != nil {
			return
		}
		e.complain(err)
		if !wait.SleepOr(ctx, guests.RetryInterval, r.Superseded()) {
			return
		}
	}
}

// resume lets the stranded copy run, unless someone has brought another here since the controller last heard.
func (e *end) resume(ctx context.Context, stranded xenctl.Domain) error {
	copies, err := e.Host.CopiesOf(ctx, e.uuid)
	if err != nil {
		return err
	}
	for _, d := range copies {
		if d.ID != stranded.ID && d.State != xenctl.Dying {
			return fmt.Errorf("its suspended copy is not resumed, since domain %d is another", d.ID)
		}
	}
	e.logger.Info("resuming the suspended copy")
	return guests.Call(ctx, "resuming "+stranded.Name, func(ctx context.Context) error { return e.Host.Xen.Resume(ctx, stranded.ID) })
}
