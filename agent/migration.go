package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

var (
	errRestarted = errors.New("the agent restarted during the migration")
	errStopping  = errors.New("the agent is stopping")
	errCalledOff = errors.New("the controller called the migration off")
)

// stopGrace is how long a stopping agent spends on leaving a migration tidy.
const stopGrace = 2 * handoverGrace

// end is this host's end of one migration. It carries the guest at most once, closes,
// and then settles what is left for as long as directives name the migration.
type end struct {
	*Agent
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
	bytes   atomic.Int64
	held    atomic.Int32 // a pb.Copy
}

func (a *Agent) newEnd(id uint64, record migrationRecord) *end {
	return &end{
		Agent: a, id: id, uuid: record.UUID, target: record.Target,
		logger:   a.config.Logger.With("migration", id, "vm", record.UUID),
		arrivals: make(chan arrival), carried: make(chan struct{}),
	}
}

func (e *end) record() migrationRecord { return e.journal.read().Migrations[e.id] }

// edit turns a change to this end's record into one for the journal.
func (e *end) edit(change func(*migrationRecord)) func(*records) {
	return func(r *records) {
		record := r.Migrations[e.id]
		change(&record)
		r.Migrations[e.id] = record
	}
}

func (e *end) subject() string { return fmt.Sprintf("migration %d", e.id) }

func (e *end) run(ctx context.Context) {
	defer e.problems.set(e.subject(), nil)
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
	if !record.Closed && !e.close(ctx, failure) {
		return
	}
	e.settle(ctx)
}

// carry returns once the toolstack is still.
func (e *end) carry(agentCtx context.Context) error {
	ctx, cancel := e.journal.until(context.WithoutCancel(agentCtx), func(r *records) error {
		if m := r.migration(e.id); m == nil || m.Phase > pb.Phase_PHASE_COPYING {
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
	r := e.journal.await(ctx, func(r *records) bool {
		return r.fresh() && r.migration(e.id).GetPhase() == turn && !r.hasOpenEnd(e.uuid, e.id)
	})
	if r == nil {
		return context.Cause(ctx)
	}
	return play(ctx, r.migration(e.id))
}

// hasOpenEnd reports whether another migration of a guest has yet to tidy up, and could take
// the next one's copy for its own.
func (r *records) hasOpenEnd(uuid string, except uint64) bool {
	for id, record := range r.Migrations {
		if id != except && record.UUID == uuid && record.Opened && !record.Closed {
			return true
		}
	}
	return false
}

// overStream runs the toolstack on a stream, and reports a toolstack that outlives it for too long.
func (e *end) overStream(s *stream, toolstack func(context.Context) error) error {
	done := make(chan struct{})
	defer close(done)
	go func() {
		<-s.ctx.Done()
		defer e.problems.setAfter(callTimeout, e.subject()+" stream",
			fmt.Errorf("%s: xl has not ended %v after its stream did, and may be hung", e.subject(), callTimeout))()
		<-done
	}()
	began := time.Now()
	err := s.explain(toolstack(s.ctx))
	s.Close()
	e.logger.Info("stream ended", "took", time.Since(began), "bytes", e.bytes.Load(), "error", describe(err))
	return err
}

// mostBytes is what a source owns up to when it has lost count.
func mostBytes(m *pb.Migration) int64 { return cmp.Or(m.Allowance, m.Estimate) }

func (e *end) status(record migrationRecord) *pb.MigrationStatus {
	status := &pb.MigrationStatus{Id: e.id, Ready: e.ready.Load(), Bytes: e.bytes.Load()}
	if record.Closed {
		status.Ready, status.Closed, status.Copy = false, true, pb.Copy(e.held.Load())
		status.MayHaveRun, status.Bytes, status.Error = record.Released, record.Bytes, record.Error
	}
	return status
}
