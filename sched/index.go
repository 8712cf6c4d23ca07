package sched

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/share"
)

const nowhere = model.Nowhere

// A cluster is a valid problem, indexed: the names that go with a model's numbers.
// Hosts and VMs are in order of name, so that nothing computed from it depends on
// the order of the input.
type cluster struct {
	problem   *Problem
	hosts     []Host
	hostIndex map[string]int
	vms       []vm
	numbers   *model.Cluster
}

type vm struct {
	*VM
	// index is the VM's place in the problem.
	index int
	// start is nowhere for a new VM and for one on a host that is down.
	start int
}

func newCluster(p *Problem) (*cluster, error) {
	if err := p.validate(); err != nil {
		return nil, err
	}
	c := &cluster{problem: p, hosts: slices.Clone(p.Hosts), hostIndex: make(map[string]int, len(p.Hosts)), numbers: &model.Cluster{}}
	slices.SortFunc(c.hosts, func(a, b Host) int { return compareNames(a.Name, b.Name) })
	zones := map[string]int{}
	for h, host := range c.hosts {
		if h > 0 && host.Name == c.hosts[h-1].Name {
			return nil, fmt.Errorf("two hosts are named %q", host.Name)
		}
		c.hostIndex[host.Name] = h
		if _, known := zones[host.Zone]; !known || host.Zone == "" {
			zones[host.Zone] = h
		}
		c.numbers.Hosts = append(c.numbers.Hosts, model.Host{
			CPU: float64(host.Capacity()), Speed: host.speed(), Memory: int64(host.Memory), Open: host.State == Up, Draining: host.State == Draining, Zone: zones[host.Zone],
		})
	}
	type entry struct {
		name  string
		index int
	}
	order := make([]entry, len(p.VMs))
	for i := range p.VMs {
		order[i] = entry{p.VMs[i].Name, i}
	}
	slices.SortFunc(order, func(a, b entry) int { return compareNames(a.name, b.name) })
	c.vms, c.numbers.VMs = make([]vm, len(order)), make([]model.VM, len(order))
	for k, e := range order {
		if k > 0 && e.name == order[k-1].name {
			return nil, fmt.Errorf("two VMs are named %q", e.name)
		}
		v := vm{VM: &p.VMs[e.index], index: e.index, start: nowhere}
		c.numbers.VMs[k] = model.VM{Need: float64(v.Need), Demand: share.NewDemand(float64(v.Need), float64(v.Guarantee), v.priority()), Job: -1, VCPUs: float64(v.VCPUs)}
		if v.Host != "" {
			h, ok := c.hostIndex[v.Host]
			if !ok {
				return nil, fmt.Errorf("VM %q is on the unknown host %q", v.Name, v.Host)
			}
			if c.hosts[h].State != Down {
				v.start = h
			}
		}
		c.vms[k] = v
	}
	c.numbers.FindThrottles()
	c.indexJobs()
	c.indexClasses()
	return c, nil
}

// compareNames puts shorter names first, and so h2 before h10.
func compareNames(a, b string) int {
	if len(a) != len(b) {
		return len(a) - len(b)
	}
	return strings.Compare(a, b)
}

// indexJobs gives all tasks of a job the highest priority among them.
func (c *cluster) indexJobs() {
	index := map[string]int{}
	var priority []float64
	for k := range c.vms {
		v := &c.vms[k]
		if v.Job == "" {
			continue
		}
		j, ok := index[v.Job]
		if !ok {
			j = len(c.numbers.Jobs)
			index[v.Job] = j
			c.numbers.Jobs, priority = append(c.numbers.Jobs, nil), append(priority, 0)
		}
		c.numbers.VMs[k].Job = j
		c.numbers.Jobs[j] = append(c.numbers.Jobs[j], k)
		priority[j] = max(priority[j], v.priority())
	}
	for j, tasks := range c.numbers.Jobs {
		for _, k := range tasks {
			c.numbers.VMs[k].Demand.Rate = float64(c.vms[k].Need) * priority[j]
		}
	}
}

func (c *cluster) indexClasses() {
	if !slices.ContainsFunc(c.vms, func(v vm) bool { return c.problem.classOf(v.VM) != ClassBatch }) {
		return
	}
	kinds := [...]share.Kind{ClassAuto: share.Auto, ClassService: share.Service, ClassBatch: share.Batch}
	c.numbers.Standings = make([]share.Standing, len(c.vms))
	for k, v := range c.vms {
		c.numbers.Standings[k] = share.NewStanding(kinds[c.problem.classOf(v.VM)], float64(v.Need), v.Weight)
	}
}

// classOf is the class that applies to a VM. It is never ClassDefault.
func (p *Problem) classOf(v *VM) Class {
	switch {
	case v.Class == ClassDefault && p.Sharing == SharingProtective && v.Job == "":
		return ClassAuto
	case v.Class == ClassDefault, v.Class == ClassAuto && p.Sharing == SharingEqual:
		return ClassBatch
	}
	return v.Class
}

// starts returns each VM's host before the plan.
func (c *cluster) starts() []int {
	at := make([]int, len(c.vms))
	for k := range c.vms {
		at[k] = c.vms[k].start
	}
	return at
}

func (v *VM) priority() float64 { return cmp.Or(v.Priority, 1) }

func (v *VM) moveCost() Bytes { return cmp.Or(v.MoveCost, v.MinMemory, v.Memory) }
