package simulate

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/vcsched/vcsched/internal/decide/policy"
	"github.com/vcsched/vcsched/sched"
)

// repackWeight is the weight of each new sample in Repack's moving average.
const repackWeight = 0.1

// plan runs the policy's round, and reports whether it wants moves. Moves of an
// earlier round that have not started are dropped.
func (w *world) plan(ctx context.Context, all population, vms []int) (moving bool, err error) {
	w.waiting = nil
	switch {
	case len(vms) == 0:
	case w.warming():
		p := w.problem(vms, all, func(h history) float64 { return h.smoothed })
		p.Budget = new(sched.Bytes(0))
		_, err = w.policy.Decide(ctx, w.now, w.Settings, p, demands(all, vms))
	case w.ownPolicy != nil:
		// It may be waiting for a time of its own, so it always wants the next round.
		return true, w.obey(ctx, all, vms)
	case budgeted(w.Policy):
		return w.follow(ctx, all, vms)
	case w.Policy == Repack:
		err = w.repack(ctx, all, vms)
	case w.Policy == Threshold:
		w.threshold(all, vms, w.Threshold)
	}
	return len(w.waiting) > 0, err
}

// follow does what the controller does in a round. But where that would go on after a refusal, this ends the run.
func (w *world) follow(ctx context.Context, all population, vms []int) (moving bool, err error) {
	p := w.problem(vms, all, func(h history) float64 { return h.smoothed })
	decision, refusal, err := w.policy.Follow(ctx, w.own.algorithms, sched.Algorithm(w.Policy), w.now, w.Settings, p, demands(all, vms))
	if decision.Wait == nil {
		w.waiting = w.moves(vms, p, decision.Plan)
	}
	return len(decision.Plan.Migrations) > 0, cmp.Or(err, w.located(refusal))
}

func demands(all population, vms []int) []policy.Demand {
	demands := make([]policy.Demand, len(vms))
	for n, i := range vms {
		h := all.history(i)
		demands[n] = policy.Demand{Fresh: sched.Cores(h.last), Deviation: sched.Cores(h.deviation)}
	}
	return demands
}

// repack packs all VMs afresh with MCB8, and moves them in no time. If MCB8 finds no packing, they stay.
func (w *world) repack(ctx context.Context, all population, vms []int) error {
	p := w.problem(vms, all, func(h history) float64 { return h.average })
	for i := range p.VMs {
		p.VMs[i].Host = ""
	}
	plan, err := sched.Solve(ctx, p, sched.MCB8)
	if _, failed := errors.AsType[*sched.NoPlacementError](err); failed {
		return nil
	} else if err != nil {
		return err
	}
	for n, i := range vms {
		if to := w.index[plan.VMs[n].Host]; to != all.guest(i).host {
			all.put(i, to)
			w.count(all.guest(i))
		}
	}
	return nil
}

// threshold moves one VM off each host whose last load was above the threshold,
// the fullest first, to the emptiest host that has the memory. It picks the least
// need that brings the source under, or else the greatest, among those that leave
// the target under the threshold. It counts the hosts that it could not help.
func (w *world) threshold(all population, vms []int, threshold float64) (unhelped int) {
	load, free, on := make([]float64, w.Hosts), slices.Repeat([]int64{w.Memory}, w.Hosts), make([][]int, w.Hosts)
	for _, i := range vms {
		v, need := all.guest(i), all.history(i).last
		load[v.host] += need
		free[v.host] -= v.memory
		on[v.host] = append(on[v.host], i)
	}
	var idle []int
	for h, busy := range w.busy {
		if !busy && w.hosts[h].State == sched.Up {
			idle = append(idle, h)
		}
	}
	byLoad := func(a, b int) int {
		return cmp.Or(cmp.Compare(load[a]/w.own.speeds.of(a), load[b]/w.own.speeds.of(b)), a-b)
	}
	slices.SortFunc(idle, byLoad)
	limit := func(h int) float64 { return threshold * w.cpu(h) }
	for _, from := range slices.Backward(slices.Clone(idle)) {
		if load[from] <= limit(from) {
			continue
		}
		var best move
		found := false
		slices.SortStableFunc(on[from], func(a, b int) int { return cmp.Compare(all.history(a).last, all.history(b).last) })
		for _, i := range on[from] {
			v, need := all.guest(i), all.history(i).last
			n := slices.IndexFunc(idle, func(h int) bool { return free[h] >= v.memory })
			if need == 0 || n < 0 || load[idle[n]]+need > limit(idle[n]) {
				continue
			}
			if best, found = (move{i, idle[n]}), true; load[from]-need <= limit(from) {
				break
			}
		}
		if found {
			v, need := all.guest(best.vm), all.history(best.vm).last
			load[from], load[best.to], free[best.to] = load[from]-need, load[best.to]+need, free[best.to]-v.memory
			w.waiting = append(w.waiting, best)
			slices.SortFunc(idle, byLoad)
		} else {
			unhelped++
		}
	}
	return unhelped
}
