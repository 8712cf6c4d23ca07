package sched_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

// cutDrain has VMs on h0, which drains, and a budget that covers only some. They come first in the problem.
// The other hosts range from idle to overloaded, and have the memory for all of them.
func cutDrain(r *rand.Rand) (p sched.Problem, leaving int) {
	p.Sharing, p.Scope = sched.Sharing(r.IntN(2)), []sched.Scope{sched.ForYield, sched.ForYield, sched.ForRoom}[r.IntN(3)]
	if r.IntN(2) == 0 {
		p.Noise, p.MinGain = 0.05, 0.025
	}
	leaving = 5 + r.IntN(8)
	var total sched.Bytes
	for h := range 4 + r.IntN(4) {
		host, vms := host(fmt.Sprint("h", h), sched.Cores(16+16*r.IntN(2)), 1024), 4+r.IntN(10)
		if h == 0 {
			host.State, vms = sched.Draining, leaving
		}
		first, load, need := len(p.VMs), host.CPU*sched.Cores(0.3+r.Float64()), sched.Cores(0)
		for range vms {
			size := sched.Bytes(4) << r.IntN(4)
			v := sched.VM{Name: fmt.Sprint("v", len(p.VMs)), Need: sched.Cores(size) * sched.Cores(0.1+r.Float64()), Memory: size * GiB, Host: host.Name}
			p.VMs, need = append(p.VMs, v), need+v.Need
			if h == 0 {
				total += size
			}
		}
		for i := first; i < len(p.VMs); i++ {
			p.VMs[i].Need *= load / need
		}
		p.Hosts = append(p.Hosts, host)
	}
	p.Budget = gib(total * sched.Bytes(2+r.IntN(7)) / 10)
	return p, leaving
}

// naiveCutDrain tries each set of the first VMs that takes the most bytes off h0, and sends
// its VMs, the neediest first, to the lightest hosts. It returns the best minimum yield.
func naiveCutDrain(t *testing.T, p sched.Problem, leaving int) (most sched.Bytes, best float64) {
	sets := map[sched.Bytes][][]int{}
	for mask := range 1 << leaving {
		var set []int
		var bytes sched.Bytes
		for i := range leaving {
			if mask>>i&1 == 1 {
				set, bytes = append(set, i), bytes+p.VMs[i].Memory
			}
		}
		if bytes <= *p.Budget {
			sets[bytes], most = append(sets[bytes], set), max(most, bytes)
		}
	}
	for _, set := range sets[most] {
		after, load := p, map[string]sched.Cores{}
		after.VMs = slices.Clone(p.VMs)
		for _, v := range p.VMs {
			load[v.Host] += v.Need
		}
		slices.SortFunc(set, func(i, j int) int { return cmp.Compare(p.VMs[j].Need, p.VMs[i].Need) })
		for _, i := range set {
			v := &after.VMs[i]
			v.Host = slices.MinFunc(p.Hosts[1:], func(a, b sched.Host) int {
				return cmp.Compare((load[a.Name]+v.Need)/a.CPU, (load[b.Name]+v.Need)/b.CPU)
			}).Name
			load[v.Host] += v.Need
		}
		plan, err := sched.Evaluate(after)
		if err != nil {
			t.Fatal(err)
		}
		best = max(best, plan.MinYield)
	}
	return most, best
}

func bytesOff(plan sched.Plan, host string) (bytes sched.Bytes) {
	for _, m := range plan.Migrations {
		if m.From == host {
			bytes += m.Bytes
		}
	}
	return bytes
}

func TestADrainThatIsCutShortGetsTheBudgetAndKeepsTheYield(t *testing.T) {
	forSeeds(t, 100, 1, func(t *testing.T, r *rand.Rand) {
		p, leaving := cutDrain(r)
		most, best := naiveCutDrain(t, p, leaving)
		plan := solve(t, p)
		if off := bytesOff(plan, "h0"); off < most || plan.MinYield < best-0.015 {
			t.Errorf("%dGiB leave at a yield of %.3f, where %dGiB can at %.3f", off/GiB, plan.MinYield, most/GiB, best)
		}
	})
}

func TestAVMThatFindsNoRoomLeavesItsBudgetToOthers(t *testing.T) {
	p := sched.Problem{
		Budget: gib(32),
		Hosts:  []sched.Host{in(sched.Draining, host("h0", 8, 64)), host("h1", 8, 16), host("h2", 8, 16)},
		VMs: []sched.VM{
			{Name: "large", Need: 1, Memory: 32 * GiB, Host: "h0"},
			{Name: "a", Need: 1, Memory: 12 * GiB, Host: "h0"},
			{Name: "b", Need: 1, Memory: 12 * GiB, Host: "h0"},
			{Name: "c", Need: 1, Memory: 2 * GiB, Host: "h0"},
		},
	}
	for _, p := range []sched.Problem{p, padded(p)} {
		if plan := solve(t, p); bytesOff(plan, "h0") != 26*GiB {
			t.Errorf("a, b and c should leave:\n%s", transcript(plan))
		}
	}
}
