package sched_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

func host(name string, cpu sched.Cores, gib sched.Bytes) sched.Host {
	return sched.Host{Name: name, CPU: cpu, Memory: gib * GiB}
}

func in(state sched.HostState, h sched.Host) sched.Host { h.State = state; return h }

func inZone(zone string, h sched.Host) sched.Host { h.Zone = zone; return h }

func gib(n sched.Bytes) *sched.Bytes { return new(n * GiB) }

// padded adds full hosts and satisfied VMs, until the exact search does not apply.
func padded(p sched.Problem) sched.Problem {
	p.Hosts, p.VMs = slices.Clone(p.Hosts), slices.Clone(p.VMs)
	for n := range 20 {
		name := fmt.Sprint("padding", n)
		p.Hosts = append(p.Hosts, host(name, 1, 1))
		p.VMs = append(p.VMs, sched.VM{Name: name, Need: 1, Memory: GiB, Host: name, Pinned: true})
	}
	return p
}

func solve(t *testing.T, p sched.Problem) sched.Plan {
	t.Helper()
	plan, err := sched.Solve(t.Context(), p, sched.Auto)
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func transcript(plan sched.Plan) string {
	lines := []string{plan.Reason}
	for _, m := range plan.Migrations {
		lines = append(lines, fmt.Sprintf("%s to %s: %s", m.VM, m.To, m.Reason))
	}
	for _, s := range plan.Stuck {
		lines = append(lines, fmt.Sprintf("%s is stuck: %s", s.VM, s.Reason))
	}
	return strings.Join(lines, "\n")
}

func TestPlansAndTheirReasons(t *testing.T) {
	type vms = []sched.VM
	two := []sched.Host{host("h1", 1, 8), host("h2", 1, 8)}
	pile := vms{{Name: "a", Need: 1, Memory: 4 * GiB, Host: "h1"}, {Name: "b", Need: 1, Memory: 2 * GiB, Host: "h1"}}
	soft := vms{{Name: "dns1", Memory: 4 * GiB, Host: "h1", SoftApart: []string{"dns"}}, {Name: "dns2", Memory: 2 * GiB, Host: "h1", SoftApart: []string{"dns"}}}
	draining := []sched.Host{in(sched.Draining, host("h1", 1, 8)), host("h2", 1, 8)}
	for name, test := range map[string]struct {
		problem sched.Problem
		want    string
	}{
		"the cheaper of two equal plans": {sched.Problem{Hosts: two, VMs: pile}, `
			1 move (2GiB): the minimum yield goes from 0.50 to 1.00
			b to h2: relieves h1, whose lowest yield goes from 0.50 to 1.00`},
		"no budget": {sched.Problem{Hosts: two, VMs: pile, Budget: gib(0)}, `
			no moves: the lowest yield on h1 is 0.50, but the budget is 0`},
		"too small a budget": {sched.Problem{Hosts: two, VMs: pile, Budget: gib(1)}, `
			no moves: the lowest yield on h1 is 0.50, but its cheapest move costs 2GiB and the budget is 1GiB`},
		"too small a gain": {sched.Problem{Hosts: two, VMs: pile, MinGain: 0.6}, `
			no moves: the lowest yield on h1 is 0.50, and no plan was found that raises it by the minimum gain of 0.6`},
		"no room": {sched.Problem{Hosts: []sched.Host{two[0], host("h2", 1, 1), in(sched.Cordoned, host("h3", 1, 8))}, VMs: pile}, `
			no moves: the lowest yield on h1 is 0.50, but no other host has the memory for one of its VMs and is allowed to take it`},
		"lopsided but satisfied": {sched.Problem{Hosts: []sched.Host{host("h1", 2, 8), two[1]}, VMs: pile}, `
			no moves: every VM gets all the CPU that it needs`},
		"the next worst": {sched.Problem{Hosts: append(two[:2:2], host("h3", 1, 8)), VMs: append(pile[:2:2],
			sched.VM{Name: "big", Need: 4, Memory: 8 * GiB, Host: "h3", Pinned: true})}, `
			1 move (2GiB): the minimum yield stays at 0.25, and on h1 the lowest goes from 0.50 to 1.00
			b to h2: relieves h1, whose lowest yield goes from 0.50 to 1.00`},
		"a deadlock": {sched.Problem{Hosts: []sched.Host{host("h1", 2, 4), host("h2", 1, 4), host("spare", 0.01, 4)}, VMs: vms{
			{Name: "light", Need: 1, Memory: 3 * GiB, Host: "h1"}, {Name: "heavy", Need: 2, Memory: 4 * GiB, Host: "h2"}}}, `
			3 moves (10GiB): the minimum yield goes from 0.50 to 1.00
			light to spare: parks on spare until h2 has room for it
			heavy to h1: relieves h2, whose lowest yield goes from 0.50 to 1.00
			light to h2: makes room on h1 for heavy`},
		"a new VM that counts towards the yield before": {sched.Problem{Hosts: []sched.Host{host("h1", 4, 8), host("h2", 4, 8)}, VMs: vms{
			{Name: "a", Need: 3, Memory: 2 * GiB, Host: "h1"}, {Name: "b", Need: 3, Memory: GiB, Host: "h1"}, {Name: "c", Need: 1, Memory: GiB, Allowed: []string{"h1"}},
		}}, `
			1 move (1GiB): the minimum yield goes from 0.57 (with the new VMs and no moves) to 1.00
			b to h2: relieves h1, whose lowest yield goes from 0.57 (with the new VMs and no moves) to 1.00`},
		"a drain that passes the budget": {sched.Problem{Hosts: draining, VMs: pile, Budget: gib(3)}, `
			1 move (2GiB), 1 for a drain, a rule or a new VM: the minimum yield goes from 0.50 to 1.00; 1 VM should move and cannot
			b to h2: h1 is draining
			a is stuck: h1 is draining, but moving it costs 4GiB, more than the whole budget of 3GiB`},
		"a drain that needs room made": {sched.Problem{Hosts: append(draining[:2:2], host("h3", 1, 4)), VMs: vms{
			{Name: "big", Memory: 8 * GiB, Host: "h1"}, {Name: "small", Memory: 2 * GiB, Host: "h2"}, {Name: "gpu", Host: "h1", Pinned: true}}}, `
			2 moves (10GiB), 2 for a drain, a rule or a new VM: the minimum yield stays at 1.00; 1 VM should move and cannot
			small to h3: makes room on h2 for big
			big to h2: h1 is draining
			gpu is stuck: h1 is draining, but it is pinned`},
		"a drain comes before yield": {sched.Problem{Hosts: append(two[:2:2], in(sched.Draining, host("h3", 1, 8))), MaxMoves: new(1),
			VMs: append(pile[:2:2], sched.VM{Name: "c", Need: 0.1, Memory: 3 * GiB, Host: "h3"})}, `
			1 move (3GiB), 1 for a drain, a rule or a new VM: the minimum yield stays at 0.50
			c to h2: h3 is draining`},
		"rivals": {sched.Problem{Hosts: two, VMs: vms{
			{Name: "db1", Memory: 4 * GiB, Host: "h1", Apart: []string{"db"}}, {Name: "db2", Memory: 2 * GiB, Host: "h1", Apart: []string{"db"}}}}, `
			1 move (2GiB), 1 for a drain, a rule or a new VM: the minimum yield stays at 1.00
			db2 to h2: it shares h1 with db1, of its apart group db`},
		"rivals in one zone": {sched.Problem{Hosts: []sched.Host{inZone("east", two[0]), inZone("east", two[1]), host("h3", 1, 8)}, VMs: vms{
			{Name: "pg1", Memory: 4 * GiB, Host: "h1", ApartZones: []string{"pg"}}, {Name: "pg2", Memory: 2 * GiB, Host: "h2", ApartZones: []string{"pg"}}}}, `
			1 move (2GiB), 1 for a drain, a rule or a new VM: the minimum yield stays at 1.00
			pg2 to h3: it shares the zone east with pg1, of its apart group pg`},
		"a soft group": {sched.Problem{Hosts: two, VMs: soft, Scope: sched.ForRules}, `
			1 move (2GiB), 1 for a drain, a rule or a new VM: the minimum yield stays at 1.00
			dns2 to h2: spreads its group dns more evenly`},
		"a soft group gives way to a drain": {sched.Problem{Hosts: draining, VMs: soft}, `
			2 moves (6GiB), 2 for a drain, a rule or a new VM: the minimum yield stays at 1.00
			dns1 to h2: h1 is draining
			dns2 to h2: h1 is draining`},
		"room only": {sched.Problem{Hosts: two, Scope: sched.ForRoom, VMs: vms{
			{Name: "a", Need: 1, Memory: 2 * GiB, Host: "h1", Apart: []string{"x"}, SoftApart: []string{"s"}},
			{Name: "b", Need: 1, Memory: 2 * GiB, Host: "h1", Apart: []string{"x"}, SoftApart: []string{"s"}, Allowed: []string{"h2"}}}}, `
			no moves: the lowest yield on h1 is 0.50, but this plan makes no moves for yield`},
		"a small host is spared": {sched.Problem{Hosts: []sched.Host{draining[0], host("large", 8, 64), host("small", 8, 4)}, VMs: vms{
			{Name: "a", Need: 1, Memory: 4 * GiB, Host: "h1"}, {Name: "b", Need: 2, Memory: 4 * GiB, Host: "large"}}}, `
			1 move (4GiB), 1 for a drain, a rule or a new VM: the minimum yield stays at 1.00
			a to large: h1 is draining`},
		"a scattered group": {sched.Problem{Hosts: two, VMs: vms{
			{Name: "app", Memory: 2 * GiB, Host: "h1", Together: "shop"}, {Name: "db", Memory: 4 * GiB, Host: "h2", Together: "shop"}}}, `
			1 move (2GiB), 1 for a drain, a rule or a new VM: the minimum yield stays at 1.00
			app to h2: joins its together group shop on h2`},
		"a host that is not allowed": {sched.Problem{Hosts: two, VMs: vms{{Name: "a", Memory: 2 * GiB, Host: "h1", Allowed: []string{"h2"}}}}, `
			1 move (2GiB), 1 for a drain, a rule or a new VM: the minimum yield stays at 1.00
			a to h2: h1 is not among its allowed hosts`},
		"a new VM that needs room made": {sched.Problem{Hosts: two, VMs: vms{
			{Name: "a", Memory: 2 * GiB, Host: "h1"}, {Name: "b", Memory: 3 * GiB, Host: "h2"}, {Name: "new", Memory: 7 * GiB}}}, `
			1 move (2GiB), 1 for a drain, a rule or a new VM: the minimum yield stays at 1.00
			a to h2: makes room on h1 for new`},
		"guarantees that cannot be met": {sched.Problem{Hosts: two, VMs: vms{{Name: "a", Need: 2, Guarantee: 2, Host: "h1", Pinned: true}}}, `
			no moves: the lowest yield on h1 is 0.50, but none of its VMs may move; 1 VM should move and cannot
			a is stuck: it gets 1.00 of its 2.00 guaranteed cores, because the guarantees on h1 pass that host's CPU`},
	} {
		t.Run(name, func(t *testing.T) {
			want := strings.TrimSpace(strings.ReplaceAll(test.want, "\t", ""))
			for _, p := range []sched.Problem{test.problem, padded(test.problem)} {
				if got := transcript(solve(t, p)); got != want {
					t.Errorf("with %d hosts:\n%s\nwant:\n%s", len(p.Hosts), got, want)
				}
			}
		})
	}
}

func TestWhereNewVMsGo(t *testing.T) {
	type vms = []sched.VM
	two := []sched.Host{host("h1", 4, 8), host("h2", 4, 8)}
	for name, test := range map[string]struct {
		vms  vms
		want string
	}{
		"to the most slack":     {vms{{Need: 1, Host: "h1"}, {Need: 0.5, Host: "h2"}, {Need: 1}}, "h2"},
		"to its together group": {vms{{Need: 4, Host: "h1", Together: "t"}, {Need: 1, Together: "t"}}, "h1"},
		"away from a rival":     {vms{{Need: 4, Host: "h1"}, {Host: "h2", Apart: []string{"a"}}, {Need: 1, Apart: []string{"a"}}}, "h1"},
		"where its guarantee holds": {vms{
			{Need: 3, Guarantee: 3, Host: "h1"}, {Need: 8, Host: "h2"}, {Need: 2, Guarantee: 2}}, "h2"},
		"away from a high priority": {vms{{Need: 4, Priority: 3, Host: "h1"}, {Need: 5, Host: "h2"}, {Need: 2}}, "h2"},
	} {
		t.Run(name, func(t *testing.T) {
			for i := range test.vms {
				test.vms[i].Name, test.vms[i].Memory = fmt.Sprint("v", i), 2*GiB
			}
			p := sched.Problem{Hosts: two, VMs: test.vms, Budget: gib(0)}
			for _, p := range []sched.Problem{p, padded(p)} {
				plan, err := sched.Solve(t.Context(), p, sched.Auto)
				if err != nil || plan.VMs[len(test.vms)-1].Host != test.want {
					t.Errorf("with %d hosts: %+v, %v; want the last VM on %s", len(p.Hosts), plan.VMs, err, test.want)
				}
			}
		})
	}
}

func TestRefusalsSayWhatDidNotFit(t *testing.T) {
	type vms = []sched.VM
	hosts := []sched.Host{host("h1", 1, 8), host("h2", 1, 4), in(sched.Down, host("h3", 1, 16))}
	rival := []string{"db"}
	for want, vms := range map[string]vms{
		"a does not fit: it needs 9GiB of memory and h1, with the most free, has 8GiB free, 1GiB short": {{Name: "a", Memory: 9 * GiB, Host: "h3"}},
		"the VMs to place need 14GiB of memory and the hosts have 12GiB free, 2GiB short":               {{Name: "a", Memory: 7 * GiB}, {Name: "b", Memory: 7 * GiB}},
		"every host that it may go to (2) runs a VM of its apart group db":                              {{Name: "a", Apart: rival}, {Name: "b", Apart: rival}, {Name: "c", Apart: rival}},
		"its together group t needs 10GiB":                                                              {{Name: "a", Memory: 5 * GiB, Together: "t"}, {Name: "b", Memory: 5 * GiB, Together: "t"}},
		"it may go to none of the hosts that are up":                                                    {{Name: "a", Allowed: []string{"h3"}}},
		"a is pinned to h3, which is down":                                                              {{Name: "a", Host: "h3", Pinned: true}},
	} {
		for _, algorithm := range sched.Algorithms() {
			_, err := sched.Solve(t.Context(), sched.Problem{Hosts: hosts, VMs: vms}, algorithm)
			if refusal, ok := errors.AsType[*sched.NoPlacementError](err); !ok || !strings.Contains(refusal.Reason, want) {
				t.Errorf("%s: %v; want %q", algorithm, err, want)
			}
		}
	}
}

// Each of these takes a chain of moves, or several small VMs leaving for one large one.
func TestTightMemory(t *testing.T) {
	type vms = []sched.VM
	vm := func(need sched.Cores, gib sched.Bytes, host string) sched.VM {
		return sched.VM{Need: need, Memory: gib * GiB, Host: host}
	}
	with := func(v sched.VM, together string, apart ...string) sched.VM {
		v.Together, v.Apart = together, apart
		return v
	}
	for name, p := range map[string]sched.Problem{
		"three leave for one": {Hosts: []sched.Host{host("a", 2, 36), host("b", 2, 20), host("c", 0.5, 10)}, VMs: vms{
			vm(1.9, 16, "a"), vm(1.9, 16, "a"), vm(0.1, 4, "b"), vm(0.1, 5, "b"), vm(0.1, 5, "b"), vm(0.05, 4, "b")}},
		"a restart after a swap": {Hosts: []sched.Host{in(sched.Down, host("a", 4, 64)), host("b", 2, 40), host("c", 2, 20)}, VMs: vms{
			vm(1, 12, "a"), vm(2, 12, "b"), vm(0.5, 10, "b"), vm(0.3, 14, "c")}},
		"a drain after a chain": {Scope: sched.ForRoom, Hosts: []sched.Host{in(sched.Draining, host("a", 4, 64)), host("b", 4, 16), host("c", 4, 10), host("d", 4, 4)}, VMs: vms{
			vm(1, 16, "a"), vm(1, 8, "b"), vm(1, 4, "c")}},
		"a group gathered after a chain": {Hosts: []sched.Host{host("a", 4, 40), host("b", 4, 12), host("c", 4, 10), host("d", 4, 12)}, VMs: vms{
			with(vm(1, 30, "a"), "t"), with(vm(1, 8, "b"), "t"), with(vm(1, 7, "a"), "", "x"), with(vm(1, 1, "b"), "", "x"), vm(1, 6, "c"), with(vm(1, 5, "d"), "", "x")}},
	} {
		for i := range p.VMs {
			p.VMs[i].Name = fmt.Sprint("v", i)
		}
		exact, err := sched.Solve(t.Context(), p, sched.Exact)
		if err != nil {
			t.Fatal(err)
		}
		for _, plan := range []sched.Plan{exact, solve(t, p), solve(t, padded(p))} {
			if plan.MinYield < 1 || len(plan.Stuck) > 0 {
				t.Errorf("%s, with %d VMs:\n%s", name, len(plan.VMs), transcript(plan))
			}
		}
	}
}

func TestOnlyAProofSaysThatNoPlacementExists(t *testing.T) {
	// Each host takes two of these at most, which no simple count shows.
	packing := func(hosts int) (p sched.Problem) {
		for h := range hosts {
			p.Hosts = append(p.Hosts, host(fmt.Sprint("h", h), 1, 100))
		}
		for i := range 2*hosts + 1 {
			p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("v", i), Memory: sched.Bytes(38-5*min(max(i-2*hosts+2, 0), 1)) * GiB})
		}
		return p
	}
	for hosts, want := range map[int]string{3: "no placement exists: ", 14: "no placement found: "} {
		if _, err := sched.Solve(t.Context(), packing(hosts), sched.Auto); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("on %d hosts: %v; want %q", hosts, err, want)
		}
	}
}

