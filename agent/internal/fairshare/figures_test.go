package fairshare

import (
	"math"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// crowded fills 2, 4 or 8 cores one and a half times over, with steady guests of 1 to 4 vCPUs.
func crowded(t *testing.T, seed uint64) *sim.Host {
	random, cores := rand.New(rand.NewPCG(seed, 0)), float64(int(2)<<(seed%3))
	var guests []sim.Guest
	for total := 0.0; total < 1.5*cores; {
		vcpus := 1 + random.IntN(min(4, int(cores)))
		need := float64(vcpus) * between(random, 0.05, 1)
		guests, total = append(guests, sim.Guest{VCPUs: vcpus, Workload: sim.Steady(need)}), total+need
	}
	return newHost(t, sim.Config{CPU: cores}, guests...)
}

// trueYields waits for some time, and returns what each guest got of what it asked for.
func trueYields(host *sim.Host, span time.Duration) (yields []float64) {
	before := host.Guests()
	time.Sleep(span)
	for i, g := range host.Guests() {
		yields = append(yields, float64(g.Work-before[i].Work)/float64(g.Demand-before[i].Demand))
	}
	return yields
}

func TestObserveModeShowsARangeThatHoldsTheTrueYield(t *testing.T) {
	var shown, held, estimates int
	for seed := range uint64(30) {
		synctest.Test(t, func(t *testing.T) {
			r := run(t, crowded(t, seed), Config{}, &pb.Assignment{Mode: pb.Mode_MODE_OBSERVE})
			time.Sleep(25 * time.Second)
			yields := trueYields(r.sim, 5*time.Second)
			for i, vm := range r.report().Vms {
				if math.Abs(vm.Use-vm.Need*vm.Yield) > 1e-9 {
					t.Errorf("seed %d: %s needs %.2f and uses %.2f, at a yield of %.2f", seed, vm.Name, vm.Need, vm.Use, vm.Yield)
				}
				least, most := vm.Yield, vm.Yield
				if vm.NeedAtMost > 0 {
					least, most, estimates = vm.Use/vm.NeedAtMost, 1, estimates+1
				}
				if shown++; yields[i] >= least-0.02 && yields[i] <= most+0.02 {
					held++
				}
			}
		})
	}
	t.Logf("%d of %d true yields are as shown, and %d are shown as a range", held, shown, estimates)
	if held*100 < shown*95 || estimates == shown {
		t.Error("too few are right, or none is measured")
	}
}

func TestAPreviewedGainOrLossComesTrue(t *testing.T) {
	skipUnderTheRaceDetector(t)
	var promised, kept int
	for seed := range uint64(36) {
		synctest.Test(t, func(t *testing.T) {
			sharing := []pb.Sharing{pb.Sharing_SHARING_PROTECTIVE, pb.Sharing_SHARING_EQUAL}[seed/3%2]
			r := run(t, crowded(t, seed), Config{}, &pb.Assignment{Mode: pb.Mode_MODE_OBSERVE, Sharing: sharing})
			plain, preview := trueYields(r.sim, 20*time.Second), r.report().Vms
			r.Assign(&pb.Assignment{Mode: pb.Mode_MODE_CAPS, Sharing: sharing}, time.Time{})
			time.Sleep(30 * time.Second)
			for i, capped := range trueYields(r.sim, time.Minute) {
				if shift := (preview[i].Allocation - preview[i].PlainAllocation) / preview[i].LatestNeed; math.Abs(shift) >= 0.05 && preview[i].NeedAtMost == 0 {
					if promised++; (capped-plain[i])*shift > 0 {
						kept++
					}
				}
			}
		})
	}
	t.Logf("%d of %d previewed changes come true", kept, promised)
	if promised == 0 || kept*100 < promised*90 {
		t.Error("too few")
	}
}

func TestNoGuessThatAProbeWillCorrectReachesPlacement(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := run(t, newHost(t, sim.Config{CPU: 1}, steady(0.6, 0.7)...), Config{}, &pb.Assignment{Mode: pb.Mode_MODE_CAPS})
		time.Sleep(1500 * time.Millisecond)
		if vm := r.report().Vms[0]; !vm.NeedAwaited || vm.SmoothedNeed > 0.6 {
			t.Errorf("before its first probe: %v", vm)
		}
		r.Assign(&pb.Assignment{Mode: pb.Mode_MODE_OBSERVE}, time.Time{})
		time.Sleep(2 * time.Minute)
		r.Assign(&pb.Assignment{Mode: pb.Mode_MODE_CAPS}, time.Time{})
		time.Sleep(20 * time.Second)
		r.wantSmoothedNeeds(0.6, 0.7)
	})
}

func TestGuestsThatNearlyFillAHostAreNotShownAsStarved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := sim.Guest{VCPUs: 4, Workload: sim.Steady(1.267)}
		r := run(t, newHost(t, sim.Config{CPU: 4}, g, g, g), Config{}, protective(nil))
		time.Sleep(20 * time.Second)
		for range 60 {
			time.Sleep(time.Second)
			for _, vm := range r.report().Vms {
				if vm.Yield < 0.97 {
					t.Fatalf("%s has all that it needs, and is shown with a yield of %.2f", vm.Name, vm.Yield)
				}
			}
		}
	})
}
