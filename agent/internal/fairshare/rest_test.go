package fairshare

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/decide/policy"
	"github.com/vcsched/vcsched/internal/stats"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// piled has twelve steady VMs on two of four hosts, or forty that are spread over all.
func piled(seed uint64) (p sched.Problem) {
	random, vms, used, cores, least := rand.New(rand.NewPCG(seed, 0)), 12, 2, sched.Cores(4), 0.5
	if seed%2 == 1 {
		vms, used, cores, least = 40, 4, 14, 0.05
	}
	for h := range 4 {
		p.Hosts = append(p.Hosts, sched.Host{Name: fmt.Sprint(h), CPU: cores, Memory: 64 << 30})
	}
	for i := range vms {
		p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("v", i), Need: sched.Cores(between(random, least, 3)), Memory: 1 << 30, Host: fmt.Sprint(i % used)})
	}
	p.MinGain = policy.Defaults().MinGain
	return p
}

// runLive has the policy place VMs by the needs that loops measure. It leaves their last hosts in the problem, and counts the moves.
func runLive(t *testing.T, truth sched.Problem, settings policy.Settings, round, length time.Duration) (moves int) {
	rigs, moved := map[string]*rig{}, map[string]time.Time{}
	for _, h := range truth.Hosts {
		assignment := &pb.Assignment{Mode: pb.Mode_MODE_FULL, Smoothing: durationpb.New(settings.Smoothing)}
		rigs[h.Name] = run(t, sim.New(sim.Config{CPU: float64(h.CPU)}), Config{}, assignment)
	}
	start := func(vm sched.VM) {
		if _, err := rigs[vm.Host].sim.Start(sim.Guest{Name: vm.Name, UUID: vm.Name, Workload: sim.Steady(float64(vm.Need))}); err != nil {
			t.Fatal(err)
		}
	}
	for _, vm := range truth.VMs {
		start(vm)
	}
	index := func(name string) int {
		return slices.IndexFunc(truth.VMs, func(vm sched.VM) bool { return vm.Name == name })
	}
	var decider policy.Policy
	for began := time.Now(); time.Since(began) < length; {
		time.Sleep(round)
		seen, demands := truth, make([]policy.Demand, len(truth.VMs))
		seen.VMs = slices.Clone(truth.VMs)
		for _, r := range rigs {
			for _, vm := range r.report().Vms {
				i := index(vm.Name)
				seen.VMs[i].Need, seen.VMs[i].Weight = sched.Cores(vm.SmoothedNeed), vm.PlainWeight
				demands[i] = policy.Demand{
					Fresh: sched.Cores(vm.LatestNeed), Deviation: sched.Cores(vm.NeedDeviation), Awaited: vm.NeedAwaited, Cooling: time.Since(moved[vm.Name]) < settings.Cooldown,
				}
			}
		}
		decision, err := decider.Decide(t.Context(), time.Since(began), settings, seen, demands)
		if err != nil {
			t.Fatal(err)
		}
		if decision.Wait != nil {
			continue
		}
		for _, move := range decision.Plan.Migrations {
			from, vm := rigs[move.From], &truth.VMs[index(move.VM)]
			_ = rigs[move.To].Import(vm.Name, from.Export(vm.Name))
			guests := from.sim.Guests()
			_ = from.sim.Destroy(t.Context(), guests[slices.IndexFunc(guests, func(g sim.Truth) bool { return g.Name == vm.Name })].ID)
			vm.Host, moved[vm.Name], moves = move.To, time.Now(), moves+1
			start(*vm)
		}
	}
	return moves
}

func TestSteadyNeedsReachThePlanAndRest(t *testing.T) {
	skipUnderTheRaceDetector(t)
	seeds := uint64(4)
	if os.Getenv("NEEDS_TABLE") != "" {
		seeds = 20
	}
	dev := policy.Defaults()
	dev.Smoothing, dev.HoldTime, dev.Cooldown = 2*time.Second, time.Second, 4*time.Second
	for name, c := range map[string]struct {
		settings      policy.Settings
		round, length time.Duration
	}{"dev": {dev, 2 * time.Second, time.Minute}, "defaults": {policy.Defaults(), 10 * time.Second, 4 * time.Minute}} {
		var reached []float64
		var made, planned, over int
		for seed := range seeds {
			truth := piled(seed)
			plan, err := sched.Solve(t.Context(), truth, sched.Auto)
			if err != nil {
				t.Fatal(err)
			}
			var moves int
			synctest.Test(t, func(t *testing.T) { moves = runLive(t, truth, c.settings, c.round, c.length) })
			ended, _ := sched.Evaluate(truth)
			reached, made, planned = append(reached, ended.MinYield/plan.MinYield), made+moves, planned+len(plan.Migrations)
			if moves > 2*len(plan.Migrations)+2 {
				over++
			}
		}
		t.Logf("%s: %.3f of the plan's least yield, at worst %.3f, in %d moves for its %d; %d of %d make over twice as many plus 2",
			name, stats.Mean(reached), slices.Min(reached), made, planned, over, seeds)
		if stats.Mean(reached) < 0.97 || made > 2*planned+4*int(seeds) {
			t.Error("that is too far from the plan")
		}
	}
}
