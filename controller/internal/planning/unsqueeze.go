package planning

import (
	"context"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/sched"
)

// unsqueeze moves VMs off the hosts whose guests fit only shrunk, once there is room elsewhere.
func (r *round) unsqueeze(ctx context.Context) error {
	m := r.m.Squeezed()
	if m == nil || r.p.Moving() {
		return nil
	}
	m.Free(func(_ *picture.VM, held *reason.Reason) bool { return held == nil })
	m.Scope = sched.ForRules
	m.LimitBytes(r.p.BudgetLeft())
	plan, err := sched.Solve(ctx, m.Problem, sched.Auto)
	if slices.ContainsFunc(plan.Migrations, func(move sched.Migration) bool { return move.Why.Kind == sched.Overfull }) {
		r.take(m.Moves(plan.Migrations), plan.MinYield, "these moves let shrunk guests have their memory back")
	}
	return err
}
