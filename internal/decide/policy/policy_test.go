package policy

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/vcsched/vcsched/sched"
)

// cluster has hosts of 4 cores, and deals the needs out over the first piled of them.
func cluster(hosts, piled int, needs ...sched.Cores) sched.Problem {
	var p sched.Problem
	for h := range hosts {
		p.Hosts = append(p.Hosts, sched.Host{Name: fmt.Sprint("h", h), CPU: 4, Memory: 64 << 30})
	}
	for i, need := range needs {
		p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("vm", i), Need: need, Memory: 1 << 30, Host: p.Hosts[i%piled].Name})
	}
	return p
}

func demands(p sched.Problem, deviation sched.Cores) []Demand {
	var all []Demand
	for _, vm := range p.VMs {
		all = append(all, Demand{Fresh: vm.Need, Deviation: deviation})
	}
	return all
}

func decide(t testing.TB, policy *Policy, now time.Duration, p sched.Problem, d []Demand) Decision {
	t.Helper()
	decision, err := policy.Decide(t.Context(), now, Defaults(), p, d)
	if err != nil {
		t.Fatal(err)
	}
	return decision
}

func TestGainMustLast(t *testing.T) {
	piled, calm := cluster(2, 1, 3, 3), cluster(2, 1, 1, 1)
	var policy Policy
	for round, c := range []struct {
		problem sched.Problem
		want    string
	}{{piled, "wait"}, {piled, "wait"}, {calm, "stay"}, {piled, "wait"}, {piled, "wait"}, {piled, "move"}} {
		d, got := decide(t, &policy, time.Duration(round)*20*time.Second, c.problem, nil), "stay"
		if d.Wait != "" {
			got = "wait"
		} else if len(d.Plan.Migrations) > 0 {
			got = "move"
		}
		if got != c.want {
			t.Errorf("round %d: %s, want %s", round, got, c.want)
		}
	}
}

func TestDrainDoesNotWaitAndTakesNothingElseAlong(t *testing.T) {
	p := cluster(4, 2, 3, 0.1, 3)
	p.Hosts[1].State = sched.Draining
	d := decide(t, &Policy{}, 0, p, nil)
	if moves := d.Plan.Migrations; d.Wait != "" || len(moves) != 1 || moves[0].VM != "vm1" {
		t.Errorf("got %+v", d)
	}
}

func TestNoMoveWhileEveryVMIsSatisfied(t *testing.T) {
	p := cluster(2, 1, 1.9, 1.9)
	wild := demands(p, 2)
	if d := decide(t, &Policy{}, 0, p, wild); len(d.Plan.Migrations) > 0 {
		t.Errorf("moved: %+v", d)
	}
	wild[0].Fresh = 3
	d := decide(t, &Policy{}, 0, p, wild)
	if len(d.Plan.Migrations) != 1 || d.Before != 1 || d.Plan.MinYield != 1 || d.Plan.VMs[0].CPU != 1.9 {
		t.Errorf("a burst should part the two, with yields of the smoothed needs: %+v", d)
	}
}

func TestRoundsNearTheBestAndComeToRest(t *testing.T) {
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		needs := make([]sched.Cores, 12)
		for i := range needs {
			needs[i] = sched.Cores(0.5 + 2*random.Float64())
		}
		p := cluster(4, 2, needs...)
		best, err := sched.Solve(t.Context(), p, sched.Auto)
		if err != nil {
			t.Fatal(err)
		}
		var policy Policy
		for round := 0; ; round++ {
			d := decide(t, &policy, time.Duration(round)*time.Minute, p, demands(p, sched.Cores(seed%2)/20))
			if len(d.Plan.Migrations) == 0 {
				if d.Before < 0.9*best.MinYield {
					t.Errorf("seed %d: at rest at %.3f of a possible %.3f", seed, d.Before, best.MinYield)
				}
				break
			}
			if round == 5 {
				t.Fatalf("seed %d: still moving", seed)
			}
			for i := range p.VMs {
				if d.Wait == "" {
					p.VMs[i].Host = d.Plan.VMs[i].Host
				}
			}
		}
	}
}

func TestWildReportsDoNotStopARound(t *testing.T) {
	p := cluster(2, 1, 3, 3, 1)
	wild := []Demand{{sched.Cores(math.NaN()), sched.Cores(math.NaN()), false}, {-1, -1, false}, {1, sched.Cores(math.Inf(1)), false}}
	if d := decide(t, &Policy{}, 0, p, wild); d.Before != 4.0/7 {
		t.Errorf("got %+v", d)
	}
}

func BenchmarkRoundOf20000VMs(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 1))
	needs := make([]sched.Cores, 20000)
	for i := range needs {
		needs[i] = sched.Cores(0.2 * random.ExpFloat64())
	}
	p := cluster(1000, 1000, needs...)
	for _, deviation := range []sched.Cores{0, 0.03, 0.1} {
		b.Run(fmt.Sprint("deviation=", deviation), func(b *testing.B) {
			for b.Loop() {
				decide(b, &Policy{}, 0, p, demands(p, deviation))
			}
		})
	}
}
