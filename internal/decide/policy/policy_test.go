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
	p := sched.Problem{Sharing: sched.SharingEqual}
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
		if d.Wait != nil {
			got = "wait"
		} else if len(d.Plan.Migrations) > 0 {
			got = "move"
		}
		if want := (Wait{ForGain, 40 * time.Second, time.Minute}); round == 4 && *d.Wait != want {
			t.Errorf("it waits with %+v, want %+v", *d.Wait, want)
		}
		if got != c.want {
			t.Errorf("round %d: %s, want %s", round, got, c.want)
		}
	}
}

func TestMovesWaitForAwaitedNeedsButNotForEver(t *testing.T) {
	p := cluster(2, 1, 3, 3, 3)
	var policy Policy
	decide(t, &policy, 0, p, nil)
	decide(t, &policy, time.Minute, p, nil)
	guessed := demands(p, 0)
	guessed[0].Awaited = true
	if d := decide(t, &policy, 70*time.Second, p, guessed); d.Wait == nil || d.Wait.Kind != ForNeeds {
		t.Errorf("on a guess: %+v", d)
	}
	if d := decide(t, &policy, 90*time.Second, p, guessed); d.Wait != nil || len(d.Plan.Migrations) != 1 {
		t.Errorf("after half a minute: %+v", d)
	}
}

func TestReliefThatSatisfiesEveryGuessDoesNotWaitForProbes(t *testing.T) {
	p, settings := cluster(2, 1, 0.2, 0.2), Defaults()
	settings.HoldTime = 0
	d, err := new(Policy).Decide(t.Context(), 0, settings, p, []Demand{{Fresh: 3, Awaited: true}, {Fresh: 3, Awaited: true}})
	if err != nil || d.Wait != nil || len(d.Plan.Migrations) != 1 {
		t.Errorf("got %+v, %v", d, err)
	}
}

func TestDrainDoesNotWaitAndTakesNothingElseAlong(t *testing.T) {
	p := cluster(4, 2, 3, 0.1, 3)
	p.Hosts[1].State = sched.Draining
	d := decide(t, &Policy{}, 0, p, nil)
	if moves := d.Plan.Migrations; d.Wait != nil || len(moves) != 1 || moves[0].VM != "vm1" {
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
				if d.Wait == nil {
					p.VMs[i].Host = d.Plan.VMs[i].Host
				}
			}
		}
	}
}

func TestWildReportsDoNotStopARound(t *testing.T) {
	p := cluster(2, 1, 3, 3, 1)
	wild := []Demand{{Fresh: sched.Cores(math.NaN()), Deviation: sched.Cores(math.NaN())}, {Fresh: -1, Deviation: -1}, {Fresh: 1, Deviation: sched.Cores(math.Inf(1))}}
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

// surge runs rounds 10 s apart on needs that are smoothed to 0.2, of which the
// first two jump for a while. It returns when the first move came, and which VM it took.
func surge(t *testing.T, p sched.Problem, height sched.Cores, length time.Duration, cooling ...int) (after time.Duration, vm string) {
	const calm = 10 * time.Minute
	var policy Policy
	for now := time.Duration(0); now < 2*calm; now += 10*time.Second - time.Millisecond {
		d := demands(p, 0.05)
		if now > calm && now < calm+length {
			d[0].Fresh, d[1].Fresh = height, height
		}
		for _, i := range cooling {
			d[i].Cooling = true
		}
		if decision := decide(t, &policy, now, p, d); decision.Wait == nil && len(decision.Plan.Migrations) > 0 {
			if len(decision.Plan.Migrations) > 1 || decision.Plan.MinYield <= decision.Before {
				t.Errorf("got %+v", decision)
			}
			return now - calm, decision.Plan.Migrations[0].VM
		}
	}
	return 0, ""
}

func TestSurges(t *testing.T) {
	roomy, full := cluster(2, 1, 0.2, 0.2), cluster(2, 1, 0.2, 0.2, 2)
	full.VMs[2].Host = "h1"
	for name, c := range map[string]struct {
		problem sched.Problem
		height  sched.Cores
		length  time.Duration
		cooling []int
		moves   string
	}{
		"a lasting one":                 {roomy, 3, time.Hour, nil, "vm0"},
		"of VMs that need a whole host": {roomy, 4, time.Hour, nil, "vm0"},
		"a spike":                       {roomy, 3, 45 * time.Second, nil, ""},
		"with no real room":             {full, 3, time.Hour, nil, ""},
		"with one VM in cooldown":       {roomy, 3, time.Hour, []int{0}, "vm1"},
		"with every VM in cooldown":     {roomy, 3, time.Hour, []int{0, 1}, "vm0"},
	} {
		if after, vm := surge(t, c.problem, c.height, c.length, c.cooling...); vm != c.moves || after > time.Minute {
			t.Errorf("%s: moved %q after %s, want %q", name, vm, after, c.moves)
		}
	}
}
