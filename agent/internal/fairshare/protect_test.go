package fairshare

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/agent/internal/fairshare/steer"
	"github.com/vcsched/vcsched/internal/stats"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

func protective(vms map[string]*pb.VMAssignment) *pb.Assignment {
	return &pb.Assignment{Mode: pb.Mode_MODE_CAPS, Sharing: pb.Sharing_SHARING_PROTECTIVE, Vms: vms}
}

func first(vm *pb.VMAssignment) map[string]*pb.VMAssignment {
	return map[string]*pb.VMAssignment{"g0": vm}
}

var asService = first(&pb.VMAssignment{Class: pb.Class_CLASS_SERVICE})

func server(request time.Duration, phases ...sim.Phase) sim.Guest {
	return sim.Guest{VCPUs: 1, Workload: sim.Workload{Phases: phases, Request: request, Backlog: time.Minute}}
}

// onOneCore runs a test where weights count, and where credit ignores them as it does in the lab.
func onOneCore(t *testing.T, test func(t *testing.T, start func(*pb.Assignment, ...sim.Guest) *rig)) {
	for _, scheduler := range []string{"credit2", "credit"} {
		t.Run(scheduler, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				test(t, func(assignment *pb.Assignment, guests ...sim.Guest) *rig {
					for i := range guests {
						guests[i].Config.Affinity = []int{1}
					}
					dom0 := sim.Guest{Config: xenctl.Config{Affinity: []int{0}}}
					return run(t, newHost(t, sim.Config{CPU: 2, Scheduler: scheduler, Dom0: dom0}, guests...), Config{}, assignment)
				})
			})
		})
	}
}

func latencies(answers []sim.Answer) (all []time.Duration) {
	for _, a := range answers {
		if a.Refused {
			a.Latency = time.Hour
		}
		all = append(all, a.Latency)
	}
	return all
}

// randomMix has servers, light guests and hogs, with some weights of the operator's.
func randomMix(random *rand.Rand, cores int) (guests []sim.Guest) {
	for range cores + random.IntN(2*cores) + 1 {
		guests = append(guests, sim.Guest{Workload: sim.Steady(between(random, 0.7, 1) * float64(1+random.IntN(min(cores, 2))))})
	}
	for range 1 + random.IntN(cores+1) {
		guests = append(guests, server(seconds(between(random, 0.005, 0.04)), sim.Phase{Need: between(random, 0.02, 0.3)}))
	}
	for range random.IntN(3) {
		guests = append(guests, sim.Guest{Workload: sim.Steady(between(random, 0.02, 0.3)).WithBacklog(seconds(0.1 + 10*float64(random.IntN(2))))})
	}
	for i := range guests {
		if random.IntN(5) == 0 {
			guests[i].Params.Weight = uint16(128 << random.IntN(3))
		}
	}
	return guests
}

// Each mix runs under plain Xen and under the loop, with the same requests at the same times.
func TestAGuestThatPlainXenSatisfiesStaysSatisfied(t *testing.T) {
	skipUnderTheRaceDetector(t)
	judged, everCapped := 0, 0
	for seed := range uint64(40) {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			cores := 1 + random.IntN(4)
			guests, config := randomMix(random, cores), sim.Config{CPU: float64(cores), Scheduler: []string{"credit2", "credit"}[seed%2]}
			plain, r := newHost(t, config, guests...), run(t, newHost(t, config, guests...), Config{}, protective(nil))
			capped, busy := map[int]bool{}, make([]int, len(guests))
			const samples = 1200
			for range samples {
				time.Sleep(100 * time.Millisecond)
				for i, g := range r.sim.Guests() {
					capped[i] = capped[i] || g.Params.Cap != xenctl.NoCap
				}
				for i, g := range plain.Guests() {
					if vcpus, _ := plain.VCPUs(t.Context(), g.ID); !vcpus[0].Blocked {
						busy[i]++
					}
				}
			}
			for i, g := range r.sim.Guests() {
				if busy[i] > samples*9/10 { // plain Xen does not satisfy it, or only just
					continue
				}
				judged++
				if capped[i] {
					everCapped++
				}
				if g.Work < plain.Guests()[i].Work*98/100 {
					t.Errorf("seed %d: %s did %v of work, against %v under plain Xen", seed, g.Name, g.Work, plain.Guests()[i].Work)
				}
				ours, theirs := latencies(r.sim.Answers(g.ID)), latencies(plain.Answers(g.ID))
				slower := 1.1
				if busy[i] > samples*8/10 { // it can be taken for batch work for a second
					slower = 2.5
				}
				for _, share := range []float64{0.5, 0.99} {
					if got, had := stats.Quantile(ours, share), stats.Quantile(theirs, share); got.Seconds() > slower*had.Seconds() {
						t.Errorf("seed %d: quantile %v of %s is %v, against %v under plain Xen", seed, share, g.Name, got, had)
					}
				}
			}
		})
	}
	// One that needs nearly all of its plain share may be capped in a long burst.
	if judged < 80 || everCapped > judged/20 {
		t.Errorf("%d guests were judged, and %d of them were capped", judged, everCapped)
	}
}

