package migration

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Request is a plan to commit.
type Request struct {
	Moves []*pb.Move
	// Requested moves are an operator's, and run in any mode.
	Requested bool
	// IgnoreBudget lets the moves pass B. They are still charged to it.
	IgnoreBudget bool
	// Balancing moves are called for by no drain, hard rule, restart or N+1.
	Balancing bool
}

// Commit checks a plan against the picture, which may be newer than the plan,
// and queues all of its moves or none.
func Commit(e *edit.Editor, p *picture.Picture, request Request) ([]*pb.Migration, error) {
	if why := WhyRefused(p, request); why != nil {
		return nil, refusal.Conflict("%v", why)
	}
	var committed []*pb.Migration
	plan := e.State.LastId + 1
	for _, move := range request.Moves {
		vm := mover(p, move)
		m := &pb.Migration{
			Id: e.NextID(), Plan: plan, VmUuid: vm.UUID, VmName: vm.Report.Name, Source: move.Source, Target: move.Target,
			Phase: pb.Phase_PHASE_QUEUED, PhaseSince: durationpb.New(e.Now), CommittedAt: timestamppb.Now(),
			Footprint: vm.Footprint(), Shrink: vm.Shrinkable(), Estimate: vm.MoveCost(), Bridges: vm.Report.Facts.Bridges,
			Tight: move.Tight, Reason: move.Reason, Requested: request.Requested, IgnoreBudget: request.IgnoreBudget, Balancing: request.Balancing,
		}
		e.State.Migrations[key(m.Id)] = m
		committed = append(committed, m)
	}
	for _, m := range committed {
		e.Record("migration.commit", m.VmName, fmt.Sprintf("migration %d from %s to %s: %s", m.Id, m.Source, m.Target, m.Reason), m.Source, m.Target)
	}
	return committed, nil
}

// WhyRefused says why Commit would refuse a request. It changes nothing.
func WhyRefused(p *picture.Picture, request Request) *reason.Reason {
	if p.Paused() {
		return reason.PausedUntilResumed.With()
	}
	tight := slices.ContainsFunc(request.Moves, (*pb.Move).GetTight)
	if why := model.ForCheck(p, model.Committed, tight, uuidsOf(request.Moves)...).WhyRefused(request.Moves); why != nil {
		return why
	}
	switch cost, left := Cost(p, request.Moves), p.BudgetLeft(); {
	case left < 0 || request.IgnoreBudget || len(request.Moves) == 0:
		return nil
	case cost > left:
		return reason.PlanOverBudget.With(reason.Size(cost), reason.Size(left))
	}
	return p.WhyUnaffordable(Need(p, request.Moves[:1]), nil)
}

func uuidsOf(moves []*pb.Move) []string {
	uuids := make([]string, len(moves))
	for i, move := range moves {
		uuids[i] = move.VmUuid
	}
	return uuids
}

func mover(p *picture.Picture, move *pb.Move) *picture.VM {
	return p.VM(move.VmUuid).BoundFor(p.Host(move.Target))
}

// Cost is the bytes that moves of VMs in the picture are expected to send.
func Cost(p *picture.Picture, moves []*pb.Move) (cost int64) {
	for _, move := range moves {
		cost += mover(p, move).MoveCost()
	}
	return cost
}

// Need is the bytes that the budget must have before moves that belong together start. Each may use
// what those before it have left, so only the last needs a margin.
func Need(p *picture.Picture, moves []*pb.Move) int64 {
	last := mover(p, moves[len(moves)-1])
	cost := Cost(p, moves)
	return max(cost, min(cost-last.MoveCost()+last.MoveNeed(), p.Budget()))
}
