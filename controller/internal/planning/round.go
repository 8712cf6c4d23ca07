// Package planning plans the leader's rounds. It reads a picture and changes nothing, so it
// runs outside the log's lock.
//
// A round's outcome is moves, which are either committed or given as advice, and the VMs
// that are stuck: they should move and cannot. Redundancy, or N+1, means that the VMs of any
// one host could be restarted on the rest.
package planning

import (
	"context"
	"fmt"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/settings"
	"github.com/vcsched/vcsched/internal/decide/policy"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Outcome is what a round has planned.
type Outcome struct {
	Round *pb.Round
	// Act means that the moves are to be committed. Otherwise they are advice.
	Act bool
	// Drain means that the moves only empty hosts, so they run in any mode.
	Drain        bool
	IgnoreBudget bool
	// Stuck holds the VMs that should move and cannot, by name, each with the planner's reason.
	// That is nil where model.WhyHeld has the true one, which may pass before the next round.
	Stuck      map[string]*reason.Reason
	Redundancy *pb.Redundancy
}

// Planner plans one leader's rounds. Its zero value is ready.
type Planner struct{ policy policy.Policy }

// Round plans on a picture. It changes nothing.
func (r *Planner) Round(ctx context.Context, p *picture.Picture) (*Outcome, error) {
	m := model.Settled(p)
	out := &Outcome{Round: &pb.Round{MinYieldBefore: 1, MinYieldAfter: 1}, Stuck: map[string]*reason.Reason{}, Redundancy: Redundancy(ctx, m.Problem)}
	if len(m.Hosts) == 0 {
		out.Round.Reason = "no host is reporting"
		return out, nil
	}
	before, err := sched.Evaluate(m.Problem)
	if err != nil {
		return nil, err
	}
	out.Round.MinYieldBefore, out.Round.MinYieldAfter = before.MinYield, before.MinYield
	if slices.ContainsFunc(p.Active, func(m *pb.Migration) bool { return m.Phase == pb.Phase_PHASE_QUEUED }) {
		out.Round.Reason = "moves of the last plan are still waiting for their turn"
		return out, nil
	}
	full := p.Settings.GetMode() == pb.Mode_MODE_FULL
	if err := out.drain(ctx, m, true); err != nil || out.Act {
		return out, err
	}
	if !full {
		if err := out.drain(ctx, m, false); err != nil || out.Act {
			return out, err
		}
	}
	if err := r.balance(ctx, m, out); err != nil {
		return nil, err
	}
	switch {
	case len(out.Round.Moves) == 0:
		out.Round.Reason += hindranceText(m, before)
		if unheard := p.Unheard(); len(unheard) > 0 {
			out.Round.Reason = fmt.Sprintf("%d of %d hosts do not report, so their VMs are frozen; on the rest, %s", len(unheard), len(p.Hosts), out.Round.Reason)
		}
	case p.Paused():
		out.Round.Reason = "migrations are paused; " + out.Round.Reason
	case !full:
		out.Round.Reason = "only advice, since the mode is not full; " + out.Round.Reason
	default:
		out.Act = true
	}
	return out, nil
}

// drain plans for the draining hosts alone: those that ignore the budget, or the others.
func (out *Outcome) drain(ctx context.Context, m *model.Model, ignoreBudget bool) error {
	p := m.Picture
	leaves := func(vm *picture.VM) bool {
		return vm.Host != nil && vm.Host.Draining() && vm.Host.Record.IgnoreBudget == ignoreBudget
	}
	if p.Paused() || !slices.ContainsFunc(m.Guests, leaves) {
		return nil
	}
	m.Free(leaves)
	m.LimitBytes(p.BudgetLeft())
	if ignoreBudget {
		m.Budget = nil
	}
	plan, err := sched.Solve(ctx, m.Problem, sched.Auto)
	if err != nil {
		return err
	}
	out.noteStuck(m, plan, leaves)
	if len(plan.Migrations) > 0 {
		out.take(m.Moves(plan.Migrations), plan.MinYield, plan.Reason)
		out.Act, out.Drain, out.IgnoreBudget = true, true, ignoreBudget
	}
	return nil
}

func (r *Planner) balance(ctx context.Context, m *model.Model, out *Outcome) error {
	p := m.Picture
	m.Free(func(*picture.VM) bool { return true })
	m.LimitBytes(p.BudgetLeft())
	demands := make([]policy.Demand, len(m.Guests))
	for i, vm := range m.Guests {
		demands[i].Fresh = m.VMs[i].Need
		if vm.Record.GetStatedNeed() == 0 && vm.Running() {
			demands[i] = policy.Demand{Fresh: sched.Cores(vm.Report.Need), Deviation: sched.Cores(vm.Report.NeedDeviation)}
		}
	}
	decision, err := r.policy.Decide(ctx, p.Now, settings.Policy(p.Settings), m.Problem, demands)
	if err != nil {
		return err
	}
	out.noteStuck(m, decision.Plan, func(vm *picture.VM) bool { return out.Stuck[vm.Name] == nil })
	if decision.Wait != "" {
		out.Round.Reason = decision.Wait
		return nil
	}
	out.take(m.Moves(decision.Plan.Migrations), decision.Plan.MinYield, decision.Plan.Reason)
	if p.Settings.GetNPlusOne() && out.Redundancy.Holds {
		return out.keepRedundant(ctx, m)
	}
	return nil
}

// keepRedundant cuts the plan short where its later moves would end N+1.
func (out *Outcome) keepRedundant(ctx context.Context, m *model.Model) error {
	moves := out.Round.Moves
	for len(moves) > 0 && !Redundancy(ctx, m.After(moves)).Holds {
		moves = moves[:len(moves)-1]
	}
	if len(moves) == len(out.Round.Moves) {
		return nil
	}
	after, err := sched.Evaluate(m.After(moves))
	if err != nil {
		return err
	}
	drains := slices.ContainsFunc(moves, func(move *pb.Move) bool { return m.Picture.Host(move.Source).Draining() })
	if after.MinYield <= out.Round.MinYieldBefore && !drains {
		moves, after.MinYield = nil, out.Round.MinYieldBefore
	}
	out.take(moves, after.MinYield, "further moves would leave no room for a failed host's VMs (N+1)")
	return nil
}

func (out *Outcome) take(moves []*pb.Move, minYield float64, why string) {
	round := out.Round
	round.Moves, round.MinYieldAfter, round.Reason, round.Bytes = moves, minYield, why, 0
	for _, move := range moves {
		round.Bytes += move.Bytes
	}
}

func (out *Outcome) noteStuck(m *model.Model, plan sched.Plan, wanted func(*picture.VM) bool) {
	reasons := map[string]string{}
	for _, stuck := range plan.Stuck {
		reasons[stuck.VM] = stuck.Reason
	}
	for _, vm := range m.Guests {
		switch why := reasons[vm.Name]; {
		case why == "" || !wanted(vm):
		case model.WhyHeld(m.Picture, vm) != nil:
			out.Stuck[vm.Name] = nil
		case vm.Record.GetAvoidUntil().AsDuration() > m.Picture.Now:
			out.Stuck[vm.Name] = reason.Avoiding.With(why, vm.Record.Avoid)
		default:
			out.Stuck[vm.Name] = reason.Planned.With(why)
		}
	}
}

// hindranceText adds what the planner could not know: why the worst host's VMs were pinned for it.
func hindranceText(m *model.Model, current sched.Plan) string {
	worst := slices.IndexFunc(current.VMs, func(vm sched.Allocation) bool { return vm.Yield == current.MinYield })
	if worst < 0 || current.MinYield >= 1 {
		return ""
	}
	var first string
	held := 0
	for i, vm := range m.Guests {
		if m.VMs[i].Host != current.VMs[worst].Host {
			continue
		}
		if why := model.WhyHeld(m.Picture, vm); why != nil {
			held++
			if held == 1 {
				first = fmt.Sprintf("; on %s, %s stays because %s", m.VMs[i].Host, vm.Name, why)
			}
		}
	}
	switch left := m.Picture.BudgetLeft(); {
	case held > 1:
		return fmt.Sprintf("%s (%d more there cannot move)", first, held-1)
	case held == 0 && left >= 0 && left < m.Picture.Settings.GetBudget():
		return fmt.Sprintf("; %s of the budget is left", units.FormatSize(left))
	}
	return first
}
