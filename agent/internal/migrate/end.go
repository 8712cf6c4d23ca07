package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

var (
	errRestarted = errors.New("the agent restarted during the migration")
	errStopping  = errors.New("the agent is stopping")
	errCalledOff = errors.New(enum.CalledOff)
)

// stopGrace is how long a stopping agent spends on leaving a migration tidy.
const stopGrace = 2 * handoverGrace

// end is this host's end of one migration. It carries the guest at most once, closes,
// and then settles what is left for as long as directives name the migration.
type end struct {
	*Config
	id     uint64
	uuid   string
	target bool
	logger *slog.Logger

	// arrivals hands the source's stream to a target that awaits it, until carried is closed.
	arrivals chan arrival
	carried  chan struct{}
	// ready is false for a target that only an earlier run of the agent made ready.
	ready atomic.Bool
	// claimed is set by the first stream; there is no second.
	claimed atomic.Bool
	// bytes counts what has crossed the link, and memory what the source has sent before compression.
	bytes, memory atomic.Int64
	held          atomic.Int32 // a pb.Copy
	// cost is set by a send that succeeds.
	cost journal.Cost
}

func (all *Ends) newEnd(id uint64, record journal.Migration) *end {
	return &end{
		Config: &all.config, id: id, uuid: record.UUID, target: record.Target,
		logger:   all.config.Logger.With("migration", id, "vm", record.UUID),
		arrivals: make(chan arrival), carried: make(chan struct{}),
	}
}

func (e *end) record() journal.Migration { return e.Journal.Read().Migrations[e.id] }

// edit turns a change to this end's record into one for the journal.
func (e *end) edit(change func(*journal.Migration)) func(*journal.Records) {
	return func(r *journal.Records) {
		record := r.Migrations[e.id]
		change(&record)
		r.Migrations[e.id] = record
	}
}

// limits are the directive's, with the move's own deadline.
func (e *end) limits(m *pb.Migration) *pb.MigrationLimits {
	all := e.Journal.Read().Directive.GetLimits()
	return &pb.MigrationLimits{Bandwidth: all.GetBandwidth(), IdleTimeout: all.GetIdleTimeout(), Deadline: cmp.Or(m.Deadline, all.GetDeadline())}
}

func (e *end) key(kind string) trouble.Key { return trouble.Key{Kind: kind, Subject: fmt.Sprint(e.id)} }

func (e *end) run(ctx context.Context) {
	defer e.complain(nil)
	record := e.record()
	failure := errRestarted
	if record.Ready || record.Opened {
		e.bytes.Store(record.Bytes)
	} else if !record.Closed {
		failure = e.carry(ctx)
	}
	close(e.carried)
	if now := e.record(); ctx.Err() != nil && !now.Ready && !now.Opened {
		return // nothing has happened, so the next run can carry on
	}
	if record.Closed {
		e.ReportSoon() // a report made before this end began says nothing of it
	} else if !e.close(ctx, failure) {
		return
	}
	e.settle(ctx)
}

// carry returns once the toolstack is still.
func (e *end) carry(agentCtx context.Context) error {
	ctx, cancel := e.Journal.Until(context.WithoutCancel(agentCtx), func(r *journal.Records) error {
		if m := r.Migration(e.id); m == nil || enum.PastCopying(m.Phase) {
			return errCalledOff
		}
		return nil
	})
	defer cancel(nil)
	defer context.AfterFunc(agentCtx, func() { cancel(errStopping) })()

	turn, play := pb.Phase_PHASE_COPYING, e.send
	if e.target {
		turn, play = pb.Phase_PHASE_PREPARING, e.receive
	}
	r := e.Journal.Await(ctx, func(r *journal.Records) bool {
		return r.Fresh() && r.Migration(e.id).GetPhase() == turn && !r.HasOpenEnd(e.uuid, e.id)
	})
	if r == nil {
		return context.Cause(ctx)
	}
	return play(ctx, r.Migration(e.id))
}

// overStream runs the toolstack on a stream, and reports a toolstack that outlives it for too long.
func (e *end) overStream(s *stream, m *pb.Migration, toolstack func(context.Context) error) error {
	done := make(chan struct{})
	defer close(done)
	// After a success, the source's xl destroys its copy once the stream has closed.
	patience := guests.CallTimeout + xenctl.TeardownTime(xenctl.Bytes(m.Footprint))
	go func() {
		<-s.ctx.Done()
		defer e.Problems.NoteAfter(patience, e.key("migration stream"),
			fmt.Errorf("migration %d: the toolstack has not ended %v after its stream did, and may be hung", e.id, units.FormatDuration(patience)))()
		<-done
	}()
	began := time.Now()
	err := s.explain(toolstack(s.ctx))
	s.Close()
	e.logger.Info("stream ended", "took", time.Since(began), "bytes", e.bytes.Load(), "error", trouble.Line(err))
	return err
}

func (e *end) status(record journal.Migration) *pb.MigrationStatus {
	status := &pb.MigrationStatus{Id: e.id, Ready: e.ready.Load(), Bytes: e.bytes.Load()}
	if record.Closed {
		status.Ready, status.Closed, status.Copy = false, true, pb.Copy(e.held.Load())
		status.MayHaveRun, status.Bytes, status.Error = record.Released, record.Bytes, record.Error
	}
	if cost := record.Cost; cost.CopyTime > 0 {
		status.CopyTime, status.Downtime, status.Shrink = durationpb.New(cost.CopyTime), durationpb.New(cost.Downtime), cost.Shrink
		status.Saved = cost.Saved
	}
	return status
}
