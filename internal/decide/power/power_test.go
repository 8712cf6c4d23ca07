package power

import (
	"fmt"
	"math/bits"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/vcsched/vcsched/internal/decide/policy"
	"github.com/vcsched/vcsched/internal/property"
	"github.com/vcsched/vcsched/sched"
)

func host(name string) sched.Host { return sched.Host{Name: name, CPU: 10, Memory: 100} }

// cluster has a host h0, h1 and so on for each list of needs, and s0 and s1 in standby.
func cluster(needs ...[]float64) Cluster {
	c := Cluster{Settled: true, Standby: []sched.Host{host("s0"), host("s1")}}
	for h, list := range needs {
		name := fmt.Sprint("h", h)
		c.Hosts, c.MayRest = append(c.Hosts, host(name)), append(c.MayRest, name)
		for _, need := range list {
			c.VMs = append(c.VMs, sched.VM{Name: fmt.Sprint("vm", len(c.VMs)), Host: name, Need: sched.Cores(need), Memory: 10})
			c.Demands = append(c.Demands, policy.Demand{Fresh: sched.Cores(need)})
		}
	}
	return c
}

// firstAct runs a round each half minute for an hour, and tells of the first that decides anything.
func firstAct(t *testing.T, at func(now time.Duration) Cluster) string {
	var p Policy
	for now := time.Duration(0); now <= time.Hour; now += 30 * time.Second {
		d, err := p.Decide(t.Context(), now, Settings{policy.Defaults(), DefaultAfter, UsualBootTime}, at(now))
		if err != nil {
			t.Fatal(err)
		}
		if len(d.Wake)+len(d.Rest)+len(d.Moves) > 0 {
			return fmt.Sprintf("%v: wake %v, rest %v, %d moves", now, d.Wake, d.Rest, len(d.Moves))
		}
	}
	return "nothing"
}

func TestTheFirstAct(t *testing.T) {
	steady := func(c Cluster) func(time.Duration) Cluster { return func(time.Duration) Cluster { return c } }
	changed := func(change func(*Cluster)) func(time.Duration) Cluster {
		c := cluster([]float64{0.5, 0.5}, []float64{0.5})
		change(&c)
		return steady(c)
	}
	for name, test := range map[string]struct {
		at   func(time.Duration) Cluster
		want string
	}{
		"the cheapest spare host rests": {changed(func(*Cluster) {}), "30m0s: wake [], rest [h1], 1 moves"},
		"unless its VM is pinned":       {changed(func(c *Cluster) { c.VMs[2].Pinned = true }), "30m0s: wake [], rest [h0], 2 moves"},
		"not beyond the budget":         {changed(func(c *Cluster) { c.Budget = new(sched.Bytes(9)) }), "nothing"},
		"not into a cordoned host":      {changed(func(c *Cluster) { c.Hosts[0].State, c.MayRest = sched.Cordoned, []string{"h1"} }), "nothing"},
		"not while something waits":     {changed(func(c *Cluster) { c.Busy = true }), "nothing"},
		"not against a veto":            {changed(func(c *Cluster) { c.Allows = func([]string, []sched.Migration) bool { return false } }), "nothing"},
		"not without the memory":        {changed(func(c *Cluster) { c.VMs[0].Memory = 80 }), "nothing"},
		"a peak puts it off": {func(now time.Duration) Cluster {
			if now == 10*time.Minute {
				return cluster([]float64{1.5, 1.5}, []float64{1.5})
			}
			return cluster([]float64{0.5, 0.5}, []float64{0.5})
		}, "40m30s: wake [], rest [h1], 1 moves"},
		"a spike wakes nothing": {func(now time.Duration) Cluster {
			if now == 10*time.Minute {
				return cluster([]float64{8, 8})
			}
			return cluster([]float64{0.5, 0.5})
		}, "nothing"},
		"a step wakes as many as it needs": {steady(cluster([]float64{7, 7, 7})), "1m0s: wake [s0 s1], rest [], 0 moves"},
		"a starved VM wakes the host that can take it": {func(time.Duration) Cluster {
			c := cluster([]float64{6, 6}, nil, nil)
			c.VMs[0].Pinned, c.VMs[1].Allowed = true, []string{"h0", "s1"}
			return c
		}, "1m0s: wake [s1], rest [], 0 moves"},
		"a full host is relieved before it starves": {func(time.Duration) Cluster {
			c := cluster([]float64{4.9, 4.9}, nil)
			c.MayRest = nil
			return c
		}, "1m0s: wake [], rest [], 1 moves"},
	} {
		if got := firstAct(t, test.at); got != test.want {
			t.Errorf("%s: got %s, want %s", name, got, test.want)
		}
	}
}

func TestARisingNeedWakesAHostABootTimeBeforeItIsStarved(t *testing.T) {
	var last time.Duration
	const full = 16 * time.Minute
	firstAct(t, func(now time.Duration) Cluster {
		last = now
		need := 0.5 + 4.5*float64(now)/float64(full)
		return cluster([]float64{need, need})
	})
	if last > full-UsualBootTime {
		t.Errorf("the host is full at %v, and another is woken at %v", full, last)
	}
}

// Each host covers some of eight wants, and the shortfall counts those that none covers.
func TestFewestDoesAsWellAsAllAndWakesNoneInVain(t *testing.T) {
	shortfall := func(with []uint8) int {
		var covered uint8
		for _, wants := range with {
			covered |= wants
		}
		return 8 - bits.OnesCount8(covered)
	}
	property.Check(t, func(t *rapid.T) {
		hosts := rapid.SliceOfN(rapid.Uint8(), 0, 12).Draw(t, "hosts")
		picked := Fewest(hosts, shortfall)
		if shortfall(picked) != shortfall(hosts) {
			t.Fatalf("%v does worse than all", picked)
		}
		for i := range picked {
			if shortfall(slices.Delete(slices.Clone(picked), i, i+1)) == shortfall(picked) {
				t.Fatalf("%v would do without %v", picked, picked[i])
			}
		}
	})
}
