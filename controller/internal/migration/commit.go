package migration

import (
	"cmp"
	"fmt"
	"strings"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Request is a plan to commit.
type Request struct {
	Moves []*pb.Move
	// Requested moves are an operator's, and run in any mode.
	Requested bool
	// IgnoreBudget lets the moves pass B. They are still charged to it.
	IgnoreBudget bool
}

// Commit checks a plan against the picture, which may be newer than the plan,
// and queues all of its moves or none.
func Commit(e *edit.Editor, p *picture.Picture, request Request) ([]*pb.Migration, error) {
	if p.Paused() {
		return nil, refusal.Conflict("migrations are paused; 'vcsched resume' ends the pause")
	}
	if err := check(p, request.Moves); err != nil {
		return nil, err
	}
	var cost int64
	for _, move := range request.Moves {
		cost += p.VM(move.VmUuid).MoveCost()
	}
	left := p.BudgetLeft()
	limited := left >= 0 && !request.IgnoreBudget
	if limited && cost > left {
		return nil, refusal.Conflict("it would send about %s, and %s of the budget is left; raise the budget or use --ignore-budget",
			units.FormatSize(cost), units.FormatSize(left))
	}
	var committed []*pb.Migration
	plan := e.State.LastId + 1
	for _, move := range request.Moves {
		vm := p.VM(move.VmUuid)
		m := &pb.Migration{
			Id: e.NextID(), Plan: plan, VmUuid: vm.UUID, VmName: vm.Report.Name, Source: move.Source, Target: move.Target,
			Phase: pb.Phase_PHASE_QUEUED, PhaseSince: durationpb.New(e.Now), CommittedAt: timestamppb.Now(),
			Footprint: vm.Footprint(), Estimate: vm.MoveCost(), Bridges: vm.Report.Facts.Bridges,
			Reason: move.Reason, Requested: request.Requested,
		}
		if limited {
			// The moves share what is left, so that together they cannot pass B.
			spare := int64(float64(left-cost) * float64(m.Estimate) / float64(cost))
			m.Allowance = m.Estimate + min(spare, picture.MaxByteRatio*m.Footprint)
		}
		e.State.Migrations[key(m.Id)] = m
		committed = append(committed, m)
	}
	for _, m := range committed {
		e.Record("migration.commit", m.VmName, fmt.Sprintf("migration %d from %s to %s: %s", m.Id, m.Source, m.Target, m.Reason))
	}
	return committed, nil
}

// check plays the moves in order.
func check(p *picture.Picture, moves []*pb.Move) error {
	room, moved := p.Room(true), map[string]string{}
	for _, move := range moves {
		vm := p.VM(move.VmUuid)
		if vm == nil {
			return refusal.Conflict("%s is gone", move.VmName)
		}
		at, again := moved[vm.UUID]
		if !again {
			at = vm.HostName()
		}
		why := cmp.Or(p.WhyImmovable(vm), WhyNotOn(vm, p.Host(move.Target), room[move.Target]))
		switch {
		case at == move.Target:
			why = reason.AlreadyThere.With()
		case at != move.Source:
			why = reason.Left.With(move.Source)
		}
		if why != nil {
			return refusal.Conflict("%s cannot move to %s: %s", vm.Name, move.Target, why)
		}
		room[move.Target] -= vm.Footprint()
		room[move.Source] += vm.Footprint()
		moved[vm.UUID] = move.Target
	}
	return rules.CheckMoves(p, moved)
}

// WhyNotOn says why a host with this much room cannot take a VM.
func WhyNotOn(vm *picture.VM, target *picture.Host, room int64) *reason.Reason {
	if !target.Current {
		return reason.TargetSilent.With(target.Name)
	}
	if !target.Open() {
		return reason.TargetClosed.With(target.Name, strings.ToLower(strings.TrimPrefix(target.State().String(), "HOST_STATE_")))
	}
	for _, guest := range target.Report.Vms {
		if guest.Name == vm.Report.GetName() && guest.Uuid != vm.UUID {
			return reason.Namesake.With(target.Name)
		}
	}
	if room < vm.Footprint() {
		return reason.ShortOfMemory.With(target.Name, reason.Size(vm.Footprint()-room))
	}
	if vm.Host == nil {
		return nil
	}
	return picture.WhyUnsafe(vm.Report.GetFacts(), vm.Host, target)
}
