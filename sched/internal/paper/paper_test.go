package paper_test

// These tests follow the paper's definitions and claims, in its order. Those about
// its simulations are in research/experiment.

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

// paperProblem has identical hosts of one core and 100 bytes, and a VM for each pair of need and memory.
func paperProblem(hosts int, needAndMemory ...float64) sched.Problem {
	p := sched.Problem{Sharing: sched.SharingEqual}
	for h := range hosts {
		p.Hosts = append(p.Hosts, sched.Host{Name: fmt.Sprint(h), CPU: 1, Memory: 100})
	}
	for vm := range slices.Chunk(needAndMemory, 2) {
		p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("v", len(p.VMs)), Need: sched.Cores(vm[0]), Memory: sched.Bytes(vm[1])})
	}
	return p
}

func randomPaperProblems() []sched.Problem {
	random := rand.New(rand.NewPCG(2009, 0))
	problems := make([]sched.Problem, 40)
	for n := range problems {
		var vms []float64
		for range 6 {
			vms = append(vms, 0.05+0.95*random.Float64(), float64(10+random.IntN(65)))
		}
		problems[n] = paperProblem(3, vms...)
	}
	return problems
}

// paperPlan returns the zero plan if there is no placement.
func paperPlan(t *testing.T, p sched.Problem, algorithm sched.Algorithm) sched.Plan {
	t.Helper()
	plan, err := sched.Solve(t.Context(), p, algorithm)
	if _, none := errors.AsType[*sched.NoPlacementError](err); err != nil && !none {
		t.Fatal(err)
	}
	return plan
}

func wantHosts(t *testing.T, p sched.Problem, algorithm sched.Algorithm, want string) {
	t.Helper()
	var hosts []string
	for _, vm := range paperPlan(t, p, algorithm).VMs {
		hosts = append(hosts, vm.Host)
	}
	if got := strings.Join(hosts, " "); got != want {
		t.Errorf("%s places the VMs on %q, want %q", algorithm, got, want)
	}
}

