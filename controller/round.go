package controller

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/settings"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// answerWait is the longest that a round waits for the hosts to answer a new leader, or the news that a host is off.
	answerWait = time.Second
	// adviceLife is how long advice can be applied after it was last given.
	adviceLife = 5 * time.Minute
)

// advice is a plan that an operator may apply.
type advice struct {
	round *pb.Round
	given time.Time
}

// Advice returns the round that gave some advice, or nil if it is unknown or too old.
func (l *leader) Advice(id string) *pb.Round {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.advice[id].round
}

func (l *leader) roundLoop(ctx context.Context) {
	for time.Since(l.since) < answerWait && l.Picture().Heard() == 0 {
		if !wait.Sleep(ctx, answerWait/20) {
			return
		}
	}
	planner := planning.Planner{Algorithms: l.Algorithms}
	for number := uint64(1); ; number++ {
		began := time.Now()
		l.succeeded(ctx, trouble.Key{Kind: "finish a round"}, l.round(ctx, &planner, number))
		pace(ctx, began)
		interval := settings.Effective(l.Log.State().Settings).RoundInterval.AsDuration()
		if !l.roundNow.Wait(ctx, interval-time.Since(began)) {
			return
		}
	}
}

// answeredPicture waits a little for the hosts that report and are not yet current. What a round finds
// stands until the next, so it must not take that moment for a failure of them all.
func (l *leader) answeredPicture(ctx context.Context) *picture.Picture {
	behind := func(host *picture.Host) bool {
		return !host.Stale && !host.Current && !host.Down() && !host.ShuttingDown()
	}
	for began := time.Now(); ; {
		p := l.Picture()
		if !slices.ContainsFunc(p.Hosts, behind) || time.Since(began) >= answerWait || !wait.Sleep(ctx, answerWait/20) {
			return p
		}
	}
}

// round plans outside the log's lock, and has the plan checked again as it is committed.
// A part that fails is reported, and keeps no other part from its work.
func (l *leader) round(ctx context.Context, planner *planning.Planner, number uint64) error {
	defer l.queueNow.Ring()
	defer l.powerNow.Ring()
	p := l.answeredPicture(ctx)
	began := time.Now()
	yields, yieldsErr := planning.JobYields(p)
	outcome, planErr := planner.Round(ctx, p)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	l.alerts.Note(trouble.Key{Kind: "algorithm"}, planner.Refusal)
	round := outcome.Round
	err := l.Update(ctx, func(e *edit.Editor) error {
		for name, yield := range yields {
			if job := e.State.Jobs[name]; job != nil && !enum.JobEnded(job.State) {
				e.Job(name).Yield = yield
			}
		}
		commit(e, outcome)
		return nil
	})
	if err != nil {
		return err
	}
	l.reconcileNow.Ring()
	round.Number, round.Time, round.Took = number, timestamppb.New(began), durationpb.New(time.Since(began))
	if round.Committed {
		// What was true of N+1 before the moves is no promise now.
		outcome.Redundancy = planning.Redundancy(ctx, model.Settled(l.answeredPicture(ctx)))
	}
	l.publish(outcome)
	return errors.Join(yieldsErr, planErr)
}

func commit(e *edit.Editor, outcome *planning.Outcome) {
	if !outcome.Act {
		return
	}
	round := outcome.Round
	var err error
	if !outcome.Requested && e.Picture().Settings.GetMode() != pb.Mode_MODE_FULL {
		err = errors.New(reason.NotFull.With().String())
	} else {
		_, err = migration.Commit(e, e.Picture(), migration.Request{
			Moves: round.Moves, Requested: outcome.Requested, IgnoreBudget: outcome.IgnoreBudget, Balancing: outcome.Balancing,
		})
	}
	if refused, ok := errors.AsType[*connect.Error](err); ok {
		err = refused.Unwrap()
	}
	round.Committed = err == nil
	if err != nil {
		round.Moves, round.Bytes, round.MinYieldAfter = nil, 0, round.MinYieldBefore
		round.Reason = fmt.Sprintf("%v: %v", edit.ErrOutdated, err)
	}
}

func (l *leader) publish(outcome *planning.Outcome) {
	round := outcome.Round
	l.mutex.Lock()
	maps.DeleteFunc(l.advice, func(_ string, old advice) bool { return time.Since(old.given) > adviceLife })
	if len(round.Moves) > 0 && !round.Committed {
		round.AdviceId = adviceID(round.Moves)
		l.advice[round.AdviceId] = advice{round, time.Now()}
	}
	l.findings.Round, l.findings.Redundancy, l.findings.Stuck = round, outcome.Redundancy, outcome.Stuck
	l.mutex.Unlock()

	l.Logger.Info("round", "number", round.Number,
		"min_yield_before", fmt.Sprintf("%.3f", round.MinYieldBefore), "min_yield_after", fmt.Sprintf("%.3f", round.MinYieldAfter),
		"moves", len(round.Moves), "reason", round.Reason)
	if round.Committed {
		for _, move := range round.Moves {
			l.Logger.Info("move", "vm", move.VmName, "from", move.Source, "to", move.Target, "size", units.FormatSize(move.Bytes), "reason", move.Reason)
		}
	}
	if l.OnRound != nil {
		l.OnRound(round)
	}
}

// adviceID is the same for the same moves, so that advice keeps its name from round to round.
func adviceID(moves []*pb.Move) string {
	sum := sha256.New()
	for _, move := range moves {
		fmt.Fprintf(sum, "%q %q %q\n", move.VmUuid, move.Source, move.Target)
	}
	return fmt.Sprintf("%x", sum.Sum(nil)[:6])
}
