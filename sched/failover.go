package sched

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/spare"
)

// Restarts has, by name, the VMs that would start again otherwise than they run. It may be nil.
type Restarts map[string]Restart

// Restart takes the place of a VM's Memory and Avoid once its host has failed.
type Restart struct {
	Memory Bytes
	Avoid  []string
}

// ErrNotRedundant says that the new VMs fit, but that no placement was found in which N+k holds.
var ErrNotRedundant = errors.New("no placement was found that leaves room for the VMs of a failed host")

// PlaceRedundantly places the new VMs so that N+k holds, where k is SpareHosts and at least 1.
// It moves and shrinks no VM.
//
// N+k holds if, whichever k hosts failed, all their VMs but the expendable ones could start on the
// hosts that are up, with no move. That counts memory and hard rules, and neither CPU, soft rules nor pins.
//
// It takes the placement of Solve if that will do. Otherwise it searches, within a limit
// of work, and gives up yield as it must. The error is a *NoPlacementError if the VMs do
// not fit at all, and ErrNotRedundant if they fit only without N+k.
func PlaceRedundantly(ctx context.Context, p Problem, restarts Restarts) (Plan, error) {
	p.Budget, p.Scope = new(Bytes(0)), ForRoom
	o, threat, err := threatened(ctx, p, restarts)
	if err != nil {
		return Plan{}, err
	}
	plan, err := solve(ctx, p, Auto)
	if err != nil {
		return Plan{}, err
	}
	wished := make([]int, len(o.Items))
	for i := range wished {
		wished[i] = o.hostIndex[plan.VMs[o.first(i).index].Host]
	}
	if !spare.Place(o.Layout, threat, wished) {
		if ctx.Err() != nil {
			return Plan{}, ctx.Err()
		}
		return Plan{}, ErrNotRedundant
	}
	plan = o.plan(true)
	if err := Check(p, plan); err != nil {
		return Plan{}, fmt.Errorf("a plan that keeps N+k is not safe; please report this as a bug: %w", err)
	}
	return plan, nil
}

// Failures lists the sets of hosts whose failure N+k tests, and reports whether that is every such set.
// It is for k = 1, and wherever there are at most 512. Otherwise they are the hardest: the 512 of the
// largest hosts, and each host with the largest others, and with those on which its VMs rely most.
func Failures(p Problem, restarts Restarts) (hosts [][]string, all bool, err error) {
	o, threat, err := threatened(context.Background(), p, restarts)
	if err != nil {
		return nil, false, err
	}
	failures, all := threat.Failures(o.Layout)
	return o.namesOf(failures), all, nil
}

// Exposed lists those of the [Failures] that would leave a running VM with no room. N+k holds if there are none.
func Exposed(p Problem, restarts Restarts) (hosts [][]string, err error) {
	o, threat, err := threatened(context.Background(), p, restarts)
	if err != nil {
		return nil, err
	}
	return o.namesOf(spare.Exposed(o.Layout, threat)), nil
}

func (c *cluster) namesOf(failures []spare.Failure) [][]string {
	names := make([][]string, len(failures))
	for n, hosts := range failures {
		for _, h := range hosts {
			names[n] = append(names[n], c.hosts[h].Name)
		}
	}
	return names
}

// threatened returns the problem as it is, and what it must keep room for.
func threatened(ctx context.Context, p Problem, restarts Restarts) (outcome, spare.Threat, error) {
	in, err := newInstance(&p)
	if err != nil {
		return outcome{}, spare.Threat{}, err
	}
	// The second instance has the same items in the same order.
	after := p
	after.VMs = slices.Clone(p.VMs)
	for i := range after.VMs {
		v := &after.VMs[i]
		v.Pinned, v.MinMemory = false, 0
		if restart, differs := restarts[v.Name]; differs {
			v.Memory, v.Avoid = restart.Memory, restart.Avoid
		}
		if v.Expendable {
			v.Memory, v.Allowed, v.Avoid = 0, nil, nil
		}
	}
	restarted, err := newInstance(&after)
	if err != nil {
		return outcome{}, spare.Threat{}, fmt.Errorf("after a restart: %w", err)
	}
	return outcome{in, layout.New(ctx, in.model)}, spare.Threat{Restarted: restarted.model.Items, Domains: max(p.SpareHosts, 1), ByZone: p.SpareByZone}, nil
}
