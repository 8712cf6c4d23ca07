package sched_test

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

// solveOrSkip skips a problem that has no placement.
func solveOrSkip(t *testing.T, p sched.Problem, algorithm sched.Algorithm) sched.Plan {
	t.Helper()
	plan, err := sched.Solve(t.Context(), p, algorithm)
	if refusal, ok := errors.AsType[*sched.NoPlacementError](err); ok {
		if !slices.ContainsFunc(p.VMs, func(v sched.VM) bool { return v.Host == "" || naiveHost(p, v.Host).State == sched.Down }) {
			t.Fatalf("nothing needs placing, but: %v", err)
		}
		if len(refusal.VMs) == 0 || algorithm == sched.Auto && strings.Contains(refusal.Reason, "gave up") {
			t.Fatalf("a poor refusal: %+v", refusal)
		}
		t.SkipNow()
	}
	if err != nil {
		t.Fatalf("%v\n%+v", err, p)
	}
	return plan
}

func anyProblem(r *rand.Rand) (sched.Problem, sched.Algorithm) {
	hosts, vms := anySize(r)
	return messyProblem(r, hosts, vms), []sched.Algorithm{sched.Auto, sched.Auto, sched.Auto, sched.MCB8, sched.MCB3}[r.IntN(5)]
}

func TestEveryStepIsSafe(t *testing.T) {
	forSeeds(t, 500, 0.8, func(t *testing.T, r *rand.Rand) {
		p, algorithm := anyProblem(r)
		p.Sharing = sched.Sharing(r.IntN(2))
		for i := 0; i < len(p.VMs); i += 1 + r.IntN(20) {
			p.VMs[i].Class = sched.Class(r.IntN(4))
		}
		plan := solveOrSkip(t, p, algorithm)

		now, spent := p, sched.Bytes(0)
		now.VMs = slices.Clone(p.VMs)
		for _, m := range plan.Migrations {
			v := &now.VMs[slices.IndexFunc(now.VMs, func(v sched.VM) bool { return v.Name == m.VM })]
			if v.Host != m.From || v.Pinned || m.Reason == "" || naiveHost(p, m.To).State != sched.Up || slices.Contains(v.Avoid, m.To) {
				t.Fatalf("%+v is not a move for %+v", m, v)
			}
			v.Host, spent = m.To, spent+m.Bytes
			alone := *v
			alone.Together = ""
			if naiveAtFault(now, alone) {
				t.Fatalf("%+v breaks a rule or overfills the host", m)
			}
		}
		if p.Budget != nil && spent > *p.Budget || p.MaxMoves != nil && len(plan.Migrations) > *p.MaxMoves {
			t.Errorf("%d moves of %d bytes pass the limits", len(plan.Migrations), spent)
		}

		end := applied(p, plan)
		for i, v := range end.VMs {
			stuck := slices.ContainsFunc(plan.Stuck, func(s sched.Stuck) bool { return s.VM == v.Name })
			atFault, shortOfGuarantee := naiveAtFault(end, v), plan.VMs[i].CPU < min(v.Guarantee, v.Need)-1e-5
			if (atFault || shortOfGuarantee) && !stuck || stuck && !atFault && !shortOfGuarantee && v.Together == "" {
				t.Errorf("%s is at fault: %t, but stuck: %t", v.Name, atFault, stuck)
			}
		}
		if plan.Reason == "" || plan.MinYield > plan.BudgetBound || plan.BudgetBound > plan.Bound || plan.MinYield > plan.AvgYield {
			t.Errorf("the summary makes no sense: %+v", plan)
		}
	})
}

func TestMovesOnlyRaiseTheLowestYield(t *testing.T) {
	forSeeds(t, 800, 0.25, func(t *testing.T, r *rand.Rand) {
		p, algorithm := anyProblem(r)
		if slices.ContainsFunc(p.VMs, func(v sched.VM) bool { return naiveAtFault(p, v) || v.SoftApart != nil || v.SoftApartZones != nil }) {
			t.SkipNow()
		}
		plan := solveOrSkip(t, p, algorithm)
		before, after := naiveLowestLevel(p), naiveLowestLevel(applied(p, plan))
		if after < before*(1-1e-6)-1e-9 {
			t.Errorf("the lowest level falls from %g to %g: %s", before, after, plan.Reason)
		}
		if before > 999 && len(plan.Migrations) > 0 {
			t.Errorf("every VM was satisfied, but: %s", plan.Reason)
		}
	})
}

func TestRoundsComeToRest(t *testing.T) {
	forSeeds(t, 150, 0.75, func(t *testing.T, r *rand.Rand) {
		p, algorithm := anyProblem(r)
		for range len(p.VMs) + 10 {
			plan := solveOrSkip(t, p, algorithm)
			if len(plan.Migrations) == 0 {
				return
			}
			p = applied(p, plan)
		}
		t.Error("the plans still move VMs")
	})
}

