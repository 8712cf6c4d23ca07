package planning

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Stuck holds, by UUID, what a round has found to keep VMs from moves that they should make.
// The reason is nil for a VM that was held, since that may pass before the next round.
type Stuck map[string]*reason.Reason

// WhyStays says why a VM that should move does not, or nothing if it is about to. What holds
// the VM itself is looked up afresh, since it may have passed since the round.
func (s Stuck) WhyStays(p *picture.Picture, vm *picture.VM) *reason.Reason {
	switch held := model.WhyHeld(p, vm); {
	case vm.Migration != nil:
		return nil
	case p.Paused():
		return reason.Paused.With()
	case held != nil && (!held.Is(reason.Cooling, reason.OverBudget) || !p.Homeward()[vm.UUID]):
		return held
	}
	return s[vm.UUID]
}

// Drain is a plan to empty hosts.
type Drain struct {
	Moves []*pb.Move
	Stuck Stuck
	Plan  sched.Plan
}

// PlanDrain plans for the draining hosts that ignore the budget, or for the others. Other VMs
// move or shrink only to make room.
func PlanDrain(ctx context.Context, settled *model.Model, ignoreBudget bool) (*Drain, error) {
	m, p := settled.Shrinking().Clone(), settled.Picture
	leaves := func(vm *picture.VM) bool {
		return vm.Host != nil && vm.Host.Draining() && vm.Host.IgnoresBudget() == ignoreBudget
	}
	m.Free(func(vm *picture.VM, held *reason.Reason) bool {
		return (leaves(vm) || !vm.Host.Draining()) && (ignoreBudget || !held.Is(reason.OverBudget))
	})
	m.Scope = sched.ForRoom
	lavish := m.Clone()
	if !ignoreBudget {
		m.LimitBytes(p.BudgetLeft())
	}
	plan, err := solveAroundStreams(ctx, m)
	if err != nil {
		return nil, err
	}
	drain := &Drain{Moves: m.MovesOf(plan), Stuck: Stuck{}, Plan: plan}
	stuck := stuckIn(m, plan, leaves)
	if len(stuck) == 0 || m.Budget == nil {
		drain.Stuck = stuck
		return drain, nil
	}

	// What stays even without a budget has a better reason. The rest waits for it.
	left := int64(*m.Budget) - migration.Cost(p, drain.Moves)
	unlimited, err := sched.Solve(ctx, lavish.Problem, sched.Auto)
	if err != nil {
		return nil, err
	}
	anyway := stuckIn(m, unlimited, leaves)
	for uuid, why := range stuck {
		if why == nil {
			drain.Stuck[uuid] = nil
			continue
		}
		// If its own move is within what is left, then those that make room for it are not.
		cost := p.VM(uuid).MoveNeed()
		if cost <= left {
			cost = int64(unlimited.MigratedBytes - plan.MigratedBytes)
		}
		drain.Stuck[uuid] = cmp.Or(anyway[uuid], p.WhyUnaffordable(cost, drain.Moves), why)
	}
	return drain, nil
}

// solveAroundStreams prefers targets that can receive at once, where they do as well. A move to any other waits for a copy that may be slow.
func solveAroundStreams(ctx context.Context, m *model.Model) (sched.Plan, error) {
	plan, err := sched.Solve(ctx, m.Problem, sched.Auto)
	streams := m.Picture.Streams()
	busy := func(host string) bool { return streams[host] >= m.Picture.Settings.GetMaxMovesPerHost() }
	if err != nil || !slices.ContainsFunc(plan.Migrations, func(move sched.Migration) bool { return busy(move.To) }) {
		return plan, err
	}
	idle := m.Clone()
	for i, host := range idle.Hosts {
		if host.State == sched.Up && busy(host.Name) {
			idle.Hosts[i].State = sched.Cordoned
		}
	}
	sooner, err := sched.Solve(ctx, idle.Problem, sched.Auto)
	if err == nil && len(sooner.Stuck) <= len(plan.Stuck) && sooner.MigratedBytes <= plan.MigratedBytes && sooner.MinYield >= plan.MinYield-1e-9 {
		return sooner, nil
	}
	return plan, nil
}

// stuckIn returns the planner's reasons for the wanted VMs.
func stuckIn(m *model.Model, plan sched.Plan, wanted func(*picture.VM) bool) Stuck {
	p, left, stuck := m.Picture, map[string]sched.Stuck{}, Stuck{}
	for _, vm := range plan.Stuck {
		left[vm.VM] = vm
	}
	for _, vm := range m.Guests {
		if left[vm.Name].VM == "" || !wanted(vm) {
			continue
		}
		if model.WhyHeld(p, vm) != nil {
			stuck[vm.UUID] = nil
			continue
		}
		why := m.WhyLeft(left[vm.Name])
		switch {
		case vm.Record.GetLearnt().GetAvoidUntil().AsDuration() > p.Now:
			why = reason.Avoiding.With(why, vm.Record.Learnt.GetAvoid())
		case p.Moving():
			why = reason.Unsettled.With(why)
		}
		stuck[vm.UUID] = why
	}
	return stuck
}

func (r *round) drain(ctx context.Context) error {
	for _, ignoreBudget := range []bool{true, false} {
		wanted := slices.ContainsFunc(r.p.Hosts, func(host *picture.Host) bool {
			return host.Draining() && host.IgnoresBudget() == ignoreBudget && len(r.p.On(host.Name)) > 0
		})
		if !wanted || r.p.Paused() {
			continue
		}
		drain, err := PlanDrain(ctx, r.m, ignoreBudget)
		if err != nil {
			return err
		}
		maps.Copy(r.Stuck, drain.Stuck)
		if len(drain.Moves) > 0 {
			r.take(drain.Moves, drain.Plan.MinYield, r.summary(drain.Plan).String())
			r.Act, r.Requested, r.IgnoreBudget = true, true, ignoreBudget
			break
		}
	}
	return nil
}

// bringHome plans the return of one host's VMs.
func (r *round) bringHome(context.Context) error {
	for _, host := range r.p.Hosts {
		if !host.Record.GetReturning() || r.p.Paused() {
			continue
		}
		if moves := planReturn(r.p, host, r.Stuck); len(moves) > 0 {
			err := r.propose(moves, "these moves bring the VMs of "+host.Name+" home")
			r.Act, r.Requested, r.IgnoreBudget = true, true, host.IgnoresBudget()
			return err
		}
	}
	return nil
}

// planReturn adds to stuck the VMs that cannot come home. There is nothing to choose, so each VM, with
// its together group, is only put to the check.
func planReturn(p *picture.Picture, host *picture.Host, stuck Stuck) (moves []*pb.Move) {
	around := model.Around(p, model.Committed, host.Record.Away...)
	for _, vm := range p.Away(host) {
		planned := slices.ContainsFunc(moves, func(move *pb.Move) bool { return move.VmUuid == vm.UUID })
		if planned || stuck.WhyStays(p, vm) != nil || vm.Migration != nil {
			continue
		}
		group := around.GroupMoves(vm, host.Name, reason.ComesHome.With(host.Name))
		why := around.WhyRefused(slices.Concat(moves, group))
		if why == nil && !host.IgnoresBudget() {
			why = p.WhyUnaffordable(migration.Need(p, group), moves)
		}
		if why != nil {
			stuck[vm.UUID] = why
			continue
		}
		moves = append(moves, group...)
	}
	return moves
}
