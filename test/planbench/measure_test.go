package main

import (
	"testing"

	"github.com/vcsched/vcsched/sched"
)

func TestHbalGetsItsBestPrefixWithinTheBudget(t *testing.T) {
	const output = `Initial score: 9.5
    1. a h1 => h2     4.1 a=f
    2. b h1 => h3     0.2 a=f
    3. c h1 => h2     0.1 a=f
`
	p := sched.Problem{Hosts: []sched.Host{{Name: "h1", CPU: 1, Memory: 8}, {Name: "h2", CPU: 1, Memory: 8}, {Name: "h3", CPU: 1, Memory: 8}}}
	for _, name := range []string{"a", "b", "c"} {
		p.VMs = append(p.VMs, sched.VM{Name: name, Need: 1, Memory: 2, Host: "h1"})
	}
	for budget, want := range map[sched.Bytes]float64{1: 1.0 / 3, 3: 0.5, 4: 1, 6: 1} {
		p.Budget = &budget
		if got, err := bestPrefix(p, output); err != nil || got != want {
			t.Errorf("budget %d: got %g, %v; want %g", budget, got, err, want)
		}
	}
}

func TestAMissedPlacementCountsAsZero(t *testing.T) {
	set := make([]instance, 3)
	set[0].Reference.Best, set[0].auto.MinYield = 0.5, 0.5
	set[1].Reference.Best = 0.5
	if got := meanShare(set, func(in instance) (float64, float64) { return in.auto.MinYield, in.Reference.Best }); got != 0.5 {
		t.Errorf("got %g, want 0.5", got)
	}
}
