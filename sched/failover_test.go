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

// naiveRedundant fails hosts, beside those that have failed, until SpareHosts have.
func naiveRedundant(p sched.Problem, f sched.Restarts, failed ...sched.Host) bool {
	if len(failed) < max(p.SpareHosts, 1) {
		return !slices.ContainsFunc(p.Hosts, func(h sched.Host) bool {
			return (failed == nil || h.Name >= failed[len(failed)-1].Name) && !naiveRedundant(p, f, append(failed, h)...)
		})
	}
	fails := func(h sched.Host) bool {
		return slices.ContainsFunc(failed, func(other sched.Host) bool { return h == other || p.SpareByZone && h.Zone == other.Zone })
	}
	after := sched.Problem{Hosts: slices.DeleteFunc(slices.Clone(p.Hosts), fails)}
	var lost []sched.VM
	for _, v := range p.VMs {
		if !fails(naiveHost(p, v.Host)) {
			v.Job = ""
			after.VMs = append(after.VMs, v)
		} else if !v.Expendable {
			if restart, differs := f[v.Name]; differs {
				v.Memory, v.Avoid = restart.Memory, restart.Avoid
			}
			v.Host = ""
			lost = append(lost, v)
		}
	}
	after.VMs = append(after.VMs, lost...)
	return naivePlacements(after, func() bool { return true })
}

// partlyFull is a small cluster with a few large VMs, of which some have rules or restart otherwise.
func partlyFull(r *rand.Rand) (p sched.Problem, f sched.Restarts) {
	p.SpareByZone, p.SpareHosts, f = r.IntN(5) == 0, r.IntN(3), sched.Restarts{}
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
			f[v.Name] = sched.Restart{Memory: v.Memory + 4*GiB, Avoid: []string{"h1"}}
		case 4:
			v.Expendable = true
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
	plan, err := sched.PlaceRedundantly(t.Context(), p, nil)
	if err != nil {
		t.Fatal(err)
	}
	after := applied(p, plan)
	if !slices.ContainsFunc(p.Hosts, func(h sched.Host) bool { return naiveFree(after, h.Name) == h.Memory }) {
		t.Error("no host is left for vault")
	}
	add()
	if _, err := sched.PlaceRedundantly(t.Context(), p, nil); !errors.Is(err, sched.ErrNotRedundant) {
		t.Errorf("one task more: got %v", err)
	}
}

// A hundred hosts have too many pairs to test them all.
func TestTheHardestPairsOfALargeClusterAreTested(t *testing.T) {
	p := sched.Problem{SpareHosts: 2}
	for h := range 100 {
		p.Hosts = append(p.Hosts, host(fmt.Sprint("h", h), 16, 64))
		p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("v", h), Memory: 8 * GiB, Host: p.Hosts[h].Name})
	}
	if exposed, err := sched.Exposed(p, nil); err != nil || len(exposed) > 0 {
		t.Fatalf("a cluster that is nearly empty: got %v, %v", exposed, err)
	}
	p.VMs = append(p.VMs, sched.VM{Name: "mirrored", Memory: GiB, Host: "h70", Allowed: []string{"h70", "h90"}})
	if exposed, _ := sched.Exposed(p, nil); fmt.Sprint(exposed) != "[[h70 h90]]" {
		t.Errorf("a VM that only two hosts can run: got %v", exposed)
	}
}

func TestExpendableVMsAreAdmittedLast(t *testing.T) {
	p := sched.Problem{Hosts: []sched.Host{host("h1", 4, 8)}, VMs: []sched.VM{
		{Name: "ci", Memory: 2 * GiB, Priority: 5, Expendable: true}, {Name: "db", Memory: 7 * GiB},
	}}
	if plan, err := sched.Admit(t.Context(), p); err != nil || len(plan.Unplaced) != 1 || plan.Unplaced[0].VM != "ci" {
		t.Errorf("got %+v, %v", plan.Unplaced, err)
	}
}
