package simulate

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/vcsched/vcsched/sched"
)

// The marks of Watermarks, as shares of a host's CPU, and how long a host must stay under the lower.
const (
	lowMark, highMark = 0.45, 0.81
	lowTime           = 40 * time.Minute
)

// watermarks moves VMs off the hosts above the high mark, and wakes a host for each that no move
// helps. If none is above it, it empties hosts that have stayed under the low mark, as long as the
// others then stay under the high one.
func (r *replay) watermarks(ctx context.Context) error {
	load := make([]float64, r.Hosts)
	for _, i := range r.running {
		load[r.vms[i].host] += r.vms[i].last / r.cpu(r.vms[i].host)
	}
	var low []int
	for h, host := range r.hosts {
		if load[h] >= lowMark {
			r.loaded[h] = r.now
		} else if host.State == sched.Up && r.now-r.loaded[h] >= lowTime {
			low = append(low, h)
		}
	}
	r.waiting = nil
	unhelped := r.threshold(r, r.running, highMark)
	waking, standby := r.dark()
	for _, host := range standby[:min(max(unhelped-len(waking), 0), len(standby))] {
		r.wake(host.Name)
	}
	if unhelped+len(waking)+len(r.waiting)+len(r.flights)+len(r.unplaced) > 0 {
		return nil
	}
	slices.SortStableFunc(low, func(a, b int) int { return cmp.Compare(load[a], load[b]) })
	var resting []string
	for _, h := range low[:min(len(low), 1+(r.Hosts-len(standby))/10, r.Hosts-len(standby)-1)] {
		p := r.problem(r.running, r, func(h history) float64 { return h.last / highMark })
		p.Scope, p.Hosts[h].State = sched.ForRoom, sched.Draining
		resting = append(resting, r.hosts[h].Name)
		for n := range p.VMs {
			p.VMs[n].Pinned = !slices.Contains(resting, p.VMs[n].Host)
		}
		plan, err := sched.Solve(ctx, p, sched.Auto)
		if err != nil || len(plan.Stuck) > 0 || plan.MinYield < 1 {
			return err
		}
		r.drain(resting, r.moves(r.running, p, plan))
	}
	return nil
}