func TestTheOthersShareTheRestAtOneYield(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := run(t, newHost(t, sim.Config{CPU: 1}, steady(0.1, 0.45, 1, 1)...), Config{}, protective(nil))
		time.Sleep(20 * time.Second)
		r.wantRates(0.1, 0.165, 0.367, 0.367)
		r.Assign(protective(first(&pb.VMAssignment{Class: pb.Class_CLASS_BATCH})), time.Time{})
		time.Sleep(20 * time.Second)
		r.wantRates(0.039, 0.176, 0.392, 0.392)
		r.Assign(protective(map[string]*pb.VMAssignment{"g1": {StatedNeed: 0.2}}), time.Time{})
		time.Sleep(20 * time.Second)
		r.wantRates(0.1, 0.2, 0.35, 0.35)
		r.Assign(protective(map[string]*pb.VMAssignment{"g1": {StatedNeed: 0.2}, "g2": {Priority: 3}}), time.Time{})
		time.Sleep(20 * time.Second)
		r.wantRates(0.1, 0.2, 0.525, 0.175)
	})
}

func TestAServerRecoversFromASurgeAsUnderPlainXen(t *testing.T) {
	for _, surge := range []time.Duration{30 * time.Second, 3 * time.Minute} {
		onOneCore(t, func(t *testing.T, start func(*pb.Assignment, ...sim.Guest) *rig) {
			web := server(20*time.Millisecond, sim.Phase{Need: 0.18, For: 40 * time.Second}, sim.Phase{Need: 0.54, For: surge}, sim.Phase{Need: 0.18})
			rigs := []*rig{start(nil, append(steady(1, 0.6), web)...), start(protective(nil), append(steady(1, 0.6), web)...)}
			time.Sleep(40*time.Second + surge)
			var recovered [2]time.Duration
			for began := time.Now(); slices.Contains(recovered[:], 0) && time.Since(began) < time.Hour; {
				time.Sleep(100 * time.Millisecond)
				for i, r := range rigs {
					if recovered[i] == 0 && r.sim.Guests()[2].Backlog == 0 {
						recovered[i] = time.Since(began)
					}
				}
			}
			if recovered[0] < 10*time.Second || recovered[1] == 0 || recovered[1] > recovered[0]+5*time.Second {
				t.Errorf("after a surge of %v it recovers in %v, and in %v under plain Xen", surge, recovered[1], recovered[0])
			}
			time.Sleep(10 * time.Second)
			if vm := rigs[1].report().Vms[2]; !vm.Protected || vm.Cap != 0 {
				t.Errorf("after a surge of %v it is left as %v", surge, vm)
			}
		})
	}
}

