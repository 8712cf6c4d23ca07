package model

import (
	"cmp"
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/share"
)

// AllocateFairly raises all yields together, and stops each job when one of its
// hosts is full. On one host this is what an agent does.
func (c *Cluster) AllocateFairly(at []int) []float64 {
	on := ByHost(at, len(c.Hosts))
	owed := c.demandsAt(on)
	jobLevel := c.jobPaces(at)
	var demands []share.Demand
	fillHost := func(h int) (level, scale float64) {
		demands = demands[:0]
		for _, k := range on[h] {
			d := owed[k]
			if j := c.VMs[k].Job; j >= 0 {
				d.Ceiling = d.At(jobLevel[j])
			}
			demands = append(demands, d)
		}
		return share.Fill(c.Hosts[h].CPU, demands)
	}

	// A job that stops can only raise the level of its other hosts, so a level
	// in the queue is a lower bound, and is checked when its turn comes.
	var queue HostQueue
	for h := range c.Hosts {
		queue.Add(h, 0)
	}
	cpu := make([]float64, len(c.VMs))
	for len(queue) > 0 {
		next := queue.Lowest()
		level, scale := fillHost(next.Host)
		if level > next.Level && len(c.Jobs) > 0 {
			queue.Add(next.Host, level)
			continue
		}
		for n, k := range on[next.Host] {
			cpu[k] = demands[n].At(level) * scale
			if j := c.VMs[k].Job; j >= 0 && c.VMs[k].Need > 0 {
				jobLevel[j] = min(jobLevel[j], level)
			}
		}
	}
	return cpu
}

// AllocateForAverage is the paper's average-yield phase: every job gets the
// minimum yield, and the CPU that is left goes to the smallest needs first.
func (c *Cluster) AllocateForAverage(at []int) []float64 {
	lowest, scales := math.Inf(1), make([]float64, len(c.Hosts))
	var demands []share.Demand
	on := ByHost(at, len(c.Hosts))
	owed := c.demandsAt(on)
	for h, vms := range on {
		demands = demands[:0]
		for _, k := range vms {
			demands, lowest = append(demands, owed[k]), min(lowest, c.VMs[k].paceAt(c.Hosts[h].Speed))
		}
		var level float64
		level, scales[h] = share.Fill(c.Hosts[h].CPU, demands)
		lowest = min(lowest, level)
	}
	cpu, spare := make([]float64, len(c.VMs)), make([]float64, len(c.Hosts))
	for h, host := range c.Hosts {
		spare[h] = host.CPU
	}
	for k, h := range at {
		cpu[k] = owed[k].At(lowest) * scales[h]
		spare[h] -= cpu[k]
	}

	for _, tasks := range c.jobsByNeed() {
		slices.SortStableFunc(tasks, func(a, b int) int { return at[a] - at[b] })
		level := math.Inf(1)
		for rest := tasks; len(rest) > 0; {
			h := at[rest[0]]
			room := max(spare[h], 0)
			for demands = demands[:0]; len(rest) > 0 && at[rest[0]] == h; rest = rest[1:] {
				demands = append(demands, owed[rest[0]])
				room += cpu[rest[0]]
				level = min(level, c.VMs[rest[0]].paceAt(c.Hosts[h].Speed))
			}
			reached, _ := share.Fill(room, demands)
			level = min(level, reached)
		}
		for _, k := range tasks {
			more := owed[k].At(max(level, lowest))*scales[at[k]] - cpu[k]
			cpu[k] += more
			spare[at[k]] -= more
		}
	}
	return cpu
}

// jobsByNeed lists the tasks of every job, smallest total need first.
// A VM outside any job is a job of its own.
func (c *Cluster) jobsByNeed() [][]int {
	type job struct {
		tasks []int
		need  float64
	}
	jobs, singles := make([]job, 0, len(c.VMs)), make([]int, len(c.VMs))
	for k, v := range c.VMs {
		singles[k] = k
		if v.Job < 0 {
			jobs = append(jobs, job{singles[k : k+1], v.Need})
		}
	}
	for _, tasks := range c.Jobs {
		j := job{tasks: slices.Clone(tasks)}
		for _, k := range tasks {
			j.need += c.VMs[k].Need
		}
		jobs = append(jobs, j)
	}
	slices.SortFunc(jobs, func(a, b job) int { return cmp.Or(cmp.Compare(a.need, b.need), a.tasks[0]-b.tasks[0]) })
	lists := make([][]int, len(jobs))
	for n, j := range jobs {
		lists[n] = j.tasks
	}
	return lists
}