func wantNear(t *testing.T, what string, got, want float64) {
	t.Helper()
	if math.Abs(got-want) > 1e-9 {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

// optimumByEnumeration tries every placement. It is 0 if none fits.
func optimumByEnumeration(p sched.Problem) (best float64) {
	hosts := len(p.Hosts)
	for code := range int(math.Pow(float64(hosts), float64(len(p.VMs)))) {
		need, memory := make([]sched.Cores, hosts), make([]sched.Bytes, hosts)
		for _, vm := range p.VMs {
			h := code % hosts
			need[h], memory[h], code = need[h]+vm.Need, memory[h]+vm.Memory, code/hosts
		}
		if slices.Max(memory) <= 100 {
			best = max(best, min(1, 1/float64(slices.Max(need))))
		}
	}
	return best
}

// Problem statement: three tasks of 0.6 on two hosts reach 0.5/0.6.
func TestPaperThreeTasksOnTwoHosts(t *testing.T) {
	wantNear(t, "the optimum", paperPlan(t, paperProblem(2, .6, 0, .6, 0, .6, 0), sched.Exact).MinYield, 0.5/0.6)
}

// Complexity: without memory, the yield is 1 exactly if the needs have a 3-partition.
func TestPaperReductionFromThreePartition(t *testing.T) {
	yes := paperProblem(2, .26, 0, .26, 0, .48, 0, .3, 0, .33, 0, .37, 0)
	no := paperProblem(2, .3, 0, .3, 0, .3, 0, .3, 0, .35, 0, .45, 0)
	wantNear(t, "with a partition, the optimum", paperPlan(t, yes, sched.Exact).MinYield, 1)
	wantNear(t, "without one, the optimum", paperPlan(t, no, sched.Exact).MinYield, 1/1.05)
}

// Exact and relaxed solutions: no heuristic passes the MILP, which does not pass min(H / total need, 1).
func TestPaperHeuristicsThenExactThenBound(t *testing.T) {
	for _, p := range randomPaperProblems() {
		exact, total := paperPlan(t, p, sched.Exact), 0.0
		wantNear(t, "exact", exact.MinYield, optimumByEnumeration(p))
		for _, vm := range p.VMs {
			total += float64(vm.Need)
		}
		if exact.VMs != nil {
			wantNear(t, "the bound", exact.Bound, min(3/total, 1))
		}
		for _, algorithm := range sched.Algorithms() {
			if got := paperPlan(t, p, algorithm).MinYield; got > exact.MinYield+1e-9 {
				t.Errorf("%s reaches %v, and exact %v, on %+v", algorithm, got, exact.MinYield, p)
			}
		}
	}
}

// Rounding: RRNZ succeeds on some instances where RRND fails.
func TestPaperRRNZFailsLessThanRRND(t *testing.T) {
	solved := map[sched.Algorithm]int{}
	for _, p := range randomPaperProblems() {
		for _, algorithm := range []sched.Algorithm{sched.RRND, sched.RRNZ} {
			if paperPlan(t, p, algorithm).VMs != nil {
				solved[algorithm]++
			}
		}
	}
	if solved[sched.RRND] == 0 || solved[sched.RRNZ] <= solved[sched.RRND] {
		t.Errorf("solved: %v", solved)
	}
}

// Greedy: GR takes the least loaded host that has the memory, and SG starts with the most memory.
func TestPaperGreedy(t *testing.T) {
	p := paperProblem(2, .9, 10, .1, 60, .1, 20, .1, 50)
	wantHosts(t, p, sched.GR, "0 1 1 0")
	wantHosts(t, p, sched.SG, "1 0 0 1")
}

// Greedy: backtracking finds the placements that GR and SG miss.
func TestPaperBacktracking(t *testing.T) {
	p := paperProblem(2, .1, 50, .1, 50, .1, 40, .1, 30, .1, 30)
	wantHosts(t, p, sched.GR, "")
	wantHosts(t, p, sched.SG, "")
	wantHosts(t, p, sched.GB, "0 0 1 1 1")
	wantHosts(t, p, sched.SGB, "0 0 1 1 1")
}

// Greedy: backtracking gives up after its attempts. Here it would have to undo its second choice.
func TestPaperBacktrackingIsBounded(t *testing.T) {
	vms := slices.Concat([]float64{.1, 50, .1, 50}, slices.Repeat([]float64{.1, 0}, 30), []float64{.1, 100})
	wantHosts(t, paperProblem(2, vms...), sched.GB, "")
}

// Bin packing: each host takes from the list that goes against its imbalance.
func TestPaperMCBBalancesCPUAndMemory(t *testing.T) {
	p := paperProblem(2, .7, 10, .4, 20, .1, 60, .15, 50)
	wantHosts(t, p, sched.MCB8, "0 1 0 1")
	wantHosts(t, p, sched.MCB4, "1 0 1 0")
}

// Average yield: above the minimum, a host's spare CPU goes to its smallest need first.
func TestPaperAverageYieldPhase(t *testing.T) {
	p := paperProblem(2, 1, 0, 1, 0, .2, 0, .4, 0, .8, 0)
	p.Budget = new(sched.Bytes(0))
	for i, host := range []string{"0", "0", "1", "1", "1"} {
		p.VMs[i].Host = host
	}
	for _, algorithm := range sched.Algorithms()[1:] {
		plan := paperPlan(t, p, algorithm)
		for i, want := range []float64{.5, .5, 1, 1, .5} {
			wantNear(t, fmt.Sprint(algorithm, "'s yield of v", i), plan.VMs[i].Yield, want)
		}
	}
}

// Parallel jobs: the tasks of a job get one yield, and the average counts the job once.
func TestPaperParallelJobs(t *testing.T) {
	p := paperProblem(3, .8, 60, .8, 60, .8, 60, .8, 40)
	for i := range 3 {
		p.VMs[i].Job = "job"
	}
	for _, algorithm := range []sched.Algorithm{sched.SG, sched.MCB8, sched.Exact} {
		for _, vm := range paperPlan(t, p, algorithm).VMs {
			wantNear(t, "the yield of "+vm.Name, vm.Yield, 1/1.6)
		}
	}
	p.VMs[3].Memory, p.Hosts = 100, paperProblem(4).Hosts
	p.VMs[0].Need = 2
	wantNear(t, "the average yield", paperPlan(t, p, sched.SG).AvgYield, (0.5+1)/2)
}

// Dynamic workloads: B bounds the bytes moved. At 0 nothing moves, and a new job costs nothing.
func TestPaperBudget(t *testing.T) {
	p := paperProblem(4, 1, 10, 1, 20, 1, 30, 1, 40)
	for i := range 3 {
		p.VMs[i].Host = "0"
	}
	for budget, want := range map[sched.Bytes]float64{0: 1. / 3, 9: 1. / 3, 10: .5, 29: .5, 30: 1} {
		p.Budget = &budget
		plan := paperPlan(t, p, sched.Exact)
		wantNear(t, fmt.Sprint("with B = ", budget, ", the optimum"), plan.MinYield, want)
		if plan.MigratedBytes > budget {
			t.Errorf("%d bytes move with B = %d", plan.MigratedBytes, budget)
		}
	}
}
