package model

import (
	"cmp"
	"errors"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/controller/internal/ties"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// WhyRefused puts moves to sched's check, in their order. It also asks whether each guest can
// leave its host, and is safe on the next. The budget is left to the caller.
//
// The VMs must be in the model, and have no other migration at its horizon.
func (m *Model) WhyRefused(moves []*pb.Move) *reason.Reason {
	move, why := m.firstRefused(moves)
	if why == nil {
		return nil
	}
	return reason.CannotMove.With(move.VmName, move.Target, why)
}

// WhyNotOn says why a VM cannot go to a host, with the rest of its together group.
func (m *Model) WhyNotOn(vm *picture.VM, host string) *reason.Reason {
	move, why := m.firstRefused(m.GroupMoves(vm, host, nil))
	if why != nil && move.VmUuid != vm.UUID {
		return reason.CannotMove.With(move.VmName, move.Target, why)
	}
	return why
}

// GroupMoves takes a VM to a host, and with it the members of its together group that are elsewhere.
func (m *Model) GroupMoves(vm *picture.VM, host string, why *reason.Reason) []*pb.Move {
	move := func(vm *picture.VM, why *reason.Reason) *pb.Move {
		return &pb.Move{VmUuid: vm.UUID, VmName: vm.Name, Source: vm.HostName(), Target: host, Bytes: vm.BoundFor(m.Picture.Host(host)).MoveCost(), Reason: why.String()}
	}
	moves, group := []*pb.Move{move(vm, why)}, m.constraints[vm.UUID].Together
	if group == "" {
		return moves
	}
	for _, other := range m.Picture.VMs() {
		if m.constraints[other.UUID].Together == group && other.UUID != vm.UUID && other.Host != nil && other.Destination() != host {
			moves = append(moves, move(other, reason.Accompanies.With(vm.Name)))
		}
	}
	return moves
}

func (m *Model) firstRefused(moves []*pb.Move) (*pb.Move, *reason.Reason) {
	trial, at, frozen := m.Clone(), map[string]string{}, m.frozen()
	steps := make([]sched.Move, len(moves))
	for n, move := range moves {
		vm := m.Picture.VM(move.VmUuid)
		if vm == nil {
			return move, reason.Gone.With()
		}
		switch cmp.Or(at[vm.UUID], vm.HostName()) {
		case move.Target:
			return move, reason.AlreadyThere.With()
		case move.Source:
			at[vm.UUID] = move.Target
		default:
			return move, reason.Left.With(move.Source)
		}
		if why := m.whyTied(vm, m.Picture.Host(move.Target)); why != nil {
			return move, why
		}
		if frozen[m.constraints[vm.UUID].Together] {
			return move, reason.CompanionUnseen.With()
		}
		mover := &trial.VMs[slices.Index(m.Guests, vm)]
		mover.Pinned, mover.Avoid = false, m.shadowed(mover)
		steps[n] = sched.Move{VM: vm.Name, To: move.Target}
	}
	n, why := trial.replay(steps)
	if why == nil {
		return nil, nil
	}
	return moves[n], why
}

// whyTied says what, other than placement, keeps a VM from a host.
func (m *Model) whyTied(vm *picture.VM, target *picture.Host) *reason.Reason {
	guest := *vm
	if m.horizon == Started && guest.Migration.GetPhase() == pb.Phase_PHASE_QUEUED {
		guest.Migration = nil
	}
	if why := cmp.Or(ties.WhyOwned(vm, target.Name), whyImmovable(m.Picture, &guest), whyClosed(target)); why != nil {
		return why
	}
	if slices.ContainsFunc(target.Report.Vms, func(other *pb.VMReport) bool { return other.Name == vm.Report.Name && other.Uuid != vm.UUID }) {
		return reason.Namesake.With(target.Name)
	}
	return m.Ties.WhyNotMove(vm, target)
}

func whyClosed(host *picture.Host) *reason.Reason {
	switch {
	case !host.Current:
		return reason.TargetSilent.With(host.Name)
	case !host.Open():
		return reason.TargetClosed.With(host.Name, reason.State(host.State()))
	}
	return nil
}

// WhyNotStarted puts the starts of newcomers to sched's check. Hosts is in their order.
func (m *Model) WhyNotStarted(newcomers []Newcomer, hosts []string) *reason.Reason {
	steps := make([]sched.Move, len(newcomers))
	for n, newcomer := range newcomers {
		if why := whyClosed(m.Picture.Host(hosts[n])); why != nil {
			return why
		}
		steps[n] = sched.Move{VM: newcomer.Name, To: hosts[n]}
	}
	_, why := m.With(newcomers).replay(steps)
	return why
}

// WhyBarred says what, other than placement, keeps a newcomer from a host.
func (m *Model) WhyBarred(newcomer Newcomer, host *picture.Host) *reason.Reason {
	if why := whyClosed(host); why != nil {
		return why
	}
	return m.Ties.WhyNotStartOn(newcomer.stored, newcomer.Guest, host)
}

// replay returns the index of the first step that sched refuses, and why, in the operator's terms.
func (m *Model) replay(steps []sched.Move) (int, *reason.Reason) {
	problem := m.Problem
	problem.Budget, problem.MaxMoves = nil, nil
	err := sched.CheckMoves(problem, steps)
	refused, ok := errors.AsType[*sched.MoveError](err)
	if err == nil {
		return 0, nil
	} else if !ok {
		return 0, reason.Failed.With(err)
	}
	p, why, i := m.Picture, refused.Why, m.index(refused.VM)
	broken := p.State.Rules[why.Group]
	for _, rule := range rules.Of(p.State, m.Guests[i].UUID) {
		if rule.Kind == pb.RuleKind_RULE_KIND_ALLOWED && !slices.Contains(rule.Hosts, refused.To) {
			broken = rule
		}
	}
	switch {
	case broken != nil:
		return refused.Index, reason.Ruled.With(broken.Name, rules.Describe(p, broken))
	case why.Kind == sched.ShortOfMemory:
		return refused.Index, ties.WithCause(p, reason.ShortOfMemory.With(refused.To, reason.Size(why.Bytes)))
	case slices.Contains(m.shadowed(&m.VMs[i]), refused.To):
		return refused.Index, reason.RivalStays.With()
	}
	return refused.Index, reason.Planned.With(why)
}

// WhyLeft gives the planner's reason for a VM that it could not move or place, and the likely cause if memory was short.
func (m *Model) WhyLeft(left sched.Stuck) *reason.Reason {
	why := reason.Planned.With(left.Reason)
	if left.Obstacle.Kind == sched.NoMemory {
		return ties.WithCause(m.Picture, why)
	}
	return why
}
