package model

import "github.com/vcsched/vcsched/sched/internal/share"

// Nowhere is the host of a VM that has none. It also stands for no item.
const Nowhere = -1

// A Cluster is the hosts and VMs of a valid problem.
type Cluster struct {
	Hosts []Host
	VMs   []VM
	// Jobs lists the tasks of each job.
	Jobs [][]int
	// Standings has each VM's class. It is nil if all are batch.
	Standings []share.Standing
	// Throttles is true if some host is too slow for some VM.
	Throttles bool
}

// A Host is a machine, by what its guests may use.
type Host struct {
	// CPU is in cores of speed 1.
	CPU, Speed float64
	Memory     int64
	// Open hosts take VMs, and draining ones give theirs away.
	Open, Draining bool
	// Zone is the first host of its zone.
	Zone int
}

// A VM is what the division of CPU needs to know of a guest.
type VM struct {
	Need   float64
	Demand share.Demand
	// Job indexes Cluster.Jobs, or is -1.
	Job int
	// VCPUs is zero if they are no limit.
	VCPUs float64
}

// ByHost lists, for each host, the indexes that at maps to it.
func ByHost(at []int, hosts int) [][]int {
	counts := make([]int, hosts)
	for _, h := range at {
		if h != Nowhere {
			counts[h]++
		}
	}
	lists, store := make([][]int, hosts), make([]int, len(at))
	for h, n := range counts {
		lists[h], store = store[:0:n], store[n:]
	}
	for k, h := range at {
		if h != Nowhere {
			lists[h] = append(lists[h], k)
		}
	}
	return lists
}
