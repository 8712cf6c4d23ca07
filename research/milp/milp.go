// Package milp writes a problem as the paper's mixed-integer linear program, in
// the LP format that GLPK, CPLEX, Gurobi and HiGHS read. It shares no logic with
// the planners, so a solver's answer is an independent check of theirs.
//
// The program has a binary variable for each VM on each host where it may end, and
// another variable for its CPU there. It knows the end state and the cost of the
// moves, but not their order, so its optimum can pass that of any plan.
package milp

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/sched"
)

// maxPairs bounds VMs times hosts. The program takes over 100 bytes for each.
const maxPairs = 2_000_000

const preamble = `\ Y is the minimum yield. e_I_J is 1 if VM I ends on host J, and a_I_J is its CPU there.
\ CPU is in cores and memory in MiB. The order of the moves is not modelled.
`

type program struct {
	sched.Problem
	out *bufio.Writer
	// hostsOf lists the hosts on which each VM may end, and vmsOf is its inverse.
	hostsOf, vmsOf [][]int
	// start is each VM's host, or -1 if it is placed for free.
	start []int
	// satisfied lists the binary variables that priorities need.
	satisfied []string
}

// Write writes the program of a valid problem. Drains and rules are hard constraints.
func Write(w io.Writer, problem sched.Problem) error {
	if pairs := len(problem.VMs) * len(problem.Hosts); pairs > maxPairs {
		return fmt.Errorf("too large to export: VMs times hosts is %d, and the limit is %d", pairs, maxPairs)
	}
	p := &program{Problem: problem, out: bufio.NewWriter(w), vmsOf: make([][]int, len(problem.Hosts))}
	fmt.Fprint(p.out, preamble)
	for j, host := range p.Hosts {
		fmt.Fprintf(p.out, "\\ host %d: %+.40q\n", j, host.Name)
	}
	for i, vm := range p.VMs {
		fmt.Fprintf(p.out, "\\ VM %d: %+.40q\n", i, vm.Name)
		p.addCandidates(i, vm)
	}
	fmt.Fprint(p.out, "Maximize\n min_yield: Y\nSubject To\n")
	p.placements()
	p.capacities()
	p.yields()
	p.jobs()
	p.limits()
	p.groups()
	p.binaries()
	fmt.Fprint(p.out, "End\n")
	return p.out.Flush()
}

func (p *program) addCandidates(i int, vm sched.VM) {
	start, pinned := -1, vm.Pinned && vm.Host != ""
	var hosts []int
	for j, host := range p.Hosts {
		allowed := len(vm.Allowed) == 0 || slices.Contains(vm.Allowed, host.Name)
		mayEnd := !pinned && allowed && host.State == sched.Up && !slices.Contains(vm.Avoid, host.Name)
		if host.Name == vm.Host && host.State != sched.Down {
			start, mayEnd = j, pinned || allowed && host.State != sched.Draining
		}
		if mayEnd {
			hosts, p.vmsOf[j] = append(hosts, j), append(p.vmsOf[j], i)
		}
	}
	p.hostsOf, p.start = append(p.hostsOf, hosts), append(p.start, start)
}

func placed(i, j int) string    { return fmt.Sprintf("e_%d_%d", i, j) }
func allocated(i, j int) string { return fmt.Sprintf("a_%d_%d", i, j) }

func mebibytes(bytes sched.Bytes) float64 { return float64(bytes) / units.MiB }

// overHosts sums a VM's variables, each times the coefficient.
func (p *program) overHosts(coefficient float64, variable func(i, j int) string, i int) (s sum) {
	for _, j := range p.hostsOf[i] {
		s = s.plus(coefficient, variable(i, j))
	}
	return s
}

func (p *program) placements() {
	for i, vm := range p.VMs {
		p.row(p.overHosts(1, placed, i), "=", 1, "place", i)
		p.row(p.overHosts(1, allocated, i), "<=", float64(vm.Need), "need", i)
		if vm.Guarantee > 0 {
			p.row(p.overHosts(1, allocated, i), ">=", float64(min(vm.Guarantee, vm.Need)), "guarantee", i)
		}
		for _, j := range p.hostsOf[i] {
			most := float64(min(vm.UsableOn(p.Hosts[j]), p.Hosts[j].Capacity()))
			p.row(sum{{1, allocated(i, j)}, {-most, placed(i, j)}}, "<=", 0, "only_there", i, j)
		}
	}
}

func (p *program) capacities() {
	for j, host := range p.Hosts {
		var cpu, memory sum
		for _, i := range p.vmsOf[j] {
			cpu, memory = cpu.plus(1, allocated(i, j)), memory.plus(mebibytes(p.VMs[i].Memory), placed(i, j))
		}
		p.row(cpu, "<=", float64(host.Capacity()), "cpu", j)
		p.row(memory, "<=", mebibytes(host.Memory), "memory", j)
	}
}

