package sched

// Evaluate returns the yields of the placement as it is, with no moves. CPU is
// divided as Share divides it, with one yield for each job across its hosts.
//
// A VM that is new, or whose host is down, gets no host and no CPU, and counts
// towards neither the minimum, the average nor the bound.
func Evaluate(p Problem) (Plan, error) {
	c, err := newCluster(&p)
	if err != nil {
		return Plan{}, err
	}
	at := c.starts()
	plan := c.summarize(at, c.numbers.AllocateFairly(at))
	plan.Why = Reason{Kind: asItIs}
	plan.Reason = plan.Why.String()
	return plan, nil
}

// summarize makes a plan, without moves or reasons, of a placement and its CPU.
func (c *cluster) summarize(at []int, cpu []float64) Plan {
	plan := Plan{MinYield: 1, AvgYield: 1, Bound: c.bound(at), VMs: make([]Allocation, len(c.vms))}
	type total struct {
		cpu, need float64
		running   bool
	}
	jobs := make([]total, len(c.numbers.Jobs))
	var sum, count float64
	for k, v := range c.vms {
		a := &plan.VMs[v.index]
		a.Name = v.Name
		if at[k] == nowhere {
			continue
		}
		a.Host, a.CPU, a.Yield = c.hosts[at[k]].Name, Cores(cpu[k]), yield(cpu[k], float64(v.Need))
		plan.MinYield = min(plan.MinYield, a.Yield)
		if j := c.numbers.VMs[k].Job; j >= 0 {
			jobs[j] = total{jobs[j].cpu + cpu[k], jobs[j].need + float64(v.Need), true}
		} else {
			sum, count = sum+a.Yield, count+1
		}
	}
	for _, j := range jobs {
		if j.running {
			sum, count = sum+yield(j.cpu, j.need), count+1
		}
	}
	if count > 0 {
		plan.AvgYield = max(sum/count, plan.MinYield)
	}
	plan.Bound = max(plan.Bound, plan.MinYield) // they differ by rounding at most
	plan.BudgetBound = plan.Bound
	return plan
}

func yield(cpu, need float64) float64 {
	if cpu >= need {
		return 1
	}
	return cpu / need
}

// bound is the optimum of the paper's relaxed program: the yield if VMs could be
// split between hosts. A draining host counts for as long as it runs a VM.
func (c *cluster) bound(at []int) float64 {
	var need, largestNeed, cpu, largestCPU Cores
	busy := make([]bool, len(c.hosts))
	for k, h := range at {
		if h != nowhere {
			busy[h] = true
			need, largestNeed = need+c.vms[k].Need, max(largestNeed, c.vms[k].Need)
		}
	}
	counts := func(h int) bool { return c.hosts[h].State == Up || c.hosts[h].State == Cordoned || busy[h] }
	for h, host := range c.hosts {
		if counts(h) {
			cpu, largestCPU = cpu+host.Capacity(), max(largestCPU, host.Capacity())
		}
	}
	bySpeed := c.numbers.SpeedBound(func(k int) bool { return at[k] != nowhere }, counts)
	return min(bySpeed, yield(float64(cpu), float64(need)), yield(float64(largestCPU), float64(largestNeed)))
}
