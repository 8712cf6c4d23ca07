package sched

import (
	"cmp"
	"math"
	"slices"
)

// allocateFairly raises all yields together, and stops each job when one of its
// hosts is full. On one host this is what Share does.
func allocateFairly(c *cluster, at []int) []float64 {
	on := byHost(at, len(c.hosts))
	jobLevel := slices.Repeat([]float64{math.Inf(1)}, len(c.jobs))
	var demands []demand
	fillHost := func(h int) (level, scale float64) {
		demands = demands[:0]
		for _, k := range on[h] {
			d := c.vms[k].demand
			if j := c.vms[k].job; j >= 0 {
				d.ceiling = d.at(jobLevel[j])
			}
			demands = append(demands, d)
		}
		return fill(float64(c.hosts[h].CPU), demands)
	}

	// A job that stops can only raise the level of its other hosts, so a level
	// in the queue is a lower bound, and is checked when its turn comes.
	var queue hostQueue
	for h := range c.hosts {
		queue.add(h, 0)
	}
	cpu := make([]float64, len(c.vms))
	for len(queue) > 0 {
		next := queue.lowest()
		level, scale := fillHost(next.host)
		if level > next.level && len(c.jobs) > 0 {
			queue.add(next.host, level)
			continue
		}
		for n, k := range on[next.host] {
			cpu[k] = demands[n].at(level) * scale
			if j := c.vms[k].job; j >= 0 && c.vms[k].Need > 0 {
				jobLevel[j] = min(jobLevel[j], level)
			}
		}
	}
	return cpu
}

// allocateForAverage is the paper's average-yield phase: every job gets the
// minimum yield, and the CPU that is left goes to the smallest needs first.
func allocateForAverage(c *cluster, at []int) []float64 {
	lowest, scales := math.Inf(1), make([]float64, len(c.hosts))
	var demands []demand
	for h, vms := range byHost(at, len(c.hosts)) {
		demands = demands[:0]
		for _, k := range vms {
			demands = append(demands, c.vms[k].demand)
		}
		var level float64
		level, scales[h] = fill(float64(c.hosts[h].CPU), demands)
		lowest = min(lowest, level)
	}
	cpu, spare := make([]float64, len(c.vms)), make([]float64, len(c.hosts))
	for h, host := range c.hosts {
		spare[h] = float64(host.CPU)
	}
	for k, h := range at {
		cpu[k] = c.vms[k].demand.at(lowest) * scales[h]
		spare[h] -= cpu[k]
	}

	for _, tasks := range c.jobsByNeed() {
		slices.SortStableFunc(tasks, func(a, b int) int { return at[a] - at[b] })
		level := math.Inf(1)
		for rest := tasks; len(rest) > 0; {
			h := at[rest[0]]
			room := max(spare[h], 0)
			for demands = demands[:0]; len(rest) > 0 && at[rest[0]] == h; rest = rest[1:] {
				demands = append(demands, c.vms[rest[0]].demand)
				room += cpu[rest[0]]
			}
			reached, _ := fill(room, demands)
			level = min(level, reached)
		}
		for _, k := range tasks {
			more := c.vms[k].demand.at(max(level, lowest))*scales[at[k]] - cpu[k]
			cpu[k] += more
			spare[at[k]] -= more
		}
	}
	return cpu
}

// jobsByNeed lists the tasks of every job, smallest total need first.
// A VM outside any job is a job of its own.
func (c *cluster) jobsByNeed() [][]int {
	type job struct {
		tasks []int
		need  Cores
	}
	jobs, singles := make([]job, 0, len(c.vms)), make([]int, len(c.vms))
	for k, v := range c.vms {
		if singles[k] = k; v.job < 0 {
			jobs = append(jobs, job{singles[k : k+1], v.Need})
		}
	}
	for _, tasks := range c.jobs {
		j := job{tasks: slices.Clone(tasks)}
		for _, k := range tasks {
			j.need += c.vms[k].Need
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
