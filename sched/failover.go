package sched

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/spare"
)

// Failover describes the failures for which a cluster keeps room. N+1 holds if, whichever
// host failed, all its VMs could start on the hosts that are up, with no move. That counts
// memory and hard rules, and neither CPU, soft rules nor pins.
type Failover struct {
	// Zones says that the hosts of a zone fail together.
	Zones bool
	// Restarts has, by name, the VMs that would start again otherwise than they run.
	Restarts map[string]Restart
}

// Restart takes the place of a VM's Memory and Avoid once its host has failed.
type Restart struct {
	Memory Bytes
	Avoid  []string
}

// ErrNotRedundant says that the new VMs fit, but that no placement was found in which N+1 holds.
var ErrNotRedundant = errors.New("no placement was found that leaves room for the VMs of a failed host")

// PlaceRedundantly places the new VMs so that N+1 holds. It moves and shrinks no VM.
//
// It takes the placement of Solve if that will do. Otherwise it searches, within a limit
// of work, and gives up yield as it must. The error is a *NoPlacementError if the VMs do
// not fit at all, and ErrNotRedundant if they fit only without N+1.
func PlaceRedundantly(ctx context.Context, p Problem, f Failover) (Plan, error) {
	p.Budget, p.Scope = new(Bytes(0)), ForRoom
	in, err := newInstance(&p)
	if err != nil {
		return Plan{}, err
	}
	restarted, err := f.restarted(p)
	if err != nil {
		return Plan{}, err
	}
	plan, err := solve(ctx, p, Auto)
	if err != nil {
		return Plan{}, err
	}
	l, wished := layout.New(ctx, in.model), make([]int, len(in.model.Items))
	for i := range wished {
		wished[i] = in.hostIndex[plan.VMs[in.first(i).index].Host]
	}
	if !spare.Place(l, restarted, f.Zones, wished) {
		if ctx.Err() != nil {
			return Plan{}, ctx.Err()
		}
		return Plan{}, ErrNotRedundant
	}
	plan = outcome{in, l}.plan(true)
	if err := Check(p, plan); err != nil {
		return Plan{}, fmt.Errorf("a plan that keeps N+1 is not safe; please report this as a bug: %w", err)
	}
	return plan, nil
}

// restarted returns the problem's items, in the same order, as they would start again.
func (f Failover) restarted(p Problem) ([]model.Item, error) {
	p.VMs = slices.Clone(p.VMs)
	for i := range p.VMs {
		v := &p.VMs[i]
		v.Pinned, v.MinMemory = false, 0
		if restart, differs := f.Restarts[v.Name]; differs {
			v.Memory, v.Avoid = restart.Memory, restart.Avoid
		}
	}
	in, err := newInstance(&p)
	if err != nil {
		return nil, fmt.Errorf("after a restart: %w", err)
	}
	return in.model.Items, nil
}
