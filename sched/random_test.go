package sched_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

// forSeeds runs a property on n seeds, or on SCHED_SEEDS times as many.
func forSeeds(t *testing.T, n int, property func(t *testing.T, r *rand.Rand)) {
	if factor, err := strconv.Atoi(os.Getenv("SCHED_SEEDS")); err == nil {
		n *= factor
	}
	for seed := 0; seed < n && !t.Failed(); seed++ {
		t.Run(strconv.Itoa(seed), func(t *testing.T) { property(t, rand.New(rand.NewPCG(uint64(seed), 0))) })
	}
}

// runningProblem is a cluster of mixed hosts whose VMs all run and fit, with no rules.
func runningProblem(r *rand.Rand, hosts, vms int) sched.Problem {
	var p sched.Problem
	free, share := make([]sched.Bytes, hosts), 1+r.IntN(24*hosts/vms+4)
	for h := range free {
		free[h] = sched.Bytes(8+4*r.IntN(3)) * GiB
		p.Hosts = append(p.Hosts, sched.Host{Name: fmt.Sprint("h", h), CPU: sched.Cores(1 + r.IntN(4)), Memory: free[h]})
	}
	for i := range vms {
		v := sched.VM{Name: fmt.Sprint("v", i), Need: sched.Cores(r.Float64() * 5 * float64(hosts) / float64(vms)), Memory: sched.Bytes(1+r.IntN(share)) * GiB}
		for _, h := range r.Perm(hosts) {
			if free[h] >= v.Memory {
				v.Host, free[h] = p.Hosts[h].Name, free[h]-v.Memory
				p.VMs = append(p.VMs, v)
				break
			}
		}
	}
	if r.IntN(4) > 0 {
		p.Budget = new(sched.Bytes(r.IntN(2*vms+8)) * GiB)
	}
	if r.IntN(4) == 0 {
		p.MaxMoves = new(r.IntN(6))
	}
	return p
}

// messyProblem adds what live clusters have: each feature is on in a third of the problems.
func messyProblem(r *rand.Rand, hosts, vms int) sched.Problem {
	p := runningProblem(r, hosts, vms)
	someHosts := func() (names []string) {
		for _, h := range r.Perm(hosts)[:1+r.IntN(hosts)] {
			names = append(names, p.Hosts[h].Name)
		}
		return names
	}
	for _, feature := range []func(*sched.VM){
		func(v *sched.VM) { v.Host = "" },
		func(v *sched.VM) { v.Pinned = true },
		func(v *sched.VM) { v.Need = 0 },
		func(v *sched.VM) { v.Memory = sched.Bytes(r.IntN(2)) * (v.Memory + GiB) },
		func(v *sched.VM) { v.Job = fmt.Sprint("job", r.IntN(2)) },
		func(v *sched.VM) { v.Apart = []string{fmt.Sprint("a", r.IntN(2)), fmt.Sprint("a", r.IntN(vms))} },
		func(v *sched.VM) { v.Apart, v.Together = nil, fmt.Sprint("t", r.IntN(1+vms/6)) },
		func(v *sched.VM) { v.Allowed = someHosts() },
		func(v *sched.VM) { v.Avoid = someHosts()[1:] },
		func(v *sched.VM) { v.Priority = []float64{0.25, 2, 10}[r.IntN(3)] },
		func(v *sched.VM) { v.Guarantee = sched.Cores(2 * r.Float64()) },
		func(v *sched.VM) { v.MoveCost = sched.Bytes(1+r.IntN(8)) * GiB },
	} {
		for i, on := 0, r.IntN(3) == 0; on && i < len(p.VMs); i++ {
			if r.IntN(4) == 0 {
				feature(&p.VMs[i])
			}
		}
	}
	for h, on := 0, r.IntN(3) == 0; on && h < hosts; h++ {
		if r.IntN(3) == 0 {
			p.Hosts[h].State = sched.HostState(r.IntN(4))
		}
	}
	if r.IntN(20) == 0 {
		p.Hosts[0].CPU = 0
	}
	if r.IntN(4) == 0 {
		p.MinGain = r.Float64() / 10
	}
	return p
}

// anySize picks a size on either side of the limit of the exact search.
func anySize(r *rand.Rand) (hosts, vms int) {
	if r.IntN(3) > 0 {
		return 1 + r.IntN(4), 1 + r.IntN(9)
	}
	hosts = 13 + r.IntN(4)
	return hosts, hosts * (1 + r.IntN(3))
}

// applied is the problem after the plan.
func applied(p sched.Problem, plan sched.Plan) sched.Problem {
	p.VMs = slices.Clone(p.VMs)
	for i, a := range plan.VMs {
		p.VMs[i].Host = a.Host
	}
	return p
}
