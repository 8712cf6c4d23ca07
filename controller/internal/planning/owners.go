package planning

import (
	"context"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/sched"
)

// leastOwnerGain is the rise in the minimum yield that is worth an operator's trouble.
const leastOwnerGain = 0.05

// adviseOwners finds the moves that would help and that only another toolstack may make.
func (r *round) adviseOwners(ctx context.Context) error {
	if r.before.MinYield > 1-leastOwnerGain || !slices.ContainsFunc(r.m.Guests, func(vm *picture.VM) bool { return ties.MoveCommand(vm, "") != "" }) {
		return nil
	}
	m := r.m.Clone()
	m.FreeOwned()
	m.LimitBytes(r.p.Budget())
	plan, err := sched.Solve(ctx, m.Problem, sched.Auto)
	if err != nil || plan.MinYield < r.before.MinYield+leastOwnerGain {
		return err
	}
	for _, move := range m.Moves(plan.Migrations) {
		r.Round.OwnerCommands = append(r.Round.OwnerCommands, ties.MoveCommand(r.p.VM(move.VmUuid), move.Target))
	}
	return nil
}
