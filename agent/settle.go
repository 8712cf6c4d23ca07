package agent

import (
	"context"
	"fmt"
	"slices"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// close tidies up after the stream and records the end as closed. It keeps trying,
// and returns false if the agent stops first.
func (e *end) close(ctx context.Context, failure error) bool {
	work, cancel := linger(ctx, stopGrace)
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
		if e.complain(err); err == nil {
			record.Closed, record.Bytes, record.Error = true, e.bytes.Load(), describe(failure)
			_, _ = e.look(work, record)
			// Unwritten, this still holds: a restart closes whatever was open.
			e.journal.note(e.edit(func(r *migrationRecord) { *r = record }))
			e.reportSoon()
			e.logger.Info("closed", "copy", pb.Copy(e.held.Load()), "error", record.Error)
			return true
		}
		if !pause(ctx, retryInterval, nil) {
			return false
		}
	}
}

func (e *end) complain(err error) {
	if err != nil {
		err = fmt.Errorf("%s of %s is held up: %w", e.subject(), e.uuid, err)
	}
	e.problems.set(e.subject(), err)
}

func (e *end) tidySource(ctx context.Context, record *migrationRecord, failure error) error {
	copies, err := e.copiesOf(ctx, e.uuid)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(copies, func(d xenctl.Domain) bool {
		return d.State == xenctl.Suspended && (record.Domain == 0 || record.Domain == d.ID)
	})
	if failure == nil {
		e.memory.departed(e.uuid)
	}
	switch {
	case i < 0:
	case failure == nil:
		// The guest runs on the target, and xl does not check that it destroyed this copy.
		return e.destroy(ctx, copies[i])
	default:
		record.Stranded, record.Domain = true, copies[i].ID
	}
	return nil
}

func (e *end) tidyTarget(ctx context.Context, record *migrationRecord, failure error) error {
	if failure == nil {
		return nil
	}
	copies, err := e.copiesOf(ctx, e.uuid)
	if err != nil {
		return err
	}
	for _, d := range copies {
		switch {
		case d.State == xenctl.Dying && d.CPUTime == 0:
		case incoming(d), neverRan(d) && !record.Released:
			// The proof that it never ran goes with it, so record that first.
			if record.Released {
				record.Released = false
				e.journal.note(e.edit(func(r *migrationRecord) { r.Released = false }))
			}
			err = e.destroy(ctx, d)
		case neverRan(d):
			err = e.complete(ctx, d)
		default:
			record.Released = true // if not by us, then by hand
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// complete starts a copy that the toolstack had named and not yet unpaused. The
// source has given up its own, so only a later decision can stand in the way.
func (e *end) complete(ctx context.Context, d xenctl.Domain) error {
	// A guest that ran and is rebooting looks the same for a moment.
	if !pause(ctx, rebootGap, nil) || e.journal.await(ctx, (*records).fresh) == nil {
		return ctx.Err()
	}
	copies, err := e.copiesOf(ctx, e.uuid)
	if err != nil || !slices.Contains(copies, d) {
		return err
	}
	if d.Name == "" {
		return e.destroy(ctx, d) // it was never built whole
	}
	if m := e.journal.read().migration(e.id); m == nil || m.Phase == pb.Phase_PHASE_ROLLING_BACK {
		return nil
	}
	e.logger.Info("starting the copy that xl left paused")
	return e.call(ctx, "unpausing "+d.Name, func(ctx context.Context) error { return e.config.Hypervisor.Unpause(ctx, d.ID) })
}

// look updates what the end says it holds, and returns the stranded copy if there is one.
func (e *end) look(ctx context.Context, record migrationRecord) (stranded *xenctl.Domain, err error) {
	copies, err := e.copiesOf(ctx, e.uuid)
	held := pb.Copy_COPY_NONE
	if err != nil {
		held = pb.Copy_COPY_UNSPECIFIED
	}
	for _, d := range copies {
		switch {
		case record.Stranded && d.ID == record.Domain && d.State == xenctl.Suspended:
			stranded = &d
		case e.target && !record.Opened, incoming(d), d.State == xenctl.Dying:
		default:
			// That includes a copy that somebody else has suspended, and is theirs to resume.
			held = pb.Copy_COPY_LIVE
		}
	}
	if stranded != nil {
		held = pb.Copy_COPY_SUSPENDED
	}
	if pb.Copy(e.held.Swap(int32(held))) != held {
		e.reportSoon()
	}
	return stranded, err
}

// settle keeps a closed end's account current, and does to a stranded copy what the
// log has decided. It forgets the migration once no directive names it.
func (e *end) settle(ctx context.Context) {
	for {
		r := e.journal.read()
		m := r.migration(e.id)
		if m == nil {
			e.journal.note(func(r *records) {
				if r.migration(e.id) == nil {
					delete(r.Migrations, e.id)
				}
			})
			return
		}
		stranded, err := e.look(ctx, r.Migrations[e.id])
		switch {
		case err != nil:
		case stranded == nil && r.Migrations[e.id].Stranded:
			e.journal.note(e.edit(func(r *migrationRecord) { r.Stranded = false }))
		case stranded == nil || !r.fresh():
		case m.Phase == pb.Phase_PHASE_FINISHING:
			e.logger.Info("destroying the suspended copy")
			e.memory.departed(e.uuid)
			err = e.destroy(ctx, *stranded)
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
		if !pause(ctx, retryInterval, r.superseded) {
			return
		}
	}
}

// resume lets the stranded copy run, unless someone has brought another here since the controller last heard.
func (e *end) resume(ctx context.Context, stranded xenctl.Domain) error {
	copies, err := e.copiesOf(ctx, e.uuid)
	if err != nil {
		return err
	}
	for _, d := range copies {
		if d.ID != stranded.ID && d.State != xenctl.Dying {
			return fmt.Errorf("its suspended copy is not resumed, since domain %d is another", d.ID)
		}
	}
	e.logger.Info("resuming the suspended copy")
	return e.call(ctx, "resuming "+stranded.Name, func(ctx context.Context) error { return e.config.Hypervisor.Resume(ctx, stranded.ID) })
}
