package sched_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

func TestCheckFindsEachFault(t *testing.T) {
	type edit = func(p *sched.Problem, plan *sched.Plan)
	for want, spoil := range map[string]edit{
		"": func(*sched.Problem, *sched.Plan) {},
		"1GiB short of memory": func(_ *sched.Problem, plan *sched.Plan) {
			plan.Migrations[0], plan.Migrations[1] = plan.Migrations[1], plan.Migrations[0]
		},
		`starting "new" on "h1": h1 is`: func(p *sched.Problem, _ *sched.Plan) { p.VMs[2].Memory = 9 * GiB },
		"4GiB of the budget is left":    func(p *sched.Problem, _ *sched.Plan) { p.Budget = gib(8) },
		"the limit of 1 move":           func(p *sched.Problem, _ *sched.Plan) { p.MaxMoves = new(1) },
		"is pinned":                     func(p *sched.Problem, _ *sched.Plan) { p.VMs[0].Pinned = true },
		"takes no VMs":                  func(p *sched.Problem, _ *sched.Plan) { p.Hosts[2].State = sched.Cordoned },
		"may not go":                    func(p *sched.Problem, _ *sched.Plan) { p.VMs[0].Allowed = []string{"h1"} },
		"may not go to h3":              func(p *sched.Problem, _ *sched.Plan) { p.VMs[1].Avoid = []string{"h3"} },
		"is charged":                    func(p *sched.Problem, _ *sched.Plan) { p.VMs[0].MoveCost = GiB },
		"apart group x":                 func(p *sched.Problem, _ *sched.Plan) { p.VMs[3].Apart = []string{"x"} },
		"together group t":              func(p *sched.Problem, _ *sched.Plan) { p.VMs[3].Together = "t" },
		"is guaranteed":                 func(p *sched.Problem, _ *sched.Plan) { p.VMs[2].Guarantee = 0.9 },
		`job "j" has the yields`:        func(p *sched.Problem, _ *sched.Plan) { p.VMs[0].Job = "j" },
		"gives out":                     func(p *sched.Problem, _ *sched.Plan) { p.Hosts[0].CPU = 0.5 },
		"not running there":             func(_ *sched.Problem, plan *sched.Plan) { plan.Migrations[0].From = "h1" },
		"no such host":                  func(_ *sched.Problem, plan *sched.Plan) { plan.VMs[2].Host = "" },
		"its migrations leave it":       func(_ *sched.Problem, plan *sched.Plan) { plan.VMs[0].Host = "h1" },
		"bytes and the plan says":       func(_ *sched.Problem, plan *sched.Plan) { plan.MigratedBytes-- },
		"gets NaN cores":                func(_ *sched.Problem, plan *sched.Plan) { plan.VMs[0].CPU = sched.Cores(math.NaN()) },
		"the minimum yield is":          func(_ *sched.Problem, plan *sched.Plan) { plan.MinYield = 1 },
		"the plan has 3 VMs":            func(_ *sched.Problem, plan *sched.Plan) { plan.VMs = plan.VMs[1:] },
	} {
		p := sched.Problem{
			Hosts: []sched.Host{host("h1", 1, 8), host("h2", 1, 8), host("h3", 1, 8)},
			VMs: []sched.VM{
				{Name: "a", Need: 1, Memory: 5 * GiB, Host: "h1", Together: "t"},
				{Name: "b", Need: 1, Memory: 4 * GiB, Host: "h2"},
				{Name: "new", Need: 1, Memory: 7 * GiB, Job: "j", Apart: []string{"x"}},
				{Name: "c", Need: 1, Memory: GiB, Host: "h1"},
			},
		}
		plan := sched.Plan{
			MinYield: 0.5, MigratedBytes: 9 * GiB,
			VMs: []sched.Allocation{
				{Name: "a", Host: "h2", CPU: 1, Yield: 1}, {Name: "b", Host: "h3", CPU: 1, Yield: 1},
				{Name: "new", Host: "h1", CPU: 0.5, Yield: 0.5}, {Name: "c", Host: "h1", CPU: 0.5, Yield: 0.5},
			},
			Migrations: []sched.Migration{{VM: "b", From: "h2", To: "h3", Bytes: 4 * GiB}, {VM: "a", From: "h1", To: "h2", Bytes: 5 * GiB}},
		}
		spoil(&p, &plan)
		if err := sched.Check(p, plan); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func zoned() sched.Problem {
	p := sched.Problem{
		Hosts: []sched.Host{host("e1", 1, 8), host("e2", 1, 8), host("w1", 1, 8), host("lone", 1, 8)},
		VMs: []sched.VM{
			{Name: "pg1", Memory: 4 * GiB, Host: "e1", ApartZones: []string{"pg"}},
			{Name: "pg2", Memory: 4 * GiB, Host: "w1", ApartZones: []string{"pg"}},
			{Name: "app", Memory: GiB, Host: "e2", Together: "shop", SoftApart: []string{"s"}},
			{Name: "db", Memory: GiB, Host: "e2", Together: "shop"},
			{Name: "new", Memory: 7 * GiB, SoftApart: []string{"s"}},
		},
		Budget: gib(9),
	}
	p.Hosts[0].Zone, p.Hosts[1].Zone, p.Hosts[2].Zone = "east", "east", "west"
	return p
}

func TestCheckMovesNamesTheMoveAndTheObstacle(t *testing.T) {
	for list, want := range map[string]sched.ReasonKind{
		"":                         "",
		"pg1 e2":                   "",
		"pg1 lone, pg2 e2, new w1": "",
		"app w1, db w1, new e2":    "",
		"pg2 e2":                   sched.MeetsRivalInZone,
		"pg1 lone, pg2 lone":       sched.MeetsRival,
		"pg1 lone, new lone":       sched.ShortOfMemory,
		"pg1 e2, app w1":           sched.SplitsGroup,
		"pg1 e2, pg1 lone, pg1 e1": sched.BudgetSpent,
	} {
		var moves []sched.Move
		for words := range slices.Chunk(strings.Fields(strings.ReplaceAll(list, ",", "")), 2) {
			moves = append(moves, sched.Move{VM: words[0], To: words[1]})
		}
		err := sched.CheckMoves(zoned(), moves)
		if refusal, ok := errors.AsType[*sched.MoveError](err); ok != (want != "") || ok != (err != nil) || ok && (refusal.Why.Kind != want || refusal.Index != len(moves)-1) {
			t.Errorf("%s: got %v, want %q", list, err, want)
		}
	}
}

func TestBrokenListsOnlyHardRules(t *testing.T) {
	p := zoned()
	p.VMs[1].Host, p.VMs[3].Host, p.VMs[4].Host, p.VMs[4].Allowed = "e2", "w1", "e2", []string{"e2"}
	broken, err := sched.Broken(p)
	if got, want := transcript(sched.Plan{Stuck: broken}), `
pg1 is stuck: it shares the zone east with pg2, of its apart group pg
pg2 is stuck: it shares the zone east with pg1, of its apart group pg
app is stuck: its together group shop is on 2 hosts
db is stuck: its together group shop is on 2 hosts`; err != nil || got != want {
		t.Errorf("got %s, %v", got, err)
	}
}
