package sched_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

// withSpeeds gives the hosts mixed speeds, and most VMs so few vCPUs that a slow host throttles them.
func withSpeeds(r *rand.Rand, p sched.Problem) sched.Problem {
	for h := range p.Hosts {
		p.Hosts[h].Speed = []float64{0, 0.4, 0.7, 1.5}[r.IntN(4)]
	}
	for i := range p.VMs {
		p.VMs[i].VCPUs = min(r.IntN(4), 1) * int(math.Ceil(float64(p.VMs[i].Need)))
	}
	return p
}

func TestASlowHostGivesAVMNoMoreThanItsVCPUs(t *testing.T) {
	p := sched.Problem{
		Hosts: []sched.Host{{Name: "old", CPU: 16, Memory: 64 * GiB, Speed: 0.5}, {Name: "new", CPU: 2, Memory: 8 * GiB, Speed: 1.5}},
		VMs: []sched.VM{
			{Name: "narrow", Need: 2, VCPUs: 2, Memory: GiB, Host: "old", Job: "pair"},
			{Name: "wide", Need: 2, VCPUs: 4, Memory: GiB, Host: "old", Job: "pair"},
			{Name: "alone", Need: 3, Memory: GiB, Host: "old"},
		},
	}
	before, err := sched.Evaluate(p)
	if got := fmt.Sprint(before.VMs); err != nil || got != "[{narrow old 1 0.5} {wide old 1 0.5} {alone old 3 1}]" {
		t.Errorf("as it is: got %s, %v", got, err)
	}
	for _, algorithm := range []sched.Algorithm{sched.Auto, sched.MCB8, sched.Exact} {
		for _, p.Noise = range []float64{0, 0.05} {
			plan, err := sched.Solve(t.Context(), p, algorithm)
			if err != nil || plan.MinYield != 1 || len(plan.Migrations) != 1 || plan.Migrations[0].VM != "narrow" {
				t.Errorf("%s with a noise of %v: got %+v, %v", algorithm, p.Noise, plan, err)
			}
		}
	}
}

func TestAPlanSaysWhenNoHostIsFastEnough(t *testing.T) {
	plan := solve(t, sched.Problem{
		Hosts: []sched.Host{{Name: "old", CPU: 16, Memory: 8 * GiB, Speed: 0.5}},
		VMs:   []sched.VM{{Name: "narrow", Need: 2, VCPUs: 2, Memory: GiB, Host: "old"}},
	})
	if plan.Bound != 0.5 || !strings.Contains(plan.Reason, "too few vCPUs") {
		t.Errorf("the bound is %v: %s", plan.Bound, plan.Reason)
	}
}

func TestEveryAlgorithmIsSafeWithMixedSpeedsAndPreferences(t *testing.T) {
	forSeeds(t, 200, 0.6, func(t *testing.T, r *rand.Rand) {
		p, algorithm := anyProblem(r)
		if others := []sched.Algorithm{sched.GR, sched.SG, sched.RRNZ}; r.IntN(4) == 0 {
			algorithm = others[r.IntN(len(others))]
		}
		p = withSpeeds(r, p)
		for i := 0; i < len(p.VMs); i += 1 + r.IntN(8) {
			p.VMs[i].Prefer = []string{p.Hosts[r.IntN(len(p.Hosts))].Name}
		}
		p.Sharing, p.Noise = sched.Sharing(r.IntN(2)), float64(r.IntN(2))/20
		for i, a := range solveOrSkip(t, p, algorithm).VMs {
			if v, h := p.VMs[i], naiveHost(p, a.Host); v.VCPUs > 0 && h.Speed > 0 && float64(a.CPU) > float64(v.VCPUs)*h.Speed+1e-9 {
				t.Errorf("%+v gets %v on %+v", v, a.CPU, h)
			}
		}
	})
}

func TestSmallPlansWithMixedSpeedsAreOptimal(t *testing.T) {
	forSeeds(t, 100, 1, func(t *testing.T, r *rand.Rand) {
		p := withSpeeds(r, runningProblem(r, 3, 3+r.IntN(4)))
		p.Budget, p.MaxMoves = new(sched.Bytes(r.IntN(14))*GiB), nil
		plan := solveOrSkip(t, p, sched.Auto)
		if best, _ := naiveOptimum(p); math.Abs(plan.MinYield-best) > 1e-8 || plan.BudgetBound < best-1e-8 {
			t.Errorf("the yield is %g and its bound %g; the optimum is %g", plan.MinYield, plan.BudgetBound, best)
		}
	})
}

// mixedFleet has three generations of hosts, and VMs that use from a tenth to all of their vCPUs.
func mixedFleet(r *rand.Rand, hosts int, load float64, running bool) sched.Problem {
	p, capacity := sched.Problem{Sharing: sched.SharingEqual}, 0.0
	for h := range hosts {
		p.Hosts = append(p.Hosts, sched.Host{Name: fmt.Sprint("h", h), CPU: 16, Memory: 192 * GiB, Speed: []float64{0.5, 1, 1.4}[h%3]})
		capacity += float64(p.Hosts[h].Capacity())
	}
	for need := 0.0; need < load*capacity; {
		v := sched.VM{Name: fmt.Sprint("v", len(p.VMs)), VCPUs: 1 << r.IntN(3), Memory: sched.Bytes(1+r.IntN(8)) * GiB}
		v.Need = sched.Cores(float64(v.VCPUs) * (0.1 + 0.9*r.Float64()))
		if running {
			v.Host = p.Hosts[len(p.VMs)%hosts].Name
		}
		p.VMs, need = append(p.VMs, v), need+float64(v.Need)
	}
	return p
}

func TestLargePlansWithMixedSpeedsAreNearTheBound(t *testing.T) {
	worst := 1.0
	forSeeds(t, 12, 1, func(t *testing.T, r *rand.Rand) {
		p := mixedFleet(r, []int{60, 150, 450}[r.IntN(3)], 0.8+0.7*r.Float64(), r.IntN(2) == 0)
		plan := solve(t, p)
		if worst = min(worst, plan.MinYield/plan.Bound); plan.MinYield < 0.99*plan.Bound {
			t.Errorf("%d VMs, the first on %q: the yield is %g and the bound %g", len(p.VMs), p.VMs[0].Host, plan.MinYield, plan.Bound)
		}
	})
	t.Logf("the worst plan has %.2f%% of its bound", 100*worst)
}