// In this problem annealing moves a VM that costs nothing to move, and balancing then takes it back.
func TestNoVMGoesAwayAndBackForNothing(t *testing.T) {
	p, _ := anyProblem(rand.New(rand.NewPCG(305, 0)))
	for range 5 {
		plan := solve(t, p)
		for _, m := range plan.Migrations {
			if i := slices.IndexFunc(p.VMs, func(v sched.VM) bool { return v.Name == m.VM }); p.VMs[i].Host == plan.VMs[i].Host {
				t.Fatalf("%s ends where it started: %+v", m.VM, plan.Migrations)
			}
		}
		p = applied(p, plan)
	}
}

func TestOrderOfInputDoesNotMatter(t *testing.T) {
	forSeeds(t, 100, 0.75, func(t *testing.T, r *rand.Rand) {
		p, algorithm := anyProblem(r)
		want := solveOrSkip(t, p, algorithm)
		r.Shuffle(len(p.Hosts), reflect.Swapper(p.Hosts))
		r.Shuffle(len(p.VMs), func(i, j int) {
			p.VMs[i], p.VMs[j], want.VMs[i], want.VMs[j] = p.VMs[j], p.VMs[i], want.VMs[j], want.VMs[i]
			slices.Reverse(p.VMs[i].Apart)
		})
		if got := solveOrSkip(t, p, algorithm); !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v\nwant %+v", got, want)
		}
	})
}

func TestTheNumberOfCoresDoesNotMatter(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	forSeeds(t, 10, 1, func(t *testing.T, r *rand.Rand) {
		p := runningProblem(r, 14, 50)
		runtime.GOMAXPROCS(1)
		want := solve(t, p)
		runtime.GOMAXPROCS(4)
		if got := solve(t, p); !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v\nwant %+v", got, want)
		}
	})
}

func TestSmallPlansAreOptimal(t *testing.T) {
	forSeeds(t, 150, 1, func(t *testing.T, r *rand.Rand) {
		p := runningProblem(r, 3, 3+r.IntN(4))
		p.Budget, p.MaxMoves = new(sched.Bytes(r.IntN(14))*GiB), nil
		plan := solveOrSkip(t, p, sched.Auto)
		best, bytes := naiveOptimum(p)
		if math.Abs(plan.MinYield-best) > 1e-8 || plan.BudgetBound < best-1e-8 || best == 1 && plan.MigratedBytes != bytes {
			t.Errorf("yield %g for %d bytes; the optimum is %g for %d", plan.MinYield, plan.MigratedBytes, best, bytes)
		}
	})
}

// Fair means that a VM short of its need has a task of its job on a full host
// where nobody, guarantees aside, has a higher yield for its priority.
func TestEvaluateIsFair(t *testing.T) {
	forSeeds(t, 300, 1, func(t *testing.T, r *rand.Rand) {
		p, _ := anyProblem(r)
		plan, err := sched.Evaluate(p)
		if err != nil {
			t.Fatal(err)
		}
		isBottleneck := func(host string, level float64) bool {
			spare := naiveHost(p, host).CPU
			for i, a := range plan.VMs {
				if a.Host == host {
					spare -= a.CPU
					if a.CPU > p.VMs[i].Guarantee+1e-9 && a.Yield/naivePriority(p, p.VMs[i]) > level+1e-9 {
						return false
					}
				}
			}
			return math.Abs(float64(spare)) < 1e-9
		}
		for i, v := range p.VMs {
			fair := plan.VMs[i].Host == "" || plan.VMs[i].Yield == 1
			for j, task := range p.VMs {
				if host := plan.VMs[j].Host; host != "" && (j == i || v.Job != "" && task.Job == v.Job) {
					fair = fair || isBottleneck(host, plan.VMs[i].Yield/naivePriority(p, v))
				}
			}
			if !fair {
				t.Errorf("%+v could have more", plan.VMs[i])
			}
		}
	})
}

func TestShareMatchesTheReference(t *testing.T) {
	forSeeds(t, 300, 1, func(t *testing.T, r *rand.Rand) {
		p := messyProblem(r, 1, 1+r.IntN(12))
		var claims []sched.Claim
		var guaranteed sched.Cores
		for i := range p.VMs {
			v := &p.VMs[i]
			v.Host, v.Job, guaranteed = "h0", "", guaranteed+min(v.Guarantee, v.Need)
			claims = append(claims, sched.Claim{Need: v.Need, Guarantee: v.Guarantee, Priority: v.Priority})
		}
		level, capacity := naiveLevel(p, p.Hosts[0]), p.Hosts[0].CPU
		for i, got := range sched.Share(capacity, claims) {
			v := p.VMs[i]
			want := min(v.Need, max(v.Guarantee, v.Need*sched.Cores(level*naivePriority(p, v))))
			if guaranteed > capacity {
				want *= capacity / guaranteed
			}
			if !(math.Abs(float64(got-want)) < 1e-8) {
				t.Errorf("%+v gets %g, want %g", claims[i], got, want)
			}
		}
	})
}