func TestAverageYieldKeepsSlowHostsToFewJobs(t *testing.T) {
	p := sched.Problem{Sharing: sched.SharingEqual, Hosts: []sched.Host{host("h1", 2, 64), host("h2", 2, 64), host("h3", 4, 1)}, VMs: []sched.VM{{Name: "big", Need: 8, Host: "h3", Pinned: true}}}
	for i := range 10 {
		p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("v", i), Need: 0.5, Memory: 2 * GiB})
		if i < 6 {
			p.VMs[i+1].Job = "wide"
		}
	}
	// The wide job runs at 2/3 on a host of its own, and the other four are satisfied.
	if plan := solve(t, p); plan.MinYield != 0.5 || math.Abs(plan.AvgYield-(0.5+2./3+4)/6) > 1e-9 {
		t.Errorf("the yields are %g and %g", plan.MinYield, plan.AvgYield)
	}
}

func TestAdmitPlacesWhatItCan(t *testing.T) {
	type vms = []sched.VM
	hosts := []sched.Host{host("h1", 1, 8), host("h2", 1, 8), in(sched.Down, host("h3", 1, 32))}
	for name, test := range map[string]struct {
		vms  vms
		left string
	}{
		"all, by making room":           {vms{{Memory: 2, Host: "h1"}, {Memory: 3, Host: "h2"}, {Memory: 8, Host: "h3"}, {Memory: 3}}, ""},
		"the most":                      {vms{{Memory: 8}, {Memory: 4}, {Memory: 4}, {Memory: 4}, {Memory: 4}}, "v0"},
		"by priority":                   {vms{{Memory: 8, Priority: 2}, {Memory: 7, Priority: 2}, {Memory: 4}, {Memory: 1, Priority: 0.5}}, "v2"},
		"past one that can never start": {vms{{Memory: 1, Host: "h3", Pinned: true, Priority: 9}, {Memory: 9, Priority: 9}, {Memory: 8}}, "v0 v1"},
		"a new job whole":               {vms{{Memory: 5, Job: "j"}, {Memory: 5, Job: "j"}, {Memory: 5, Job: "j"}, {Memory: 6}}, "v0 v1 v2"},
		"a lost job in part":            {vms{{Memory: 5, Job: "j", Host: "h3"}, {Memory: 5, Job: "j", Host: "h3"}, {Memory: 5, Job: "j", Host: "h3"}}, "v2"},
	} {
		for i := range test.vms {
			test.vms[i].Name, test.vms[i].Memory = fmt.Sprint("v", i), test.vms[i].Memory*GiB
		}
		p := sched.Problem{Hosts: hosts, VMs: test.vms, Scope: sched.ForRoom}
		plan, err := sched.Admit(t.Context(), p)
		var left []string
		for _, unplaced := range plan.Unplaced {
			left = append(left, unplaced.VM)
		}
		if err = cmp.Or(err, sched.Check(p, plan)); err != nil || strings.Join(left, " ") != test.left {
			t.Errorf("%s: left out %+v, want %q; %v", name, plan.Unplaced, test.left, err)
		}
	}
}