func TestAServiceIsServedBeyondItsPlainShare(t *testing.T) {
	onOneCore(t, func(t *testing.T, start func(*pb.Assignment, ...sim.Guest) *rig) {
		guests := append([]sim.Guest{server(30*time.Millisecond, sim.Phase{Need: 0.55})}, steady(1, 1)...)
		plain, r := start(nil, guests...), start(protective(asService), guests...)
		time.Sleep(2 * time.Minute)
		if ours, theirs := slices.Max(latencies(r.sim.Answers(1))), slices.Max(latencies(plain.sim.Answers(1))); ours > 2*time.Second || theirs < 30*time.Second {
			t.Errorf("the slowest answer takes %v, and %v under plain Xen", ours, theirs)
		}
		_ = r.sim.SetWorkload(1, sim.Steady(1))
		time.Sleep(5 * time.Second)
		before := r.sim.Guests()
		time.Sleep(time.Minute)
		for i, g := range r.sim.Guests() {
			if rate, least := (g.Work - before[i].Work).Minutes(), []float64{0.8, 0.05, 0.05}[i]; rate < least {
				t.Errorf("beside a service that wants everything, %s gets %.3f", g.Name, rate)
			}
		}
	})
}

// Neighbours that have rested have grace, so they are still protected when they turn busy.
func TestServicesAndGuaranteesComeBeforeNeighboursThatSurge(t *testing.T) {
	skipUnderTheRaceDetector(t)
	for seed := range uint64(24) {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			cores, need := 1+random.IntN(3), between(random, 0.3, 0.6)
			guests := []sim.Guest{server(20*time.Millisecond, sim.Phase{Need: need})}
			for range 2*cores + random.IntN(2*cores) {
				rest := sim.Phase{Need: 0.01, For: seconds(between(random, 2, 30))}
				work := sim.Phase{Need: between(random, 0.6, 1), For: seconds(between(random, 10, 90))}
				guests = append(guests, sim.Guest{Workload: sim.Workload{Repeat: true, Phases: []sim.Phase{rest, work}}})
			}
			config := sim.Config{CPU: float64(cores), Scheduler: []string{"credit2", "credit"}[seed%2]}
			if pinned := seed/2%2 == 1; pinned {
				config.CPU, config.Dom0.Config.Affinity = 2*config.CPU, []int{cores}
				for i := range guests {
					guests[i].Config.Affinity = []int{0, 1, 2}[:cores]
				}
			}
			owed := []map[string]*pb.VMAssignment{asService, first(&pb.VMAssignment{Guarantee: 1.3 * need})}[seed/4%2]
			r := run(t, newHost(t, config, guests...), Config{}, protective(owed))
			time.Sleep(2 * time.Minute)
			if slowest := slices.Max(latencies(r.sim.Answers(1))); slowest > 3*time.Second {
				t.Errorf("seed %d: the slowest answer takes %v", seed, slowest)
			}
		})
	}
}

func TestAServiceThatIsBehindHasItsNeighboursHeldBack(t *testing.T) {
	onOneCore(t, func(t *testing.T, start func(*pb.Assignment, ...sim.Guest) *rig) {
		r := start(protective(asService), steady(0.01, 0.01, 0.01)...)
		time.Sleep(time.Minute)
		for _, id := range []xenctl.DomainID{2, 3, 1} {
			_ = r.sim.SetWorkload(id, sim.Steady(1))
			time.Sleep(1500 * time.Millisecond)
		}
		time.Sleep(3 * time.Second)
		const samples = 1800
		free := 0
		for range samples {
			time.Sleep(100 * time.Millisecond)
			if guests := r.sim.Guests(); slices.ContainsFunc(guests[1:], func(g sim.Truth) bool { return g.Params.Cap == xenctl.NoCap || g.Params.Cap > 25 }) {
				free++
			}
		}
		if free > samples/10 {
			t.Errorf("a neighbour runs free in %d of %d samples", free, samples)
		}
	})
}

func TestAGuaranteeIsNoLicenceToSurge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := run(t, newHost(t, sim.Config{CPU: 1}, steady(0.01, 1, 1)...), Config{}, protective(first(&pb.VMAssignment{Guarantee: 0.5})))
		time.Sleep(time.Minute)
		_ = r.sim.SetWorkload(1, sim.Steady(1))
		time.Sleep(10 * time.Second)
		r.wantRates(0.5, 0.25, 0.25)
	})
}

