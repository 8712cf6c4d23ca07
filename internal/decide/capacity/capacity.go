// Package capacity counts how many more VMs of one kind a cluster would admit.
//
// It has no packing of its own. It asks admission about one count after another, beginning at
// a guess from the free memory, so the count that it gives has been seen to be admitted.
package capacity

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// MaxCount is where counting stops.
const MaxCount = 100_000

// What can keep a VM out.
const (
	Memory     = "memory"
	Rules      = "rules"
	Redundancy = "redundancy"
	CPU        = "cpu"
)

// The ways in which a what-if differs.
const (
	AddHost    = "add_host"
	RemoveHost = "remove_host"
	SpareHosts = "spare_hosts"
)

// Question is a cluster, with the N+k that it keeps, and a kind of VM.
type Question struct {
	sched.Problem
	Restarts sched.Restarts
	// VM is each of the new ones, but for its name and host.
	VM sched.VM
	// YieldFloor is the lowest yield that they may leave any VM.
	YieldFloor float64
	// Admit, if set, judges the counts for the cluster as it is. The planner judges the what-ifs.
	Admit Admission
}

// Admission judges a count of new VMs, which is above zero.
type Admission func(ctx context.Context, count int) (Verdict, error)

// Verdict has a Limit and a Reason if the VMs are refused, and otherwise the lowest yield with them.
type Verdict struct {
	Limit, Reason string
	MinYield      float64
}

// Refusal is the verdict on VMs that do not fit.
func Refusal(err *sched.NoPlacementError) Verdict {
	if err.Short > 0 && err.Obstacle.Count == 0 {
		return Verdict{Limit: Memory, Reason: err.Obstacle.String()}
	}
	return Verdict{Limit: Rules, Reason: cmp.Or(err.Obstacle.String(), err.Reason)}
}

// Answer counts the VMs that fit, and does so again with a host more, a host fewer, and another N+k.
// If the context's deadline passes during those, it leaves the rest of them out.
func (q Question) Answer(ctx context.Context) (*pb.GetCapacityResponse, error) {
	now, err := sched.Evaluate(q.Problem)
	if err = cmp.Or(err, q.VM.Validate()); err != nil {
		return nil, err
	}
	if q.VM.Memory <= 0 {
		return nil, errors.New("the VMs must have some memory")
	}
	admit := q.Admit
	if admit == nil {
		admit = q.plan
	}
	guess := q.guess()
	found, err := search(ctx, admit, guess)
	if err != nil {
		return nil, err
	}
	answer := &pb.GetCapacityResponse{
		Footprint: int64(q.VM.Memory), Cpu: float64(q.VM.Need), SpareHosts: uint32(q.SpareHosts),
		Fit: uint32(found.count), Limit: found.next.Limit, Reason: found.next.Reason, MinYield: found.last.MinYield,
		FitAtFullYield: uint32(min(found.count, q.atFullYield())),
	}
	if found.count == 0 {
		answer.MinYield = now.MinYield
	}
	tooHigh := guess - found.count
	for _, other := range q.others() {
		// A count that is refused costs the most time, and a guess for a like cluster is too high by about as much.
		guess := other.guess()
		if other.SpareHosts == q.SpareHosts {
			guess -= tooHigh
		}
		found, err := search(ctx, other.plan, guess)
		if err == nil && found.count == 0 {
			found.last, err = other.plan(ctx, 0)
		}
		if errors.Is(err, context.DeadlineExceeded) {
			break
		} else if err != nil {
			return nil, err
		}
		other.whatIf.Fit, other.whatIf.Overfull = uint32(found.count), found.last.Limit != ""
		answer.WhatIfs = append(answer.WhatIfs, other.whatIf)
	}
	return answer, nil
}

// plan is the admission of a cluster that is only a problem.
func (q Question) plan(ctx context.Context, count int) (Verdict, error) {
	p := q.Problem
	p.VMs, p.Budget, p.Scope = slices.Grow(slices.Clip(p.VMs), count), new(sched.Bytes(0)), sched.ForRoom
	prefix := unusedPrefix("new", p.VMs, func(vm sched.VM) string { return vm.Name })
	for n := range count {
		vm := q.VM
		vm.Name, vm.Host = fmt.Sprint(prefix, n+1), ""
		p.VMs = append(p.VMs, vm)
	}
	var plan sched.Plan
	var err error
	if p.SpareHosts > 0 {
		plan, err = sched.PlaceRedundantly(ctx, p, q.Restarts)
	} else {
		plan, err = sched.Solve(ctx, p, sched.Auto)
	}
	noRoom, full := errors.AsType[*sched.NoPlacementError](err)
	switch {
	case ctx.Err() != nil:
		return Verdict{}, ctx.Err()
	case full:
		return Refusal(noRoom), nil
	case errors.Is(err, sched.ErrNotRedundant):
		return Verdict{Limit: Redundancy, Reason: fmt.Sprintf("N+%d would not hold", p.SpareHosts)}, nil
	case err == nil && plan.MinYield < q.YieldFloor-1e-9:
		return Verdict{Limit: CPU, Reason: fmt.Sprintf("the lowest yield would be %.3f, which is below the floor of %v", plan.MinYield, q.YieldFloor)}, nil
	}
	return Verdict{MinYield: plan.MinYield}, err
}

// A variant is the question about a cluster that differs in one way.
type variant struct {
	Question
	whatIf *pb.WhatIf
}

// others adds and removes the largest host that is up, and keeps N+1 if the cluster keeps no room, and otherwise none.
func (q Question) others() (others []variant) {
	up := slices.DeleteFunc(slices.Clone(q.Hosts), func(h sched.Host) bool { return h.State != sched.Up })
	if len(up) == 0 {
		return nil
	}
	largest := slices.MaxFunc(up, func(a, b sched.Host) int {
		return cmp.Or(cmp.Compare(a.Memory, b.Memory), cmp.Compare(a.Capacity(), b.Capacity()), cmp.Compare(b.Name, a.Name))
	})
	spare := uint32(q.SpareHosts)

	more, added := q, largest
	added.Name, added.Zone = unusedPrefix("new", q.Hosts, func(h sched.Host) string { return h.Name })+"host", ""
	more.Hosts = append(slices.Clip(q.Hosts), added)

	fewer := q
	fewer.Hosts, fewer.VMs = slices.Clone(q.Hosts), slices.Clone(q.VMs)
	fewer.Hosts[slices.Index(fewer.Hosts, largest)].State = sched.Down
	for i := range fewer.VMs {
		if vm := &fewer.VMs[i]; vm.Host == largest.Name {
			vm.Host, vm.Pinned = "", false
			if restart, differs := q.Restarts[vm.Name]; differs {
				vm.Avoid = restart.Avoid
			}
		}
	}

	otherwise := q
	otherwise.SpareHosts = 1 - min(q.SpareHosts, 1)
	return []variant{
		{more, &pb.WhatIf{Change: AddHost, Host: largest.Name, SpareHosts: spare}},
		{fewer, &pb.WhatIf{Change: RemoveHost, Host: largest.Name, SpareHosts: spare}},
		{otherwise, &pb.WhatIf{Change: SpareHosts, SpareHosts: uint32(otherwise.SpareHosts)}},
	}
}
