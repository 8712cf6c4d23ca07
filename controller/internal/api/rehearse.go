package api

import (
	"context"
	"math"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file plays drains and cycles through: for a dry run, before they are accepted, and after any command that could hold them up.

const (
	// planLimit and warnLimit keep a rehearsal well within the time that a caller waits. The second is spent after the commit.
	planLimit, warnLimit = 15 * time.Second, 2 * time.Second
	maxWarnings          = 20
)

// rehearsal is the turns that a decision asks for, played after those that were asked for earlier.
type rehearsal struct {
	*planning.Rehearsal
	p        *picture.Picture
	warnings []*reason.Reason
}

// rehearse plays what a decision would ask of some hosts, and commits nothing.
func (s server) rehearse(ctx context.Context, names []string, decide func(*edit.Editor) error) (*rehearsal, error) {
	r := &rehearsal{}
	var err error
	r.p, err = s.draft(ctx, func(e *edit.Editor) error {
		err := decide(e)
		r.warnings = e.Warnings
		return err
	})
	if err != nil {
		return nil, err
	}
	asked := func(turn planning.Turn) bool { return slices.Contains(names, turn.Host) }
	turns := hosts.Pending(r.p)
	// Earlier drains have the first claim on room and on the budget. A cycle's later turns come after a new drain.
	earlier := slices.DeleteFunc(slices.Clone(turns), func(turn planning.Turn) bool { return asked(turn) || turn.Cycles })
	turns = slices.DeleteFunc(turns, func(turn planning.Turn) bool { return !asked(turn) })
	if r.Rehearsal, err = planning.Rehearse(ctx, r.p, append(earlier, turns...), planLimit); err != nil {
		return nil, err
	}
	var skipped reason.Names
	for i, turn := range r.Turns {
		if i < len(earlier) && len(turns) > 0 {
			r.Turns[len(earlier)].Waited += turn.Waited
		} else if turn.Skipped {
			skipped = append(skipped, turn.Host)
		}
	}
	r.Turns, r.warnings = r.Turns[len(earlier):], append(r.warnings, whyPaused(r.p))
	if len(skipped) > 0 {
		r.warnings = append(r.warnings, reason.NotRehearsed.With(skipped))
	}
	return r, nil
}

// check refuses a decision if one of its turns would fail.
func (s server) check(ctx context.Context, names []string, advice string, decide func(*edit.Editor) error) error {
	r, err := s.rehearse(ctx, names, decide)
	if err != nil {
		return err
	}
	for _, turn := range r.Turns {
		if why := turn.WhyFails(); why != nil {
			return refusal.Conflict("%v; %s", why, advice)
		}
	}
	return nil
}

// command is write for a decision that could undo or hold up an earlier one. It sets warnings to what the caller must know of that.
func (s server) command(ctx context.Context, warnings *[]string, decide func(*edit.Editor) error) error {
	var all []*reason.Reason
	err := s.write(ctx, func(e *edit.Editor) error {
		err := decide(e)
		all = e.Warnings
		return err
	})
	if err != nil {
		return err
	}
	// The decision stands, so whatever fails from here on only goes unsaid.
	if leader := s.Leader(); leader != nil {
		all = append(all, whyHeldUp(ctx, leader.Picture())...)
	}
	*warnings = inWords(all)
	return nil
}

// whyHeldUp says what keeps the drains, the cycle and the returns that are under way from their ends.
func whyHeldUp(ctx context.Context, p *picture.Picture) (all []*reason.Reason) {
	if turns := hosts.Pending(p); len(turns) > 0 {
		if r, err := planning.Rehearse(ctx, p, turns, warnLimit); err == nil {
			for _, turn := range r.Turns {
				all = append(all, turn.WhyFails())
			}
		}
	}
	return append(all, whyPaused(p))
}

// whyPaused names the hosts whose drains, turns or returns a pause holds up.
func whyPaused(p *picture.Picture) *reason.Reason {
	if !p.Paused() {
		return nil
	}
	var names reason.Names
	for _, turn := range hosts.Pending(p) {
		names = append(names, turn.Host)
	}
	for _, host := range p.Hosts {
		if host.Record.GetReturning() {
			names = append(names, host.Name)
		}
	}
	if len(names) == 0 {
		return nil
	}
	return reason.WaitsOutPause.With(names)
}

func inWords(warnings []*reason.Reason) (texts []string) {
	for _, why := range warnings {
		if text := why.String(); text != "" && !slices.Contains(texts, text) {
			if len(texts) == maxWarnings {
				return append(texts, "there is more, which 'vcsched events' shows")
			}
			texts = append(texts, text)
		}
	}
	return texts
}

func (s server) GetDrainPlan(ctx context.Context, request *pb.GetDrainPlanRequest) (*pb.GetDrainPlanResponse, error) {
	r, err := s.rehearse(ctx, []string{request.Host}, onHost(request.Host, func(e *edit.Editor, host *picture.Host) error {
		err := hosts.SetState(e, host, &pb.SetHostStateRequest{State: pb.HostState_HOST_STATE_DRAINING, IgnoreBudget: request.IgnoreBudget})
		if err == nil && !host.Current {
			return refusal.Conflict("%v", reason.TargetSilent.With(host.Name))
		}
		return err
	}))
	if err != nil {
		return nil, err
	}
	// A host that is empty has no turn.
	played := planning.Played{Turn: planning.Turn{Host: request.Host}, MinYield: r.MinYieldBefore}
	if len(r.Turns) > 0 {
		played = r.Turns[0]
	}
	turn := showTurn(played)
	response := &pb.GetDrainPlanResponse{
		Moves: turn.Moves, Bytes: turn.Bytes, Time: turn.Time, BudgetWait: turn.BudgetWait, Stuck: turn.Stuck, Refusal: turn.Refusal,
		MinYieldBefore: r.MinYieldBefore, MinYieldAfter: turn.MinYield, Warnings: inWords(r.warnings),
	}
	response.BytesPerSecond, response.RateSource = r.p.Rate(request.Host, "")
	if played.Copied > 0 {
		response.BytesPerSecond = int64(math.Round(float64(turn.Bytes) / played.Copied.Seconds()))
	}
	return response, nil
}

func (s server) GetCyclePlan(ctx context.Context, request *pb.GetCyclePlanRequest) (*pb.GetCyclePlanResponse, error) {
	r, err := s.rehearse(ctx, request.Hosts, s.startCycle(request.Hosts, request.Options))
	if err != nil {
		return nil, err
	}
	response := &pb.GetCyclePlanResponse{MinYieldBefore: r.MinYieldBefore, MinYield: r.MinYieldBefore, Warnings: inWords(r.warnings)}
	var copied, waited time.Duration
	for _, played := range r.Turns {
		turn := showTurn(played)
		response.Turns, response.Bytes, response.MinYield = append(response.Turns, turn), response.Bytes+turn.Bytes, min(response.MinYield, turn.MinYield)
		copied, waited = copied+played.Copied, waited+played.Waited
	}
	response.Time, response.BudgetWait = seconds(copied+waited), seconds(waited)
	return response, nil
}

func showTurn(played planning.Played) *pb.TurnPlan {
	turn := &pb.TurnPlan{
		Host: played.Host, Moves: played.Moves, Time: seconds(played.Copied + played.Waited), BudgetWait: seconds(played.Waited),
		MinYield: played.MinYield, Refusal: played.WhyFails().String(),
	}
	for _, move := range played.Moves {
		turn.Bytes += move.Bytes
	}
	for _, vm := range slices.Concat(played.Stays, played.Away) {
		turn.Stuck = append(turn.Stuck, &pb.Stuck{Vm: vm.VM, Reason: vm.Why.String(), Passing: vm.Why.Passing()})
	}
	return turn
}

// seconds rounds up, so that no move seems to take no time.
func seconds(d time.Duration) *durationpb.Duration {
	return durationpb.New((d + time.Second - 1).Truncate(time.Second))
}
