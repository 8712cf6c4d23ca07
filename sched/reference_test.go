package sched_test

import (
	"slices"

	"github.com/vcsched/vcsched/sched"
)

// This file is the naive reference: slow, and short enough to trust.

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
			if priority = max(priority, w.Priority); w.Priority == 0 {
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
			yield = min(yield, float64(h.CPU/load[h.Name]))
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
