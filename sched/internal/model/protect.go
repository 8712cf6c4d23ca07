package model

import "github.com/vcsched/vcsched/sched/internal/share"

// demandsAt gives each VM its demand on its host, with the floor that its class is owed there.
func (c *Cluster) demandsAt(on [][]int) []share.Demand {
	all := c.demands()
	if c.Standings == nil {
		return all
	}
	var demands []share.Demand
	var standings []share.Standing
	for h, vms := range on {
		demands, standings = demands[:0], standings[:0]
		for _, k := range vms {
			demands, standings = append(demands, all[k]), append(standings, c.Standings[k])
		}
		share.Protect(c.Hosts[h].CPU, demands, standings)
		for n, k := range vms {
			all[k] = demands[n]
		}
	}
	return all
}

// expectedDemands is what a search takes the demands to be. What a class is owed
// depends on the neighbours, and a search needs weights that add up. So a VM
// counts as owed what it would be if all hosts were one, and a service as owed all.
func (c *Cluster) expectedDemands() []share.Demand {
	all, cpu := c.demands(), 0.0
	if c.Standings == nil {
		return all
	}
	for _, host := range c.Hosts {
		if host.Open {
			cpu += host.CPU
		}
	}
	share.Protect(cpu, all, c.Standings)
	for k, standing := range c.Standings {
		if standing.Kind == share.Service {
			all[k].Floor = all[k].Ceiling
		}
	}
	return all
}

func (c *Cluster) demands() []share.Demand {
	all := make([]share.Demand, len(c.VMs))
	for k := range c.VMs {
		all[k] = c.VMs[k].Demand
	}
	return all
}