func TestAServerThatArrivesBehindIsLeftToCatchUp(t *testing.T) {
	onOneCore(t, func(t *testing.T, start func(*pb.Assignment, ...sim.Guest) *rig) {
		web := server(20*time.Millisecond, sim.Phase{Need: 0.9, For: 2 * time.Second}, sim.Phase{Need: 0.1})
		r := start(protective(nil), append(steady(1, 1), web)...)
		for range 300 {
			time.Sleep(100 * time.Millisecond)
			if g := r.sim.Guests()[2]; g.Params.Cap != xenctl.NoCap {
				t.Fatalf("it is capped at %d%%, with %v of work queued", g.Params.Cap, g.Backlog)
			}
		}
	})
}

func TestPosingAsAServerGainsNothing(t *testing.T) {
	skipUnderTheRaceDetector(t)
	for _, cycle := range [][2]float64{{0.2, 0.05}, {0.5, 0.5}, {0.8, 0.3}, {2, 1}, {5, 0.3}, {5, 5}, {20, 3}} {
		onOneCore(t, func(t *testing.T, start func(*pb.Assignment, ...sim.Guest) *rig) {
			poser := sim.Guest{Workload: sim.Workload{Repeat: true, Phases: []sim.Phase{{Need: 1, For: seconds(cycle[0])}, {For: seconds(cycle[1])}}}}
			r := start(protective(nil), append(steady(1, 1), poser)...)
			time.Sleep(5 * time.Minute)
			if rate := r.sim.Guests()[2].Work.Minutes() / 5; rate > 1.05/3 {
				t.Errorf("a guest that works for %v s and rests for %v s gets %.3f cores", cycle[0], cycle[1], rate)
			}
		})
	}
}

func TestAGuaranteeHoldsWhateverTheEstimate(t *testing.T) {
	for _, assignment := range []func(map[string]*pb.VMAssignment) *pb.Assignment{assign, protective} {
		synctest.Test(t, func(t *testing.T) {
			guests := append(steady(0.01, 1, 0.6), server(30*time.Millisecond, sim.Phase{Need: 0.1}))
			r := run(t, newHost(t, sim.Config{CPU: 1}, guests...), Config{}, assignment(first(&pb.VMAssignment{Guarantee: 0.5})))
			for range 10 {
				time.Sleep(7 * time.Second)
				_ = r.sim.SetWorkload(1, sim.Steady(1))
				for range 8 {
					before := r.sim.Guests()[0].Work
					time.Sleep(500 * time.Millisecond)
					// A server that wakes runs for a moment, whatever the weights.
					if rate := (r.sim.Guests()[0].Work - before).Seconds() / 0.5; rate < 0.47 {
						t.Fatalf("with a guarantee of 0.5 it gets %.2f, at %+v", rate, r.sim.Guests()[0].Params)
					}
				}
				_ = r.sim.SetWorkload(1, sim.Steady(0.01))
			}
		})
	}
}

// For its first minute, a guest is probed every second.
func TestBusyGuestsRunSteadily(t *testing.T) {
	skipUnderTheRaceDetector(t)
	for _, assignment := range []*pb.Assignment{capsMode, protective(nil)} {
		for name, c := range map[string]struct {
			cores  float64
			guests []sim.Guest
		}{
			"three on a core":       {1, steady(1, 1, 1)},
			"two on all four cores": {4, steady(4, 4)},
			"with a light guest":    {4, steady(4, 4, 0.3)},
			"many":                  {4, steady(1, 1, 1, 1, 1, 1, 2, 2)},
		} {
			if name == "with a light guest" && assignment == capsMode {
				continue // it is starved, and so probed
			}
			if steadiness := record(t, c.cores, c.guests, assignment, 3*time.Minute).From(time.Minute).Steadiness(); steadiness < 0.95 {
				t.Errorf("%s, %v: only %.2f of the seconds are steady", name, assignment.Sharing, steadiness)
			}
		}
	}
}

