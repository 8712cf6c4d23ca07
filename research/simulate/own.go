package simulate

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/vcsched/vcsched/sched"
)

// A Policy decides when to move, as well as where. It is asked in each round, with the time since
// the start and the latest needs, and nothing holds its moves back. They must pass [sched.Adopt], within the budget.
type Policy func(ctx context.Context, now time.Duration, p sched.Problem) ([]sched.Move, error)

// own is what a request adds to every run.
type own struct {
	algorithms sched.Placers
	policies   map[string]func() Policy
	starts     map[string]int
	warmup     time.Duration
	speeds     speeds
}

// rivals are the policies that are neither an algorithm under the controller's policy, nor the caller's. They have no budget.
func rivals() []string { return []string{Xen, Static, Repack, Threshold, Watermarks, FCFS, EASY} }

func budgeted(policy string) bool { return !slices.Contains(rivals(), policy) }

// PolicyNames lists what Policies may hold.
func (r Request) PolicyNames() []string {
	return slices.Concat(r.OwnAlgorithms.Names(), slices.Sorted(maps.Keys(r.OwnPolicies)), rivals(), []string{All})
}

// warming reports whether the run has yet to begin in earnest.
func (w *world) warming() bool { return w.now < w.own.warmup }

// forgetScores ends the warm-up.
func (r *replay) forgetScores() {
	r.timeline.slots = nil
	for i := range r.vms {
		v := &r.vms[i]
		if v.host != nowhere {
			r.settle(v)
		}
		v.served, v.lived = 0, 0
	}
}

// obey asks the caller's policy.
func (w *world) obey(ctx context.Context, all population, vms []int) error {
	p := w.problem(vms, all, func(h history) float64 { return h.last })
	w.ignoreCooldowns(p, vms)
	moves, err := w.ownPolicy(ctx, w.now, p)
	var plan sched.Plan
	if err == nil {
		plan, err = sched.Adopt(p, sched.Algorithm(w.Policy), moves)
	}
	w.waiting = w.moves(vms, p, plan)
	return w.located(err)
}

// located says when an algorithm or a policy failed.
func (w *world) located(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s into the trace, %w", span(w.now), err)
}

// shareAsXen corrects the yields on the hosts that are short of CPU to those of plain Xen, where each
// busy vCPU has an equal claim, and returns the lowest.
func (r *replay) shareAsXen(length time.Duration) (lowest float64) {
	claim := func(v *vm) float64 { return math.Ceil(v.need) }
	var short []*vm
	left, claims := make([]float64, r.Hosts), make([]float64, r.Hosts)
	for h := range left {
		left[h] = r.cpu(h)
	}
	for _, i := range r.running {
		if v := &r.vms[i]; v.need > 0 && r.load[v.host] > r.cpu(v.host) {
			short, claims[v.host] = append(short, v), claims[v.host]+claim(v)
		}
	}
	slices.SortFunc(short, func(a, b *vm) int { return cmp.Compare(a.need/claim(a), b.need/claim(b)) })
	lowest = 1
	for _, v := range short {
		gets := min(v.need, left[v.host]*claim(v)/claims[v.host])
		left[v.host], claims[v.host] = left[v.host]-gets, claims[v.host]-claim(v)
		v.served += (gets/v.need - r.cpu(v.host)/r.load[v.host]) * length.Seconds()
		lowest = min(lowest, gets/v.need)
	}
	return lowest
}
