package sched_test

import (
	"math"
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
		`starting "new" on "h1": the host is`: func(p *sched.Problem, _ *sched.Plan) { p.VMs[2].Memory = 9 * GiB },
		"the budget is":                       func(p *sched.Problem, _ *sched.Plan) { p.Budget = gib(8) },
		"the limit is 1":                      func(p *sched.Problem, _ *sched.Plan) { p.MaxMoves = new(1) },
		"is pinned":                           func(p *sched.Problem, _ *sched.Plan) { p.VMs[0].Pinned = true },
		"takes no VMs":                        func(p *sched.Problem, _ *sched.Plan) { p.Hosts[2].State = sched.Cordoned },
		"may not go":                          func(p *sched.Problem, _ *sched.Plan) { p.VMs[0].Allowed = []string{"h1"} },
		"may not go to that host":             func(p *sched.Problem, _ *sched.Plan) { p.VMs[1].Avoid = []string{"h3"} },
		"is charged":                          func(p *sched.Problem, _ *sched.Plan) { p.VMs[0].MoveCost = GiB },
		`apart group "x"`:                     func(p *sched.Problem, _ *sched.Plan) { p.VMs[3].Apart = []string{"x"} },
		`together group "t"`:                  func(p *sched.Problem, _ *sched.Plan) { p.VMs[3].Together = "t" },
		"is guaranteed":                       func(p *sched.Problem, _ *sched.Plan) { p.VMs[2].Guarantee = 0.9 },
		`job "j" has the yields`:              func(p *sched.Problem, _ *sched.Plan) { p.VMs[0].Job = "j" },
		"gives out":                           func(p *sched.Problem, _ *sched.Plan) { p.Hosts[0].CPU = 0.5 },
		"not running there":                   func(_ *sched.Problem, plan *sched.Plan) { plan.Migrations[0].From = "h1" },
		"no such host":                        func(_ *sched.Problem, plan *sched.Plan) { plan.VMs[2].Host = "" },
		"its migrations leave it":             func(_ *sched.Problem, plan *sched.Plan) { plan.VMs[0].Host = "h1" },
		"bytes and the plan says":             func(_ *sched.Problem, plan *sched.Plan) { plan.MigratedBytes-- },
		"gets NaN cores":                      func(_ *sched.Problem, plan *sched.Plan) { plan.VMs[0].CPU = sched.Cores(math.NaN()) },
		"the minimum yield is":                func(_ *sched.Problem, plan *sched.Plan) { plan.MinYield = 1 },
		"the plan has 3 VMs":                  func(_ *sched.Problem, plan *sched.Plan) { plan.VMs = plan.VMs[1:] },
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
