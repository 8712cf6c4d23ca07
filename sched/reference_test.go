package sched_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

// This file has the naive reference, which is slow and short enough to trust, and
// the random problems on which the properties compare the planner with it.

// naiveLevel is the highest yield of priority 1 that a host can give, by bisection.
// It is 1000 if the host satisfies all its VMs, and 0 if it breaks a guarantee.
func naiveLevel(p sched.Problem, host sched.Host) float64 {
	low, high := 0.0, 1000.0
	for range 50 {
		level, cpu := (low+high)/2, 0.0
		for _, v := range p.VMs {
			if v.Host == host.Name {
				cpu += min(float64(v.Need), max(float64(v.Guarantee), float64(v.Need)*level*naivePriority(p, v)))
			}
		}
		if cpu <= float64(host.CPU)+1e-12 {
			low = level
		} else {
			high = level
		}
	}
	return low
}

func naivePriority(p sched.Problem, v sched.VM) float64 {
	priority := 0.0
	for i := range p.VMs {
		if w := &p.VMs[i]; w.Name == v.Name || v.Job != "" && w.Job == v.Job {
			priority = max(priority, w.Priority)
			if w.Priority == 0 {
				priority = max(priority, 1)
			}
		}
	}
	return priority
}

func naiveLowestLevel(p sched.Problem) float64 {
	lowest := 1000.0
	for _, h := range p.Hosts {
		lowest = min(lowest, naiveLevel(p, h))
	}
	return lowest
}

func naiveFree(p sched.Problem, host string) sched.Bytes {
	free := naiveHost(p, host).Memory
	for _, v := range p.VMs {
		if v.Host == host {
			free -= v.Memory
		}
	}
	return free
}

func naiveHost(p sched.Problem, name string) sched.Host {
	return p.Hosts[slices.IndexFunc(p.Hosts, func(h sched.Host) bool { return h.Name == name })]
}

// naiveAtFault reports whether a VM is where a rule or its host's state forbids.
func naiveAtFault(p sched.Problem, v sched.VM) bool {
	if v.Host == "" || naiveHost(p, v.Host).State >= sched.Draining || len(v.Allowed) > 0 && !slices.Contains(v.Allowed, v.Host) {
		return true
	}
	for _, w := range p.VMs {
		rivals := slices.ContainsFunc(v.Apart, func(group string) bool { return slices.Contains(w.Apart, group) })
		if w.Name != v.Name && w.Host == v.Host && rivals || v.Together != "" && v.Together == w.Together && w.Host != v.Host {
			return true
		}
		if w.Name != v.Name && w.Host != "" && slices.ContainsFunc(v.ApartZones, func(group string) bool { return slices.Contains(w.ApartZones, group) }) {
			if here, there := naiveHost(p, v.Host), naiveHost(p, w.Host); there.State != sched.Down && (here == there || here.Zone != "" && here.Zone == there.Zone) {
				return true
			}
		}
	}
	return v.Memory > 0 && naiveFree(p, v.Host) < 0
}

// naiveOptimum tries every sequence of single moves on a problem without rules
// or a limit on moves, and returns the best minimum yield and the fewest bytes for it.
func naiveOptimum(p sched.Problem) (best float64, bytes sched.Bytes) {
	p.VMs = slices.Clone(p.VMs)
	cheapest := map[string]sched.Bytes{}
	var visit func(spent sched.Bytes)
	visit = func(spent sched.Bytes) {
		key, load := "", map[string]sched.Cores{}
		for _, v := range p.VMs {
			key += v.Host
			load[v.Host] += v.Need
		}
		if before, ok := cheapest[key]; ok && before <= spent || spent > *p.Budget {
			return
		}
		cheapest[key] = spent
		yield := 1.0
		for _, h := range p.Hosts {
			yield = min(yield, float64(h.Capacity()/load[h.Name]))
		}
		for _, v := range p.VMs {
			if speed := cmp.Or(naiveHost(p, v.Host).Speed, 1); v.VCPUs > 0 {
				yield = min(yield, float64(v.VCPUs)*speed/float64(v.Need))
			}
		}
		if yield > best+1e-9 || yield > best-1e-9 && spent < bytes {
			best, bytes = yield, spent
		}
		for i, v := range p.VMs {
			for _, h := range p.Hosts {
				if h.Name != v.Host && naiveFree(p, h.Name) >= v.Memory {
					p.VMs[i].Host = h.Name
					visit(spent + v.Memory)
					p.VMs[i].Host = v.Host
				}
			}
		}
	}
	visit(0)
	return best, bytes
}

// forSeeds runs a property on n seeds, or on SCHED_SEEDS times as many. It fails
// if the property skips so many that less than the given share really runs.
func forSeeds(t *testing.T, n int, leastShare float64, property func(t *testing.T, r *rand.Rand)) {
	if factor, err := strconv.Atoi(os.Getenv("SCHED_SEEDS")); err == nil {
		n *= factor
	}
	started, finished := 0, 0
	for seed := 0; seed < n && !t.Failed(); seed++ {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			started++
			property(t, rand.New(rand.NewPCG(uint64(seed), 0)))
			finished++
		})
	}
	if started == n && float64(finished) < leastShare*float64(n) {
		t.Errorf("only %d of %d seeds ran to the end", finished, n)
	}
}

// runningProblem is a cluster of mixed hosts whose VMs all run and fit, with no rules.
func runningProblem(r *rand.Rand, hosts, vms int) sched.Problem {
	p := sched.Problem{Sharing: sched.SharingEqual}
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
	if r.IntN(3) == 0 {
		for h := range p.Hosts {
			p.Hosts[h].Zone = []string{"", "east", "west", "north"}[r.IntN(4)]
		}
		for i := range p.VMs {
			switch v, group := &p.VMs[i], []string{fmt.Sprint("g", r.IntN(1+vms/8))}; r.IntN(8) {
			case 0:
				v.ApartZones, v.Together = group, ""
			case 1, 2:
				v.SoftApart = group
			case 3:
				v.SoftApartZones = group
			}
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
