package model

import (
	"cmp"
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched/internal/share"
)

// FindThrottles sets Throttles.
func (c *Cluster) FindThrottles() {
	slowest := math.Inf(1)
	for _, host := range c.Hosts {
		slowest = min(slowest, host.Speed)
	}
	c.Throttles = slices.ContainsFunc(c.VMs, func(v VM) bool { return v.throttledAt(slowest) })
}

// Refined reports whether a host's class level can be below the level that its load gives.
func (c *Cluster) Refined() bool { return c.Standings != nil || c.Throttles }

func (v *VM) throttledAt(speed float64) bool { return v.VCPUs > 0 && v.VCPUs*speed < v.Need }

// demandAt is the VM's demand on a host of some speed.
func (v *VM) demandAt(speed float64) share.Demand {
	d := v.Demand
	if v.throttledAt(speed) {
		d.Ceiling = v.VCPUs * speed
		d.Floor = min(d.Floor, d.Ceiling)
	}
	return d
}

func (v *VM) paceAt(speed float64) float64 {
	if v.throttledAt(speed) {
		return v.VCPUs * speed / v.Demand.Rate
	}
	return math.Inf(1)
}

// Pace is +Inf unless the host throttles one of the item's VMs.
func (m *Model) Pace(i, h int) float64 { return m.paceAt(i, m.Hosts[h].Speed) }

func (m *Model) paceAt(i int, speed float64) float64 {
	pace := math.Inf(1)
	for _, k := range m.Items[i].VMs {
		pace = min(pace, m.VMs[k].paceAt(speed))
	}
	return pace
}

// jobPaces has the pace of each job's slowest task.
func (c *Cluster) jobPaces(at []int) []float64 {
	paces := slices.Repeat([]float64{math.Inf(1)}, len(c.Jobs))
	for j, tasks := range c.Jobs {
		for _, k := range tasks {
			if at[k] != Nowhere {
				paces[j] = min(paces[j], c.VMs[k].paceAt(c.Hosts[at[k]].Speed))
			}
		}
	}
	return paces
}

// SpeedBound is a minimum yield that the VMs which count cannot pass on the hosts which count.
//
// Take any speed, and the VMs that need the most for each vCPU. Either one of them runs no
// faster than that, or they all share the hosts that are faster.
func (c *Cluster) SpeedBound(vmCounts, hostCounts func(int) bool) float64 {
	bound := 1.0
	if !c.Throttles {
		return bound
	}
	var vms []VM
	for k, v := range c.VMs {
		if v.VCPUs > 0 && vmCounts(k) {
			vms = append(vms, v)
		}
	}
	var hosts []Host
	for h, host := range c.Hosts {
		if hostCounts(h) {
			hosts = append(hosts, host)
		}
	}
	slices.SortStableFunc(vms, func(a, b VM) int { return cmp.Compare(b.Need/b.VCPUs, a.Need/a.VCPUs) })
	slices.SortStableFunc(hosts, func(a, b Host) int { return cmp.Compare(b.Speed, a.Speed) })
	faster := 0.0
	for n, host := range hosts {
		if n == 0 || host.Speed < hosts[n-1].Speed {
			need := 0.0
			for _, v := range vms {
				slowed := v.VCPUs * host.Speed / v.Need
				if slowed >= bound {
					break
				}
				need += v.Need
				bound = min(bound, max(slowed, faster/need))
			}
		}
		faster += host.CPU
	}
	return bound
}