func TestAdmitIsSafeAndLeavesOutNoVMThatFits(t *testing.T) {
	forSeeds(t, 150, 0.3, func(t *testing.T, r *rand.Rand) {
		p, _ := anyProblem(r)
		p.Hosts[0].State, p.Scope = sched.Down, sched.Scope(r.IntN(3))
		plan, err := sched.Admit(t.Context(), p)
		if err = cmp.Or(err, sched.Check(p, plan)); err != nil {
			t.Fatal(err)
		}
		if len(plan.Unplaced) == 0 {
			t.SkipNow()
		}
		after := applied(p, plan)
		for _, left := range plan.Unplaced {
			v := p.VMs[slices.IndexFunc(p.VMs, func(v sched.VM) bool { return v.Name == left.VM })]
			for _, h := range p.Hosts {
				alone := v.Job == "" && v.Together == "" && !v.Pinned
				if left.Reason == "" || alone && sched.CheckMoves(after, []sched.Move{{VM: v.Name, To: h.Name}}) == nil {
					t.Fatalf("%+v fits on %s", left, h.Name)
				}
			}
		}
	})
}

func TestSoftGroupsEndEvenAndStayThatWay(t *testing.T) {
	forSeeds(t, 60, 1, func(t *testing.T, r *rand.Rand) {
		hosts, vms := anySize(r)
		p := runningProblem(r, hosts, vms)
		p.Budget, p.MaxMoves, p.Noise = nil, nil, float64(r.IntN(2))/10
		for h := range p.Hosts {
			p.Hosts[h].Memory *= 1000
		}
		for i := 0; i < len(p.VMs); i += 2 {
			p.VMs[i].SoftApart = []string{"s"}
		}
		members := make([]int, hosts)
		for i, a := range solve(t, p).VMs {
			members[slices.IndexFunc(p.Hosts, func(h sched.Host) bool { return h.Name == a.Host })] += len(p.VMs[i].SoftApart)
		}
		if slices.Max(members) > slices.Min(members)+1 {
			t.Errorf("the spread is %v", members)
		}
	})
}

func TestClassesAreDividedAsAgentsDivideThem(t *testing.T) {
	forSeeds(t, 200, 1, func(t *testing.T, r *rand.Rand) {
		hosts, vms := anySize(r)
		p := runningProblem(r, hosts, vms)
		p.Sharing = sched.SharingProtective
		for i := range p.VMs {
			p.VMs[i].Class, p.VMs[i].Weight = sched.Class(r.IntN(4)), float64(r.IntN(3))
		}
		before, err := sched.Evaluate(p)
		plan := solve(t, p)
		if err != nil || plan.MinYield < before.MinYield-1e-6 {
			t.Errorf("the minimum yield falls from %g to %g; %v", before.MinYield, plan.MinYield, err)
		}
		for _, h := range p.Hosts {
			var claims []sched.Claim
			var got []sched.Cores
			for i, v := range p.VMs {
				if plan.VMs[i].Host == h.Name {
					claims, got = append(claims, sched.Claim{Need: v.Need, Class: cmp.Or(v.Class, sched.ClassAuto), Weight: v.Weight}), append(got, plan.VMs[i].CPU)
				}
			}
			if want := sched.Share(h.CPU, claims); !slices.EqualFunc(got, want, func(a, b sched.Cores) bool { return math.Abs(float64(a-b)) < 1e-9 }) {
				t.Errorf("%s gives %v, and Share %v", h.Name, got, want)
			}
		}
	})
}

func TestProtectivePlansAreNearTheBestPlacement(t *testing.T) {
	forSeeds(t, 30, 1, func(t *testing.T, r *rand.Rand) {
		p := sched.Problem{Hosts: []sched.Host{host("h0", 2, 64), host("h1", 2, 64), host("h2", 2, 64)}, Sharing: sched.SharingProtective}
		for i := range 7 {
			p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("v", i), Need: sched.Cores(0.2 + 1.8*r.Float64()), Memory: GiB, Class: sched.Class(r.IntN(12) % 4 * r.IntN(2))})
		}
		best := 0.0
		for code := range 3 * 3 * 3 * 3 * 3 * 3 { // the hosts are alike, so the last VM may stay on the first
			for i := range p.VMs {
				p.VMs[i].Host, code = p.Hosts[code%3].Name, code/3
			}
			plan, _ := sched.Evaluate(p)
			best = max(best, plan.MinYield)
		}
		// Padding leaves the problem to the heuristics.
		small, large := solve(t, p).MinYield, solve(t, padded(p)).MinYield
		if small < best-1e-6 || large < 0.98*best {
			t.Errorf("the yields are %g and, padded, %g; the best is %g", small, large, best)
		}
	})
}
