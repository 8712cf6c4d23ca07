package sched_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

func TestAPreferenceIsFollowedAndGivesWay(t *testing.T) {
	birch := []string{"birch"}
	for name, c := range map[string]struct {
		state sched.HostState
		scope sched.Scope
		vms   []sched.VM
		want  string
	}{
		"new VMs": {want: "[birch ash]", vms: []sched.VM{
			{Name: "web", Need: 1, Memory: 4 * GiB, Prefer: birch}, {Name: "store", Need: 1, Memory: 16 * GiB, Prefer: birch}}},
		"a restart": {scope: sched.ForRoom, want: "[birch ash]", vms: []sched.VM{
			{Name: "web", Need: 1, Memory: 4 * GiB, Prefer: birch}, {Name: "app", Need: 1, Memory: GiB, Host: "ash", Prefer: birch}}},
		"a running VM": {want: "[birch it prefers birch]", vms: []sched.VM{{Name: "web", Need: 1, Memory: 4 * GiB, Host: "ash", Prefer: birch}}},
		"a drain": {state: sched.Draining, want: "[ash birch is draining]", vms: []sched.VM{
			{Name: "web", Need: 1, Memory: 4 * GiB, Host: "birch", Prefer: birch}}},
		"yield": {want: "[birch]", vms: []sched.VM{{Name: "web", Need: 8, Memory: 4 * GiB, Host: "birch", Prefer: birch}}},
		"a full host": {want: "[birch ash makes room on birch for web it prefers birch]", vms: []sched.VM{
			{Name: "web", Need: 1, Memory: 6 * GiB, Host: "ash", Prefer: birch}, {Name: "app", Need: 1, Memory: 6 * GiB, Host: "birch"}}},
	} {
		for _, algorithm := range []sched.Algorithm{sched.Auto, sched.MCB8, sched.GR, sched.Exact} {
			for _, noise := range []float64{0, 0.1} {
				p := sched.Problem{Hosts: []sched.Host{host("ash", 16, 64), host("birch", 4, 8)}, VMs: c.vms, Scope: c.scope, Noise: noise}
				p.Hosts[1].State = c.state
				plan, err := sched.Solve(t.Context(), p, algorithm)
				var got []string
				for _, a := range plan.VMs {
					got = append(got, a.Host)
				}
				for _, m := range plan.Migrations {
					got = append(got, m.Reason)
				}
				if err != nil || fmt.Sprint(got) != c.want || plan.Stuck != nil {
					t.Errorf("%s, by %s with a noise of %v: got %v, %v, %v", name, algorithm, noise, got, plan.Stuck, err)
				}
			}
		}
	}
}

func TestNewVMsMakeWayForThoseThatPreferAHost(t *testing.T) {
	var p sched.Problem
	for h := range 100 {
		p.Hosts = append(p.Hosts, host(fmt.Sprint("h", h), 8, 32))
	}
	for i := range 780 {
		p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("v", i), Need: 1, Memory: 4 * GiB})
		if i < 80 {
			p.VMs[i].Prefer = []string{p.Hosts[i%5].Name, p.Hosts[5+i%5].Name}
		}
	}
	for i, a := range solve(t, p).VMs[:80] {
		if !slices.Contains(p.VMs[i].Prefer, a.Host) {
			t.Errorf("%s is on %s", a.Name, a.Host)
		}
	}
}
