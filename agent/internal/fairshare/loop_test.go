package fairshare

import (
	"context"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/monitor"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

func TestNoNeedlessWrites(t *testing.T) {
	stated := map[string]*pb.VMAssignment{"g0": {StatedNeed: 1}, "g1": {StatedNeed: 0.5}, "g2": {StatedNeed: 0.9}}
	for name, c := range map[string]struct {
		cores      float64
		assignment *pb.Assignment
	}{"room for all": {4, capsMode}, "stated needs": {1, assign(stated)}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := run(t, newHost(t, sim.Config{CPU: c.cores}, steady(1, 0.5, 0.9)...), Config{}, c.assignment)
				time.Sleep(10 * time.Second)
				before := r.sim.Calls().Writes
				time.Sleep(time.Minute)
				if writes := r.sim.Calls().Writes - before; writes > 60 {
					t.Errorf("%d writes in a minute of steady needs", writes)
				}
			})
		})
	}
}

func TestCapsOnlyUnderContentionOrStrict(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := run(t, newHost(t, sim.Config{CPU: 4}, steady(0.5, 0)...), Config{}, capsMode)
		time.Sleep(5 * time.Second)
		if vms := r.report().Vms; vms[0].Cap != 0 || vms[1].Cap != 0 || vms[0].Weight <= vms[1].Weight {
			t.Errorf("with room for all: %v", vms)
		}
		r.Assign(&pb.Assignment{Mode: pb.Mode_MODE_CAPS, Sharing: pb.Sharing_SHARING_EQUAL, Strict: true}, time.Time{})
		time.Sleep(5 * time.Second)
		if vms := r.report().Vms; vms[0].Cap < 45 || vms[0].Cap > 55 || vms[1].Cap != 1 {
			t.Errorf("under strict: %v", vms)
		}
		// The lowest cap must not lock a guest in.
		_ = r.sim.SetWorkload(2, sim.Steady(0.8))
		time.Sleep(3 * time.Second)
		r.wantRates(0.5, 0.8)
	})
}

func TestStoppedGuestsLeaveTheirShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := run(t, newHost(t, sim.Config{CPU: 1}, steady(1, 1, 1)...), Config{}, capsMode)
		time.Sleep(10 * time.Second)
		_ = r.sim.Pause(t.Context(), 2)
		_ = r.sim.Shutdown(t.Context(), 3)
		time.Sleep(2 * time.Second)
		r.wantRates(1, 0)
		if vm := r.report().Vms[1]; vm.State != pb.VMState_VM_STATE_PAUSED || vm.Need != 0 || vm.SmoothedNeed < 0.9 {
			t.Errorf("the paused guest is reported as %v", vm)
		}
	})
}

func TestEstimateOutlastsAReboot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := run(t, newHost(t, sim.Config{}, steady(0.7)...), Config{}, capsMode)
		time.Sleep(2 * time.Minute)
		_ = r.sim.SetWorkload(1, sim.Steady(0))
		_ = r.sim.Reboot(1)
		time.Sleep(4 * time.Second)
		if vm := r.report().Vms[0]; vm.Need > 0.05 || vm.SmoothedNeed < 0.65 {
			t.Errorf("after the reboot: %v", vm)
		}
	})
}

func TestCapacityLeavesOutDom0(t *testing.T) {
	own := sim.Guest{Workload: sim.Steady(0.5), Config: xenctl.Config{Affinity: []int{0}}}
	away := sim.Guest{Config: xenctl.Config{Affinity: []int{1, 2, 3}}}
	for name, c := range map[string]struct {
		host  sim.Config
		guest sim.Guest
		want  float64
	}{
		"dom0 floats":          {sim.Config{Dom0: sim.Guest{Workload: sim.Steady(0.5)}}, away, 3.5},
		"dom0 has its own CPU": {sim.Config{Dom0: own}, away, 3},
		"a guest shares it":    {sim.Config{Dom0: own}, sim.Guest{}, 3.5},
		"sibling threads":      {sim.Config{CPU: 8, ThreadsPerCore: 2}, sim.Guest{}, 5},
		"part of a core":       {sim.Config{CPU: 2.25}, sim.Guest{}, 2.25},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := run(t, newHost(t, c.host, c.guest), Config{}, capsMode)
				time.Sleep(10 * time.Second)
				if got := r.report().Load.Cpu; math.Abs(got-c.want) > 0.01 {
					t.Errorf("%v cores, want %v", got, c.want)
				}
			})
		})
	}
}

