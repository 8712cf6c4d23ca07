package power

import (
	"context"
	"slices"

	"github.com/vcsched/vcsched/sched"
)

// A host is full when its fresh needs pass this share of its CPU.
const fullShare = 0.85

// spread moves VMs off the full hosts. Package policy would wait until they starve, which with
// few hosts on comes sooner, and leaves a host that was woken in time idle until then.
func (r *round) spread(ctx context.Context) ([]sched.Migration, error) {
	full := r.loadedPast(fullShare)
	draining := slices.ContainsFunc(r.Hosts, func(h sched.Host) bool { return h.State == sched.Draining })
	if !r.lasts(&r.roomy, len(full) > 0) || !r.Settled || draining {
		return nil, nil
	}
	p := r.Problem
	p.VMs, p.Noise, p.MinGain = r.padded(r.Hosts), freshNoise, r.Settings.MinGain
	if r.Settings.MaxMoves > 0 {
		p.MaxMoves = &r.Settings.MaxMoves
	}
	for i, d := range r.Demands {
		vm := &p.VMs[i]
		vm.Pinned = vm.Pinned || !full[vm.Host] || d.Cooling && !r.starved[vm.Host]
	}
	plan, err := sched.Solve(ctx, p, sched.Auto)
	if err != nil || len(plan.Migrations) == 0 || !r.allows(nil, plan.Migrations) {
		return nil, err
	}
	return plan.Migrations, nil
}
