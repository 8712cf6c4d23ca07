package power

import (
	"cmp"
	"context"
	"slices"

	"github.com/vcsched/vcsched/sched"
)

// freshNoise is the share of a host's CPU by which the planner takes fresh needs to be off.
const freshNoise = 0.02

// wakeForMargin picks as many hosts as the narrow margin takes.
func (r *round) wakeForMargin() (wake []string) {
	hosts := slices.Concat(r.Hosts, r.Waking)
	short := func() bool { return !r.keeps(capacityOf(hosts), narrow, r.ahead) }
	if !r.lasts(&r.ample, short()) {
		return nil
	}
	for _, h := range r.Standby {
		if short() {
			hosts, wake = append(hosts, h), append(wake, h.Name)
		}
	}
	return wake
}

// wakeForYield picks the hosts that would ease a starvation which no move among the others would end.
func (r *round) wakeForYield(ctx context.Context) (wake []string, failure error) {
	p := r.Problem
	p.VMs, p.Noise = slices.Clone(p.VMs), freshNoise
	for i, d := range r.Demands {
		vm := &p.VMs[i]
		vm.Need, vm.Pinned = sched.ClampCores(float64(d.Fresh)), vm.Pinned || !r.starved[vm.Host]
	}
	lowest := func(with []sched.Host) float64 {
		p.Hosts = slices.Concat(r.Hosts, r.Waking, with)
		plan, err := sched.Solve(ctx, p, sched.Auto)
		failure = cmp.Or(failure, err)
		return plan.MinYield
	}
	worthIt := lowest(nil) + r.Settings.MinGain
	if worthIt >= 1 {
		return nil, failure
	}
	for _, h := range Fewest(r.Standby, func(with []sched.Host) int {
		if len(with) > 0 && lowest(with) > worthIt {
			return 0
		}
		return 1
	}) {
		wake = append(wake, h.Name)
	}
	return wake, failure
}
