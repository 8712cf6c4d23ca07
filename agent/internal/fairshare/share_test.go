package fairshare

import (
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

func assign(vms map[string]*pb.VMAssignment) *pb.Assignment {
	return &pb.Assignment{Mode: pb.Mode_MODE_CAPS, Sharing: pb.Sharing_SHARING_EQUAL, Vms: vms}
}

func TestGuestsGetTheirShares(t *testing.T) {
	pinned := func(need float64, cpus ...int) sim.Guest {
		return sim.Guest{Workload: sim.Steady(need), Config: xenctl.Config{Affinity: cpus}}
	}
	inPool := func(need float64, pool uint32) sim.Guest { return sim.Guest{Workload: sim.Steady(need), Pool: pool} }
	for name, c := range map[string]struct {
		host       sim.Config
		guests     []sim.Guest
		assignment *pb.Assignment
		want       []float64
	}{
		"room for all":   {sim.Config{CPU: 4}, steady(1, 0.3, 2), capsMode, []float64{1, 0.3, 2}},
		"one yield":      {sim.Config{CPU: 2}, steady(1, 0.6, 0.4, 2), capsMode, []float64{0.5, 0.3, 0.2, 1}},
		"strict":         {sim.Config{CPU: 2}, steady(1, 0.6, 0.4, 2), &pb.Assignment{Mode: pb.Mode_MODE_FULL, Sharing: pb.Sharing_SHARING_EQUAL, Strict: true}, []float64{0.5, 0.3, 0.2, 1}},
		"dom0 first":     {sim.Config{CPU: 2, Dom0: sim.Guest{Workload: sim.Steady(0.8)}}, steady(1, 1, 0.4), capsMode, []float64{0.5, 0.5, 0.2}},
		"priority":       {sim.Config{CPU: 1}, steady(1, 1), assign(map[string]*pb.VMAssignment{"g0": {Priority: 3}}), []float64{0.75, 0.25}},
		"guarantee":      {sim.Config{CPU: 1}, steady(1, 1, 1), assign(map[string]*pb.VMAssignment{"g0": {Guarantee: 0.6}}), []float64{0.6, 0.2, 0.2}},
		"stated need":    {sim.Config{CPU: 1}, steady(1, 1), assign(map[string]*pb.VMAssignment{"g0": {StatedNeed: 0.25}}), []float64{0.2, 0.8}},
		"job":            {sim.Config{CPU: 4}, steady(0.8, 1), assign(map[string]*pb.VMAssignment{"g0": {JobYield: 0.5}}), []float64{0.4, 1}},
		"job in a crowd": {sim.Config{CPU: 1}, steady(1, 1), assign(map[string]*pb.VMAssignment{"g0": {JobYield: 0.3}}), []float64{0.3, 0.7}},
		"ignored":        {sim.Config{CPU: 1}, steady(1, 1), assign(map[string]*pb.VMAssignment{"g0": {Ignored: true}}), []float64{0.5, 0.5}},
		"operator's cap": {
			sim.Config{CPU: 1}, append(steady(1), sim.Guest{Workload: sim.Steady(1), Params: xenctl.Params{Cap: 25}}), capsMode, []float64{0.8, 0.2},
		},
		"pinned": {sim.Config{CPU: 4}, []sim.Guest{pinned(1, 1), pinned(0.5, 1), pinned(2)}, capsMode, []float64{0.667, 0.333, 2}},
		"pools": {
			sim.Config{Pools: []xenctl.Pool{
				{Scheduler: "credit", CPUs: []int{0}}, {ID: 1, Scheduler: "credit2", CPUs: []int{1}}, {ID: 2, Scheduler: "null", CPUs: []int{2}},
			}},
			[]sim.Guest{inPool(1, 0), inPool(0.5, 0), inPool(0.7, 1), inPool(1, 2)}, capsMode, []float64{0.667, 0.333, 0.7, 1},
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := run(t, newHost(t, c.host, c.guests...), Config{}, c.assignment)
				time.Sleep(20 * time.Second)
				r.wantRates(c.want...)
				if problems := r.report().Problems; len(problems) > 0 {
					t.Error(problems)
				}
			})
		})
	}
}

func TestNeedsAreFoundOnAPiledHost(t *testing.T) {
	needs := []float64{0.2, 1, 0.5, 1.6, 0.9, 0.35, 2, 0.7, 0.05, 1.2, 0.6, 3}
	for _, cores := range []float64{3, 4, 6} {
		synctest.Test(t, func(t *testing.T) {
			r := run(t, newHost(t, sim.Config{CPU: cores}, steady(needs...)...), Config{}, capsMode)
			time.Sleep(10 * time.Second)
			r.wantSmoothedNeeds(needs...)
		})
	}
}
