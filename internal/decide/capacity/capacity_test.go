package capacity

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

const gib = 1 << 30

func threeHosts() sched.Problem {
	p := sched.Problem{VMs: []sched.VM{{Name: "new-1", Need: 2, Memory: 16 * gib, Host: "h1", Apart: []string{"db"}}}}
	for h := range 3 {
		p.Hosts = append(p.Hosts, sched.Host{Name: fmt.Sprint("h", h+1), CPU: 4, Memory: 32 * gib})
	}
	return p
}

func TestTheAnswerNamesWhatRunsOut(t *testing.T) {
	for _, c := range []struct {
		request *pb.GetCapacityRequest
		floor   float64
		want    string
	}{
		{&pb.GetCapacityRequest{Memory: 4 * gib}, 0, "20 memory, 10 at full yield; 28 12 12"},
		{&pb.GetCapacityRequest{Memory: 4 * gib, SpareHosts: new(uint32(1))}, 0, "12 redundancy, 10 at full yield; 20 4 20"},
		{&pb.GetCapacityRequest{Memory: 4 * gib, SpareHosts: new(uint32(2))}, 0, "4 redundancy, 4 at full yield; 12 overfull 20"},
		{&pb.GetCapacityRequest{Memory: 4 * gib}, 1, "10 cpu, 10 at full yield; 14 6 10"},
		{&pb.GetCapacityRequest{Like: "new-1"}, 0, "2 rules, 2 at full yield; 3 1 1"},
		{&pb.GetCapacityRequest{Memory: 33 * gib}, 0, "0 memory, 0 at full yield; 0 0 0"},
	} {
		q, err := Ask(threeHosts(), c.request)
		if err != nil {
			t.Fatal(err)
		}
		q.YieldFloor = c.floor
		a, err := q.Answer(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		got := fmt.Sprintf("%d %s, %d at full yield;", a.Fit, a.Limit, a.FitAtFullYield)
		for _, other := range a.WhatIfs {
			if other.Overfull {
				got += " overfull"
			} else {
				got += fmt.Sprint(" ", other.Fit)
			}
		}
		if got != c.want {
			t.Errorf("%v with a floor of %v: got %q, want %q", c.request, c.floor, got, c.want)
		}
	}
}

func TestSearchFindsTheEdgeFromAnyGuess(t *testing.T) {
	for _, most := range []int{0, 1, 7, 5000, MaxCount} {
		for _, guess := range []int{-3, 0, 7, 8, 4000, 2 * MaxCount} {
			tries := 0
			found, _ := search(t.Context(), func(_ context.Context, count int) (Verdict, error) {
				if tries++; count > most {
					return Verdict{Limit: Memory}, nil
				}
				return Verdict{}, nil
			}, guess)
			if found.count != most || tries > 36 || guess == most && tries > 2 {
				t.Errorf("%d fit, and the guess is %d: got %d in %d tries", most, guess, found.count, tries)
			}
		}
	}
}

// naiveFits tries every way to put the sizes into the free memory.
func naiveFits(sizes, free []int) bool {
	for h := 0; len(sizes) > 0 && h < len(free); h++ {
		if free[h] >= sizes[0] && !slices.Contains(free[:h], free[h]) {
			rest := slices.Clone(free)
			if rest[h] -= sizes[0]; naiveFits(sizes[1:], rest) {
				return true
			}
		}
	}
	return len(sizes) == 0
}

// naiveMost tries every number of new VMs on each host from h on, and returns the most that keep N+1, or -1.
func naiveMost(on [][]int, free []int, size, h int) int {
	for failed := range on {
		if !naiveFits(on[failed], slices.Delete(slices.Clone(free), failed, failed+1)) {
			return -1
		}
	}
	most := 0
	for ; h < len(on); h++ {
		if free[h] >= size {
			on[h], free[h] = append(on[h], size), free[h]-size
			most = max(most, 1+naiveMost(on, free, size, h))
			on[h], free[h] = on[h][:len(on[h])-1], free[h]+size
		}
	}
	return most
}

func TestSmallCountsAreOptimal(t *testing.T) {
	total := 0
	for seed := range 20 {
		r := rand.New(rand.NewPCG(uint64(seed), 0))
		size, hosts := 5+r.IntN(10), 3+r.IntN(3)
		q := Question{Problem: sched.Problem{SpareHosts: 1}, VM: sched.VM{Need: 1, Memory: sched.Bytes(size) * gib}}
		on, free := make([][]int, hosts), make([]int, hosts)
		for h := range hosts {
			free[h] = 32 + 16*r.IntN(3)
			q.Hosts = append(q.Hosts, sched.Host{Name: fmt.Sprint("h", h), CPU: 16, Memory: sched.Bytes(free[h]) * gib})
			for range r.IntN(3) {
				memory := 2 + r.IntN(15)
				on[h], free[h] = append(on[h], memory), free[h]-memory
				q.VMs = append(q.VMs, sched.VM{Name: fmt.Sprint("v", len(q.VMs)), Need: 1, Memory: sched.Bytes(memory) * gib, Host: q.Hosts[h].Name})
			}
		}
		found, err := search(t.Context(), q.plan, q.guess())
		if want := max(naiveMost(on, free, size, 0), 0); err != nil || found.count != want {
			t.Errorf("seed %d: got %d, %v; the optimum is %d", seed, found.count, err, want)
		}
		total += found.count
	}
	t.Logf("%d VMs fit in all", total)
}