func TestWaitingForADeviceModelIsNoStarvation(t *testing.T) {
	for name, assignment := range map[string]*pb.Assignment{"observe": nil, "equal": capsMode, "protective": protective(nil)} {
		for _, neighbours := range [][]sim.Guest{nil, steady(1, 1)} {
			t.Run(fmt.Sprint(name, len(neighbours)), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					hvm := sim.Guest{Workload: sim.Workload{Phases: []sim.Phase{{Need: 0.05}}, DeviceWait: 1}}
					r := run(t, newHost(t, sim.Config{CPU: 1}, append([]sim.Guest{hvm}, neighbours...)...), Config{}, assignment)
					time.Sleep(time.Minute)
					if vm := r.report().Vms[0]; vm.Need > 0.07 || vm.SmoothedNeed > 0.1 || vm.Starvation > 0 {
						t.Errorf("it is reported as %v", vm)
					}
				})
			})
		}
	}
}

func TestServiceDomainsArePartOfTheHost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		driver := sim.Guest{Workload: sim.Steady(0.4), Service: xenctl.DriverDomain}
		r := run(t, newHost(t, sim.Config{CPU: 1}, append(steady(1, 0.5), driver)...), Config{}, capsMode)
		time.Sleep(20 * time.Second)
		r.wantRates(0.4, 0.2, 0.4)
		if params, cores := r.sim.Guests()[2].Params, r.report().Load.Cpu; params.Cap != xenctl.NoCap || params.Weight < steer.WholeWeight-markBase || !steer.Near(cores, 0.6, 0.03) {
			t.Errorf("it has %+v, and leaves %.2f cores", params, cores)
		}
	})
}

// lateXL is an xl back end whose first answers fail.
type lateXL struct {
	xenctl.Hypervisor
	from time.Time
}

func (x lateXL) Host(ctx context.Context) (xenctl.Host, error) {
	if time.Now().Before(x.from) {
		return xenctl.Host{}, errors.New("xl info failed")
	}
	host, err := x.Hypervisor.Host(ctx)
	host.Backend = xenctl.BackendXL
	return host, err
}

func TestAFailedFirstReadStillPicksTheSlowPeriod(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host := newHost(t, sim.Config{}, steady(0.1)...)
		r := run(t, host, Config{CPU: lateXL{host, time.Now().Add(2 * time.Second)}}, nil)
		time.Sleep(time.Second)
		if problems := r.problems.List(); len(problems) != 1 {
			t.Errorf("problems %q", problems)
		}
		time.Sleep(time.Minute)
		if reads, problems := host.Calls().Reads, r.report().Problems; reads > 100 || len(problems) > 0 {
			t.Errorf("%d reads in a minute, and problems %q", reads, problems)
		}
	})
}

// No probe can show the need of a guest whose protected neighbours leave it less. To take it for CPU-bound would set the planner moving VMs.
func TestAHemmedInGuestKeepsTheNeedThatItShowed(t *testing.T) {
	for _, scheduler := range []string{"credit2", "credit"} {
		synctest.Test(t, func(t *testing.T) {
			late := func(need float64) sim.Guest {
				return sim.Guest{Workload: sim.Workload{Phases: []sim.Phase{{Need: 0.01, For: 20 * time.Second}, {Need: need, For: time.Hour}}}}
			}
			r := run(t, newHost(t, sim.Config{CPU: 2, Scheduler: scheduler}, sim.Guest{Workload: sim.Steady(1.4)}, late(0.45), late(0.45)), Config{}, protective(nil))
			time.Sleep(20 * time.Second)
			for second := range 300 {
				time.Sleep(time.Second)
				if need := r.report().Vms[0].Need; need < 1.2 || need > 1.6 {
					t.Fatalf("under %s, after %d s a need of 1.4 is taken for %.2f", scheduler, second, need)
				}
			}
		})
	}
}
