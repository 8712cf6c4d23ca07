package sched

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/layout"
)

// Admit is Solve with Auto, but where not all new VMs fit it places as many as it
// can, and lists the rest in Plan.Unplaced. VMs of a host that is down count as new.
//
// No VM is left out for the sake of one of lower priority, and expendable VMs come after
// all others. Within a priority, the smallest come first. The new VMs of a together group start all or none, and so
// do the tasks of a job that have no Host. Each such party has the highest
// priority among its VMs.
func Admit(ctx context.Context, p Problem) (Plan, error) {
	return shrinkIfNeeded(p, func(p Problem) (Plan, error) { return admit(ctx, p) })
}

func admit(ctx context.Context, p Problem) (Plan, error) {
	plan, err := solve(ctx, p, Auto)
	if _, full := errors.AsType[*NoPlacementError](err); !full {
		return plan, err
	}
	a := newAdmission(p)
	for rest := a.parties(); len(rest) > 0; {
		n, err := a.admitFirst(ctx, rest)
		if err != nil {
			return Plan{}, err
		}
		if n == len(rest) {
			break
		}
		refused := rest[n]
		rest = slices.DeleteFunc(rest[n+1:], func(other party) bool { return a.asksNoLess(other, refused) })
	}
	return a.finish(ctx)
}

// An admission is a problem from which some new VMs are left out.
type admission struct {
	Problem
	// waiting marks those VMs.
	waiting []bool
	// plan is for the others, or nil if none has been admitted yet.
	plan *Plan
}

// A party is the new VMs that start all or none.
type party struct {
	vms      []int
	priority float64
	memory   Bytes
	// kept is 1 if room is kept for one of its VMs, and 0 if all are expendable.
	kept int
}

func newAdmission(p Problem) *admission {
	a, down := &admission{Problem: p, waiting: make([]bool, len(p.VMs))}, map[string]bool{"": true}
	for _, h := range p.Hosts {
		down[h.Name] = h.State == Down
	}
	for i := range p.VMs {
		a.waiting[i] = down[p.VMs[i].Host]
	}
	return a
}

// parties lists the waiting VMs in the order in which they are considered.
func (a *admission) parties() []party {
	type tie struct{ together, job string }
	tiesOf := func(v *VM) []tie {
		if v.Host != "" {
			return []tie{{together: v.Together}}
		}
		return []tie{{together: v.Together}, {job: v.Job}}
	}
	var waiting []int
	tied := map[tie][]int{}
	for i := range a.VMs {
		if a.waiting[i] {
			waiting = append(waiting, i)
			for _, t := range tiesOf(&a.VMs[i]) {
				tied[t] = append(tied[t], i)
			}
		}
	}
	delete(tied, tie{})
	slices.SortFunc(waiting, func(i, j int) int { return compareNames(a.VMs[i].Name, a.VMs[j].Name) })
	var parties []party
	seen := map[int]bool{}
	for _, first := range waiting {
		var p party
		for next := []int{first}; len(next) > 0; next = next[1:] {
			i, v := next[0], &a.VMs[next[0]]
			if seen[i] {
				continue
			}
			seen[i], p = true, party{append(p.vms, i), max(p.priority, v.priority()), p.memory + v.Memory, p.kept}
			if !v.Expendable {
				p.kept = 1
			}
			for _, t := range tiesOf(v) {
				next = append(next, tied[t]...)
				delete(tied, t)
			}
		}
		if p.vms != nil {
			parties = append(parties, p)
		}
	}
	slices.SortStableFunc(parties, func(p, q party) int {
		return cmp.Or(q.kept-p.kept, cmp.Compare(q.priority, p.priority), cmp.Compare(p.memory/Bytes(len(p.vms)), q.memory/Bytes(len(q.vms))))
	})
	return parties
}

// admitFirst admits as many of the first parties as fit, and returns their number.
// Each step is twice the last while they fit, and then halves what is in doubt.
func (a *admission) admitFirst(ctx context.Context, parties []party) (admitted int, err error) {
	for step, tooMany := 1, len(parties)+1; admitted+1 < tooMany; step *= 2 {
		next := admitted + min(step, (tooMany-admitted)/2)
		a.setWaiting(parties[admitted:next], false)
		plan, err := solve(ctx, a.admitted(), Auto)
		if _, full := errors.AsType[*NoPlacementError](err); full {
			a.setWaiting(parties[admitted:next], true)
			tooMany = next
		} else if err != nil {
			return 0, err
		} else {
			a.plan, admitted = &plan, next
		}
	}
	return admitted, nil
}

func (a *admission) setWaiting(parties []party, waiting bool) {
	for _, p := range parties {
		for _, i := range p.vms {
			a.waiting[i] = waiting
		}
	}
}

// admitted is the problem without the waiting VMs.
func (a *admission) admitted() Problem {
	p := a.Problem
	p.VMs = make([]VM, 0, len(a.VMs))
	for i, waiting := range a.waiting {
		if !waiting {
			p.VMs = append(p.VMs, a.VMs[i])
		}
	}
	return p
}

// asksNoLess reports whether p is sure not to fit where refused did not.
func (a *admission) asksNoLess(p, refused party) bool {
	v, w := &a.VMs[p.vms[0]], &a.VMs[refused.vms[0]]
	sameOrNone := func(mine, theirs []string) bool { return len(theirs) == 0 || slices.Equal(mine, theirs) }
	return len(refused.vms) == 1 && v.Memory >= w.Memory && w.Together == "" && (!w.Pinned || w.Host == "") &&
		sameOrNone(v.Apart, w.Apart) && sameOrNone(v.ApartZones, w.ApartZones) && sameOrNone(v.Allowed, w.Allowed) && sameOrNone(v.Avoid, w.Avoid)
}

// finish puts the waiting VMs back into the plan, each with what keeps it out in the end.
func (a *admission) finish(ctx context.Context) (plan Plan, err error) {
	if a.plan != nil {
		plan = *a.plan
	} else if plan, err = solve(ctx, a.admitted(), Auto); err != nil {
		return Plan{}, err
	}
	after, placed := a.Problem, plan.VMs
	after.VMs, plan.VMs = slices.Clone(a.VMs), make([]Allocation, len(a.VMs))
	for i, waiting := range a.waiting {
		plan.VMs[i].Name = a.VMs[i].Name
		if !waiting {
			plan.VMs[i], after.VMs[i].Host, placed = placed[0], placed[0].Host, placed[1:]
		}
	}
	in, err := newInstance(&after)
	if err != nil {
		return Plan{}, err
	}
	o := outcome{in, layout.New(ctx, in.model)}
	for _, i := range o.Unplaced() {
		obstacle := o.obstacle(i)
		if obstacle.Kind == roomTooLate {
			obstacle = Reason{Kind: noRoomForAll}
		}
		for _, k := range o.Items[i].VMs {
			plan.Unplaced = append(plan.Unplaced, newStuck(o.vms[k].Name, Reason{}, obstacle))
		}
	}
	return plan, nil
}
