package sched_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

// naivePlacements calls accept with each way to place the VMs that have no host, until it is true.
// It changes the problem's VMs as it goes, and leaves them as they were.
func naivePlacements(p sched.Problem, accept func() bool) bool {
	i := slices.IndexFunc(p.VMs, func(v sched.VM) bool { return v.Host == "" })
	if i < 0 {
		return accept()
	}
	v := &p.VMs[i]
	defer func() { v.Host = "" }()
	for _, h := range p.Hosts {
		v.Host = ""
		// The tasks of a job are alike, so they take hosts in order.
		if v.Job != "" && i > 0 && p.VMs[i-1].Job == v.Job && h.Name < p.VMs[i-1].Host {
			continue
		}
		if naiveMayStart(p, *v, h) {
			if v.Host = h.Name; naivePlacements(p, accept) {
				return true
			}
		}
	}
	return false
}

func naiveMayStart(p sched.Problem, v sched.VM, h sched.Host) bool {
	breaksRule := func(w sched.VM) bool {
		return w.Host == h.Name && v.Apart != nil && slices.Equal(v.Apart, w.Apart) ||
			w.Host != "" && w.Host != h.Name && v.Together != "" && v.Together == w.Together
	}
	return h.State == sched.Up && naiveFree(p, h.Name) >= v.Memory && !slices.Contains(v.Avoid, h.Name) && !slices.ContainsFunc(p.VMs, breaksRule)
}

func naiveRedundant(p sched.Problem, f sched.Failover) bool {
	return !slices.ContainsFunc(p.Hosts, func(failed sched.Host) bool {
		fails := func(h sched.Host) bool { return h == failed || f.Zones && h.Zone == failed.Zone }
		after := sched.Problem{Hosts: slices.DeleteFunc(slices.Clone(p.Hosts), fails), VMs: slices.Clone(p.VMs)}
		for i := range after.VMs {
			if v := &after.VMs[i]; fails(naiveHost(p, v.Host)) {
				v.Host, v.Job = "", ""
				if restart, differs := f.Restarts[v.Name]; differs {
					v.Memory, v.Avoid = restart.Memory, restart.Avoid
				}
			}
		}
		return !naivePlacements(after, func() bool { return true })
	})
}

// partlyFull is a small cluster with a few large VMs, of which some have rules or restart otherwise.
func partlyFull(r *rand.Rand) (p sched.Problem, f sched.Failover) {
	f = sched.Failover{Zones: r.IntN(5) == 0, Restarts: map[string]sched.Restart{}}
	for h := range 3 + r.IntN(3) {
		p.Hosts = append(p.Hosts, inZone(fmt.Sprint("z", h%3), host(fmt.Sprint("h", h), sched.Cores(8+8*r.IntN(2)), sched.Bytes(32+16*r.IntN(3)))))
	}
	for i := range 1 + r.IntN(6) {
		v, h := sched.VM{Name: fmt.Sprint("v", i), Need: sched.Cores(6 * r.Float64()), Memory: sched.Bytes(2+r.IntN(30)) * GiB}, p.Hosts[r.IntN(len(p.Hosts))]
		switch r.IntN(8) {
		case 0, 1:
			v.Apart = []string{"rivals"}
		case 2:
			v.Together = "friends"
		case 3:
			f.Restarts[v.Name] = sched.Restart{Memory: v.Memory + 4*GiB, Avoid: []string{"h1"}}
		}
		if naiveMayStart(p, v, h) {
			v.Host = h.Name
			p.VMs = append(p.VMs, v)
		}
	}
	if r.IntN(6) == 0 {
		p.Hosts[0].State = sched.Cordoned
	}
	return p, f
}

// Each cluster gets one more VM at a time, until no placement keeps N+1.
func TestRedundantPlacementsAreFoundWheneverThereIsOne(t *testing.T) {
	var fit, needSearch int
	forSeeds(t, 150, 1, func(t *testing.T, r *rand.Rand) {
		p, f := partlyFull(r)
		task, job := sched.Bytes(7+r.IntN(10))*GiB, r.IntN(3) > 0
		for n := 0; job || n < 5; n++ {
			v := sched.VM{Name: fmt.Sprint("new", n), Need: 1, Memory: task, Job: "work"}
			if !job {
				v.Job, v.Memory = "", sched.Bytes(4+r.IntN(24))*GiB
				switch r.IntN(5) {
				case 0:
					v.Apart = []string{"rivals"}
				case 1:
					v.Together = "friends"
				case 2:
					v.Avoid = []string{"h2"}
				}
			}
			p.VMs = append(p.VMs, v)
			exists := naivePlacements(p, func() bool { return naiveRedundant(p, f) })
			plan, err := sched.PlaceRedundantly(t.Context(), p, f)
			if _, full := errors.AsType[*sched.NoPlacementError](err); !exists && (full || errors.Is(err, sched.ErrNotRedundant)) {
				return
			}
			if err != nil || len(plan.Migrations) > 0 || !naiveRedundant(applied(p, plan), f) {
				t.Fatalf("a placement exists: %t; got %+v, %v for %+v, %+v", exists, plan.VMs, err, p, f)
			}
			still := p
			still.Budget = gib(0)
			if fit++; !naiveRedundant(applied(p, solve(t, still)), f) {
				needSearch++
			}
		}
	})
	t.Logf("%d requests fit, and in %d of them the placement for yield does not keep N+1", fit, needSearch)
}

func TestALargeClusterKeepsOneHostFreeForItsLargestVM(t *testing.T) {
	const hosts = 200
	p := sched.Problem{VMs: []sched.VM{{Name: "vault", Need: 12, Memory: 60 * GiB, Host: "h0"}}}
	for h := range hosts {
		p.Hosts = append(p.Hosts, host(fmt.Sprint("h", h), 16, 64))
	}
	add := func() {
		p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("task", len(p.VMs)), Need: 1, Memory: 8 * GiB, Job: "work"})
	}
	for range 8 * (hosts - 2) {
		add()
	}
	plan, err := sched.PlaceRedundantly(t.Context(), p, sched.Failover{})
	if err != nil {
		t.Fatal(err)
	}
	after := applied(p, plan)
	if !slices.ContainsFunc(p.Hosts, func(h sched.Host) bool { return naiveFree(after, h.Name) == h.Memory }) {
		t.Error("no host is left for vault")
	}
	add()
	if _, err := sched.PlaceRedundantly(t.Context(), p, sched.Failover{}); !errors.Is(err, sched.ErrNotRedundant) {
		t.Errorf("one task more: got %v", err)
	}
}