// yields gives each VM the yield Y times its priority, or else all that it needs.
func (p *program) yields() {
	priorities, most := p.priorities(), 1.0
	for _, priority := range priorities {
		most = max(most, 1/priority)
	}
	p.row(sum{{1, "Y"}}, "<=", most, "all_satisfied")
	for i, vm := range p.VMs {
		need := float64(vm.Need)
		yield := p.overHosts(1, allocated, i).plus(-need*priorities[i], "Y")
		if excess := priorities[i]*most - 1; excess > 1e-9 {
			satisfied := fmt.Sprint("s_", i)
			p.satisfied, yield = append(p.satisfied, satisfied), yield.plus(need*excess, satisfied)
			p.row(p.overHosts(1, allocated, i).plus(-need, satisfied), ">=", 0, "satisfied", i)
		}
		p.row(yield, ">=", 0, "yield", i)
	}
}

// priorities gives the tasks of a job the highest among them.
func (p *program) priorities() []float64 {
	priorities := make([]float64, len(p.VMs))
	for i, vm := range p.VMs {
		priorities[i] = cmp.Or(vm.Priority, 1)
	}
	for _, tasks := range p.members(func(vm sched.VM) []string { return []string{vm.Job} }) {
		highest := 0.0
		for _, i := range tasks {
			highest = max(highest, priorities[i])
		}
		for _, i := range tasks {
			priorities[i] = highest
		}
	}
	return priorities
}

// jobs gives the tasks of a job one yield. A guarantee may lift a task above it.
func (p *program) jobs() {
	for _, tasks := range p.members(func(vm sched.VM) []string { return []string{vm.Job} }) {
		tasks = slices.DeleteFunc(tasks, func(i int) bool { return p.VMs[i].Need == 0 || p.VMs[i].Guarantee > 0 })
		for n := 1; n < len(tasks); n++ {
			i, k := tasks[0], tasks[n]
			difference := append(p.overHosts(float64(p.VMs[k].Need), allocated, i), p.overHosts(-float64(p.VMs[i].Need), allocated, k)...)
			p.row(difference, "=", 0, "job", i, k)
		}
	}
}

func (p *program) limits() {
	var bytes, moves sum
	for i, vm := range p.VMs {
		for _, j := range p.hostsOf[i] {
			if p.start[i] >= 0 && j != p.start[i] {
				bytes, moves = bytes.plus(mebibytes(cmp.Or(vm.MoveCost, vm.MinMemory, vm.Memory)), placed(i, j)), moves.plus(1, placed(i, j))
			}
		}
	}
	if p.Budget != nil {
		p.row(bytes, "<=", mebibytes(*p.Budget), "budget")
	}
	if p.Budget != nil && *p.Budget == 0 {
		p.row(moves, "<=", 0, "moves")
	} else if p.MaxMoves != nil {
		p.row(moves, "<=", float64(*p.MaxMoves), "moves")
	}
}

func (p *program) groups() {
	for group, vms := range p.members(func(vm sched.VM) []string { return vm.Apart }) {
		for j := range p.Hosts {
			p.row(p.present(1, j, vms...), "<=", 1, "apart", group, j)
		}
	}
	for group, vms := range p.members(func(vm sched.VM) []string { return vm.ApartZones }) {
		for _, hosts := range p.zones() {
			var inZone sum
			for _, j := range hosts {
				inZone = append(inZone, p.present(1, j, vms...)...)
			}
			p.row(inZone, "<=", 1, "apart_zones", group, hosts[0])
		}
	}
	for _, vms := range p.members(func(vm sched.VM) []string { return []string{vm.Together} }) {
		for _, k := range vms[1:] {
			for j := range p.Hosts {
				p.row(append(p.present(1, j, vms[0]), p.present(-1, j, k)...), "=", 0, "together", vms[0], k, j)
			}
		}
	}
}

// zones lists the hosts of each zone.
func (p *program) zones() (zones [][]int) {
	index := map[string]int{}
	for j, host := range p.Hosts {
		if _, known := index[host.Zone]; !known || host.Zone == "" {
			index[host.Zone], zones = len(zones), append(zones, nil)
		}
		zones[index[host.Zone]] = append(zones[index[host.Zone]], j)
	}
	return zones
}

// present sums the variables that put the VMs on host j.
func (p *program) present(coefficient float64, j int, vms ...int) (s sum) {
	for _, i := range vms {
		if _, mayEnd := slices.BinarySearch(p.hostsOf[i], j); mayEnd {
			s = s.plus(coefficient, placed(i, j))
		}
	}
	return s
}

// members lists the VMs of each named group, in order of the names.
func (p *program) members(groupsOf func(sched.VM) []string) (groups [][]int) {
	byName := map[string][]int{}
	for i, vm := range p.VMs {
		for _, name := range groupsOf(vm) {
			if name != "" {
				byName[name] = append(byName[name], i)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		groups = append(groups, slices.Compact(byName[name]))
	}
	return groups
}

func (p *program) binaries() {
	variables := p.satisfied
	for i, hosts := range p.hostsOf {
		for _, j := range hosts {
			variables = append(variables, placed(i, j))
		}
	}
	if len(variables) > 0 {
		fmt.Fprint(p.out, "Binary\n")
	}
	for _, variable := range variables {
		fmt.Fprintln(p.out, "", variable)
	}
}
