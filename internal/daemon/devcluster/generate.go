package devcluster

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/research/trace"
	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// load is the share of the cluster's CPU that guests need on average: enough for placement to matter.
const load = 0.9

// Generate returns a lopsided cluster of 8-core hosts whose demand changes. The same numbers give the same one.
func Generate(hosts, vms int) Scenario {
	const cores = 8
	random := rand.New(rand.NewPCG(uint64(hosts), uint64(vms)))
	seconds := func(least, most int) time.Duration { return time.Duration(least+random.IntN(most-least)) * time.Second }
	kinds := []string{"web", "db", "build", "cache", "batch"}
	scenario := Scenario{Workloads: map[string]sim.Workload{}, MemoryUses: map[string]sched.Bytes{}}
	percentUsed := map[string]sched.Bytes{"web": 30, "db": 85, "build": 60, "cache": 75, "batch": 40}
	for i := range vms {
		kind := kinds[i%len(kinds)]
		mean := min(load*cores*float64(hosts)/float64(vms), cores/2) * (0.6 + 0.8*random.Float64())
		workload, peak := sim.Steady(mean), mean
		switch kind {
		case "web", "batch":
			peak = 1.6 * mean
			workload = sim.Periodic(0.4*mean, peak, seconds(40, 120))
		case "build":
			peak = 2 * mean
			workload = sim.Bursty(random.Uint64(), 0.4*mean, peak, seconds(30, 50), seconds(15, 30))
		}
		vm := sched.VM{Name: numbered(kind, i/len(kinds), vms/len(kinds)), Need: sched.Cores(peak), Memory: sched.Bytes(units.GiB << random.IntN(3))}
		scenario.Workloads[vm.Name], scenario.MemoryUses[vm.Name] = workload, vm.Memory*percentUsed[kind]/100
		scenario.Problem.VMs = append(scenario.Problem.VMs, vm)
	}
	scenario.pile(hosts, cores)
	return scenario
}

var unsafeInName = regexp.MustCompile(`[^A-Za-z0-9._-]+`)

// FromTrace returns a lopsided cluster whose guests replay a trace, speed times as fast.
// They are spread over the trace's VMs from the idlest to the busiest.
func FromTrace(t *trace.Trace, hosts, vms int, speed float64) (Scenario, error) {
	if len(t.VMs) == 0 {
		return Scenario{}, errors.New("this trace has jobs, and dev needs one of VMs' CPU use: replay it with 'vcsched simulate'")
	} else if vms > len(t.VMs) {
		return Scenario{}, fmt.Errorf("the trace has %d VMs, fewer than the %d asked for", len(t.VMs), vms)
	}
	ranked := slices.SortedStableFunc(slices.Values(t.VMs), func(a, b trace.VM) int { return cmp.Compare(a.Mean, b.Mean) })
	scenario := Scenario{Workloads: map[string]sim.Workload{}}
	var need float64
	for i := range vms {
		source := ranked[(2*i+1)*len(ranked)/(2*vms)]
		replay, err := t.Loop(source)
		if err != nil {
			return Scenario{}, err
		}
		name := fmt.Sprintf("%s-%.32s", numbered("vm", i, vms), unsafeInName.ReplaceAllString(source.Name, "-"))
		scenario.Workloads[name] = sim.Traced(func(age time.Duration) float64 { return replay(time.Duration(float64(age) * speed)) })
		scenario.Problem.VMs = append(scenario.Problem.VMs, sched.VM{Name: name, Need: sched.Cores(source.Peak), Memory: sched.Bytes(cmp.Or(source.Memory, units.GiB))})
		need += source.Mean
	}
	scenario.pile(hosts, max(0.25, math.Round(4*need/load/float64(hosts))/4))
	return scenario, nil
}

// pile adds hosts, and puts every VM on the first half of them.
func (s *Scenario) pile(hosts int, cores float64) {
	used := make([]sched.Bytes, (hosts+1)/2)
	var total sched.Bytes
	for i := range s.Problem.VMs {
		vm := &s.Problem.VMs[i]
		vm.Host = numbered("host", i%len(used), hosts)
		used[i%len(used)] += vm.Memory
		total += vm.Memory
	}
	memory := sched.Bytes(16 * units.GiB)
	for memory < slices.Max(used) {
		memory *= 2
	}
	for i := range hosts {
		s.Problem.Hosts = append(s.Problem.Hosts, sched.Host{Name: numbered("host", i, hosts), CPU: sched.Cores(cores), Memory: memory})
	}
	s.Problem.Budget, s.BudgetWindow = &total, time.Minute
}

// numbered counts from 1, with zeros that keep the names in order.
func numbered(prefix string, index, count int) string {
	return fmt.Sprintf("%s%0*d", prefix, len(strconv.Itoa(count)), index+1)
}
