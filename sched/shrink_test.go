package sched_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

// crowded drains a of h1 on to h2, which has so many GiB, and b.
func crowded(memory sched.Bytes) sched.Problem {
	return sched.Problem{
		Hosts: []sched.Host{{Name: "h1", CPU: 4, Memory: 8 << 30, State: sched.Draining}, {Name: "h2", CPU: 4, Memory: memory << 30}},
		VMs: []sched.VM{
			{Name: "a", Need: 1, Memory: 4 << 30, MinMemory: 3 << 30, Host: "h1"},
			{Name: "b", Need: 1, Memory: 8 << 30, MinMemory: 4 << 30, Host: "h2"},
		},
	}
}

func TestVMsShrinkOnlyAsFarAsADrainNeeds(t *testing.T) {
	for memory, want := range map[sched.Bytes]string{
		12: "3 GiB sent",
		11: "3 GiB sent; b has 7168 MiB, and makes room on h2 for a",
		7:  "3 GiB sent; a has 3072 MiB, and makes room on h2 for itself; b has 4096 MiB, and makes room on h2 for a",
		6:  "0 GiB sent",
	} {
		plan, err := sched.Solve(t.Context(), crowded(memory), sched.Auto)
		got := fmt.Sprint(plan.MigratedBytes>>30, " GiB sent")
		for _, s := range plan.Shrinks {
			got += fmt.Sprintf("; %s has %d MiB, and %s", s.VM, s.Memory>>20, s.Reason)
		}
		if err != nil || got != want {
			t.Errorf("with %d GiB: %v: %s, want %s", memory, err, got, want)
		}
	}
}

func TestANewVMStartsAtItsFullSize(t *testing.T) {
	p := crowded(7)
	p.VMs[0].Host = ""
	if _, err := sched.Solve(t.Context(), p, sched.Auto); !errors.As(err, new(*sched.NoPlacementError)) {
		t.Errorf("4 GiB beside 4 in 7: %v", err)
	}
	p.Hosts[1].Memory = 8 << 30
	p.VMs = append(p.VMs, sched.VM{Name: "c", Memory: 5 << 30})
	plan, err := sched.Admit(t.Context(), p)
	if err != nil || plan.VMs[0].Host != "h2" || len(plan.Unplaced) != 1 || len(plan.Shrinks) != 1 || plan.Shrinks[0].Memory != 4<<30 {
		t.Errorf("%v: %+v", err, plan)
	}
}

func TestCheckHoldsShrinksToTheirBounds(t *testing.T) {
	p := crowded(11)
	plan, _ := sched.Solve(t.Context(), p, sched.Auto)
	for want, shrinks := range map[string][]sched.Shrink{
		"short of memory":        nil,
		`"b" may not shrink`:     {{VM: "b", Memory: 3 << 30}},
		`"ghost" may not shrink`: {{VM: "ghost", Memory: 5 << 30}},
	} {
		plan.Shrinks = shrinks
		if err := sched.Check(p, plan); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", shrinks, err, want)
		}
	}
	p.VMs[0].MinMemory = 5 << 30
	if _, err := sched.Solve(t.Context(), p, sched.Auto); err == nil || !strings.Contains(err.Error(), "least memory") {
		t.Errorf("a minimum above the memory: %v", err)
	}
}

func TestShrinkingIsALastResortThatHelps(t *testing.T) {
	helped := 0
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 19))
		var p sched.Problem
		for h := range 3 {
			p.Hosts = append(p.Hosts, sched.Host{Name: fmt.Sprint("h", h), CPU: 4, Memory: 12 << 30, State: sched.HostState(random.IntN(2) * (h / 2) * (2 + random.IntN(2)))})
			for i := range 3 {
				vm := sched.VM{Name: fmt.Sprint("v", h, i), Need: 1, Memory: sched.Bytes(2+random.IntN(3)) << 30, Host: p.Hosts[h].Name, MoveCost: 1 << 30}
				vm.MinMemory = vm.Memory / 4 * sched.Bytes(random.IntN(4))
				p.VMs = append(p.VMs, vm)
			}
		}
		rigid := p
		rigid.VMs = slices.Clone(p.VMs)
		for i := range rigid.VMs {
			rigid.VMs[i].MinMemory = 0
		}
		before, beforeErr := sched.Admit(t.Context(), rigid)
		after, err := sched.Admit(t.Context(), p)
		if err = errors.Join(beforeErr, err, sched.Check(p, after)); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if len(after.Unplaced)+len(after.Stuck) < len(before.Unplaced)+len(before.Stuck) {
			helped++
		} else if !reflect.DeepEqual(before, after) {
			t.Errorf("seed %d: for no gain, the plan went from\n%+v to\n%+v", seed, before, after)
		}
	}
	if helped < 20 {
		t.Errorf("shrinking helped only %d times", helped)
	}
}