// Each host's memory is cut into three VMs, with 1% to spare.
func TestFindsTightPackings(t *testing.T) {
	forSeeds(t, 5, 1, func(t *testing.T, r *rand.Rand) {
		var p sched.Problem
		for h := range 30 {
			p.Hosts = append(p.Hosts, host(fmt.Sprint("h", h), 1, 1010))
			a, b := 280+r.IntN(100), 280+r.IntN(100)
			for _, memory := range []int{a, b, 1000 - a - b} {
				p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("v", len(p.VMs)), Need: sched.Cores(r.Float64()), Memory: sched.Bytes(memory) * GiB})
			}
		}
		if _, err := sched.Solve(t.Context(), p, sched.Auto); err != nil {
			t.Error(err)
		}
	})
}

// cancelAfter is done once it has been asked a number of times.
type cancelAfter struct {
	context.Context
	left int
}

func (c *cancelAfter) Err() error {
	c.left--
	if c.left < 0 {
		return context.Canceled
	}
	return nil
}

func TestCancellingGivesTheBestPlanSoFar(t *testing.T) {
	p := runningProblem(rand.New(rand.NewPCG(3, 0)), 20, 100)
	p.Budget, p.MaxMoves = nil, nil
	for h := range p.Hosts {
		p.Hosts[h].CPU, p.Hosts[h].Memory = 1, 2*p.Hosts[h].Memory
	}
	start, err := sched.Evaluate(p)
	if err != nil {
		t.Fatal(err)
	}
	var yields []float64
	for _, checks := range []int{0, 3, 10, 30, 100, math.MaxInt} {
		plan, err := sched.Solve(&cancelAfter{t.Context(), checks}, p, sched.Auto)
		if err != nil || plan.MinYield < start.MinYield {
			t.Fatalf("cancelled at check %d: yield %g from %g, %v", checks, plan.MinYield, start.MinYield, err)
		}
		yields = append(yields, plan.MinYield)
	}
	if yields[0] >= yields[len(yields)-1] {
		t.Errorf("cancelling made no difference: %v", yields)
	}
}

func TestBadProblemsAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*sched.Problem){
		`two hosts are named "h1"`:            func(p *sched.Problem) { p.Hosts[1].Name = "h1" },
		`two VMs are named "a"`:               func(p *sched.Problem) { p.VMs[1].Name = "a" },
		`VM number 2 has no name`:             func(p *sched.Problem) { p.VMs[1].Name = "" },
		`VM "a" is on the unknown host "h9"`:  func(p *sched.Problem) { p.VMs[0].Host = "h9" },
		`VM "a": the need is NaN`:             func(p *sched.Problem) { p.VMs[0].Need = sched.Cores(math.NaN()) },
		`VM "b": memory is negative`:          func(p *sched.Problem) { p.VMs[1].Memory = -1 },
		`VM "b": memory takes the cluster's`:  func(p *sched.Problem) { p.VMs[1].Memory = math.MaxInt64 },
		`host "h2": CPU is +Inf`:              func(p *sched.Problem) { p.Hosts[1].CPU = sched.Cores(math.Inf(1)) },
		`host "h2": unknown state 7`:          func(p *sched.Problem) { p.Hosts[1].State = 7 },
		`the budget is negative`:              func(p *sched.Problem) { p.Budget = gib(-1) },
		`"a" and "b" must be both together (`: func(p *sched.Problem) { p.VMs[1].Together, p.VMs[1].Apart = "t", []string{"x"} },
	} {
		p := sched.Problem{
			Hosts: []sched.Host{host("h1", 1, 8), host("h2", 1, 8)},
			VMs:   []sched.VM{{Name: "a", Together: "t", Apart: []string{"x"}}, {Name: "b"}},
		}
		spoil(&p)
		if _, err := sched.Solve(t.Context(), p, sched.Auto); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestEmptyProblems(t *testing.T) {
	for _, algorithm := range sched.Algorithms() {
		for _, hosts := range [][]sched.Host{nil, {host("h1", 1, 1)}} {
			if plan, err := sched.Solve(t.Context(), sched.Problem{Hosts: hosts}, algorithm); err != nil || plan.MinYield != 1 {
				t.Errorf("%s on %d hosts: %+v, %v", algorithm, len(hosts), plan, err)
			}
		}
	}
}
