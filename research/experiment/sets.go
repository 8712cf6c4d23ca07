package experiment

import (
	"fmt"
	"slices"

	"github.com/vcsched/vcsched/sched"
)

// Set is one of the paper's families of problems.
type Set struct {
	Name  string
	Hosts int
	Tasks []int
	// Parallel sets group their tasks into jobs.
	Parallel bool
	// Instances is how many problems there are of each Spec.
	Instances  int
	Algorithms []sched.Algorithm
	// Own adds to the names that Algorithms may have.
	Own sched.Placers
}

var mcbFamily = []sched.Algorithm{sched.MCB1, sched.MCB2, sched.MCB3, sched.MCB4, sched.MCB5, sched.MCB6, sched.MCB7, sched.MCB8}

// Sets returns the sets with the paper's sizes and algorithms.
func Sets() []Set {
	heuristics := slices.Concat(mcbFamily, []sched.Algorithm{sched.GR, sched.SG, sched.GB, sched.SGB, sched.RRND, sched.RRNZ})
	large := []int{100, 250, 500}
	return []Set{
		{Name: "small", Hosts: 4, Tasks: []int{6, 8, 10, 12}, Instances: 10, Algorithms: append(slices.Clip(heuristics), sched.Exact)},
		{Name: "large", Hosts: 64, Tasks: large, Instances: 100, Algorithms: heuristics},
		{Name: "parallel", Hosts: 64, Tasks: large, Parallel: true, Instances: 100, Algorithms: []sched.Algorithm{sched.MCB8, sched.SG}},
	}
}

// Spec is what the problems of one kind have in common.
type Spec struct {
	Hosts, Tasks int
	Parallel     bool
	// Slack is the share of all memory that is free, on average.
	Slack float64
	// CPUVariation and MemoryVariation are coefficients of variation.
	CPUVariation, MemoryVariation float64
}

// Instance is one problem of a Spec.
type Instance struct {
	Spec
	Number int
}

// Name tells an instance from the others of its set, and is safe as a file's name.
func (i Instance) Name() string {
	return fmt.Sprintf("tasks%d-slack%g-cpu%g-memory%g-%d", i.Tasks, i.Slack, i.CPUVariation, i.MemoryVariation, i.Number)
}

// All lists the set's instances, one of each Spec first, so that work on them advances evenly.
func (s Set) All() []Instance {
	variations := []float64{0.25, 0.75}
	var instances []Instance
	for number := range s.Instances {
		for _, tasks := range s.Tasks {
			for tenths := 1; tenths <= 9; tenths++ {
				for _, cpu := range variations {
					for _, memory := range variations {
						instances = append(instances, Instance{Spec{s.Hosts, tasks, s.Parallel, float64(tenths) / 10, cpu, memory}, number})
					}
				}
			}
		}
	}
	return instances
}
