package improve_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

// noisy has hosts of 4 cores, and on each a VM of 1 GiB for each need.
func noisy(needs ...[]sched.Cores) sched.Problem {
	p := sched.Problem{Noise: 0.1, MinGain: 0.03}
	for h, onHost := range needs {
		host := fmt.Sprint("h", h)
		p.Hosts = append(p.Hosts, sched.Host{Name: host, CPU: 4, Memory: 64 << 30})
		for i, need := range onHost {
			p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint(host, "-", i), Need: need, Memory: 1 << 30, Host: host})
		}
	}
	return p
}

func TestNoisyNeedsMoveOnlyWhatPays(t *testing.T) {
	heavy := noisy([]sched.Cores{2, 2, 2}, []sched.Cores{2})
	heavy.VMs[0].Memory, heavy.VMs[2].Memory = 16<<30, 16<<30
	for name, c := range map[string]struct {
		problem sched.Problem
		moved   string
	}{
		"the cheapest of equal moves": {heavy, "[h0-1]"},
		"a gain lost in the noise":    {noisy([]sched.Cores{4.2, 0.1}, []sched.Cores{4.1}), "[]"},
		"ample room":                  {noisy([]sched.Cores{1, 1}, nil), "[]"},
		"behind a hopeless host":      {noisy([]sched.Cores{40}, []sched.Cores{3, 2.5}, []sched.Cores{1.2}), "[h1-1]"},
	} {
		plan, err := sched.Solve(t.Context(), c.problem, sched.Auto)
		var moved []string
		for _, m := range plan.Migrations {
			moved = append(moved, m.VM)
		}
		if err != nil || fmt.Sprint(moved) != c.moved {
			t.Errorf("%s: moved %v, want %s; error %v", name, moved, c.moved, err)
		}
	}
}

// Solve checks each plan against the rules and limits, so an unsafe one is an error here.
func TestNoisyRoundsAreSafeNeverHarmAndComeToRest(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		needs := make([][]sched.Cores, 2+random.IntN(6))
		for h := range needs {
			for range random.IntN(8) {
				needs[h] = append(needs[h], sched.Cores(2*random.Float64()))
			}
		}
		p := noisy(needs...)
		p.Noise, p.Budget, p.MaxMoves = []float64{1e-9, 0.05, 0.5}[seed%3], new(sched.Bytes(3<<30)), new(1+random.IntN(4))
		for h := range p.Hosts {
			p.Hosts[h].CPU, p.Hosts[h].Memory = sched.Cores(2+random.IntN(4)), 7<<30
		}
		for i := range p.VMs {
			p.VMs[i].Pinned, p.VMs[i].Apart = random.IntN(5) == 0, []string{p.VMs[i].Name[2:] + fmt.Sprint(random.IntN(3), i%2)}
		}
		for round := 0; ; round++ {
			before, _ := sched.Evaluate(p)
			plan, err := sched.Solve(t.Context(), p, sched.Auto)
			if err != nil || round == 50 {
				t.Fatalf("seed %d, round %d: %v", seed, round, err)
			}
			if len(plan.Migrations) == 0 {
				break
			}
			if rules := (sched.Problem{Hosts: p.Hosts, VMs: p.VMs, MinGain: 1e9, Noise: 1}); plan.MinYield < before.MinYield-1e-9 {
				if forced, _ := sched.Solve(t.Context(), rules, sched.Auto); len(forced.Migrations) == 0 {
					t.Fatalf("seed %d: the minimum yield fell from %g to %g", seed, before.MinYield, plan.MinYield)
				}
			}
			for i := range p.VMs {
				p.VMs[i].Host = plan.VMs[i].Host
			}
		}
	}
}