func TestTrafficIsChargedToCapacity(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		guest := sim.Guest{Config: xenctl.Config{Interfaces: []string{"vif1.0", "vif1.1"}}}
		r := run(t, newHost(t, sim.Config{Dom0: sim.Guest{Workload: sim.Steady(0.1)}}, guest), Config{}, capsMode)
		time.Sleep(time.Minute)
		r.config.Inventory.SetDom0(xenctl.GuestMemory{}, []monitor.Link{
			{Name: "vif1.0", Traffic: 5e7}, {Name: "vif1.1", Traffic: 1e7}, {Name: "eth0", Uplink: true, Traffic: 6e7},
		})
		_ = r.sim.SetWorkload(xenctl.Dom0, sim.Steady(0.7))
		time.Sleep(3 * time.Minute)
		report := r.report()
		if load := report.Load; math.Abs(load.Cpu-3.3) > 0.02 || math.Abs(load.Dom0.NetworkCpu-0.6) > 0.02 || len(load.Links) != 1 {
			t.Errorf("the load is %v", load)
		}
		if got := report.Vms[0].NetworkBytesPerSecond; got != 6e7 {
			t.Errorf("the guest's traffic is %v", got)
		}
	})
}

func TestAReportShowsANewGuestBeforeTheLoopHasSeenIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := runAt(t, newHost(t, sim.Config{Memory: 9 << 30}), time.Second, Config{}, nil)
		time.Sleep(time.Second)
		_ = r.Import("u", &pb.Carried{SmoothedNeed: 0.5})
		_, _ = r.sim.Start(sim.Guest{
			Name: "big", UUID: "u", Memory: 8 << 30, Config: xenctl.Config{Footprint: 8<<30 + 64<<20},
		})
		if _, err := r.config.Inventory.List(t.Context()); err != nil || len(r.report().Vms) != 1 || r.report().Vms[0].SmoothedNeed != 0.5 || r.report().Load.FreeMemory != 960<<20 {
			t.Fatalf("%v: %v", err, r.report())
		}
		time.Sleep(time.Minute)
		if vm := r.report().Vms[0]; vm.Footprint != 8<<30+64<<20 || vm.Facts.Type != "pvh" {
			t.Errorf("reported as %v", vm)
		}
	})
}

func TestLatenciesAreTold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var writes int
		var reactions, assignments []time.Duration
		stepping := sim.Guest{Workload: sim.Steps(sim.Phase{Need: 0.4, For: 10 * time.Second}, sim.Phase{Need: 0.9})}
		r := run(t, newHost(t, sim.Config{CPU: 1}, append(steady(1), stepping)...), Config{
			OnCap:        func(time.Duration, error) { writes++ },
			OnReaction:   func(d time.Duration) { reactions = append(reactions, d) },
			OnAssignment: func(d time.Duration) { assignments = append(assignments, d) },
		}, nil)
		r.Assign(capsMode, time.Now().Add(-time.Second))
		time.Sleep(20 * time.Second)
		r.mustStop()
		if writes != r.sim.Calls().Writes || len(reactions) == 0 || len(assignments) != 1 || assignments[0] != time.Second {
			t.Errorf("%d writes, reactions %v, assignments %v", writes, reactions, assignments)
		}
	})
}

// sluggish is a host whose dom0 takes long over each sample.
type sluggish struct{ xenctl.Hypervisor }

func (s sluggish) VCPUs(ctx context.Context, id xenctl.DomainID) ([]xenctl.VCPU, error) {
	time.Sleep(60 * time.Millisecond)
	return s.Hypervisor.VCPUs(ctx, id)
}

func TestSlowDom0StallsNoGuest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host := newHost(t, sim.Config{CPU: 1, Scheduler: "credit"}, steady(1, 1, 1, 1)...)
		r := run(t, host, Config{CPU: sluggish{host}}, capsMode)
		for range 100 {
			time.Sleep(300 * time.Millisecond)
			for _, g := range host.Guests() {
				if g.Params.Cap != xenctl.NoCap && g.Params.Cap < 10 {
					t.Fatalf("%s is capped at %d", g.Name, g.Params.Cap)
				}
			}
		}
		r.wantRates(0.25, 0.25, 0.25, 0.25)
	})
}
