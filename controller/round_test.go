package controller_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/format/problemfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// lopsided has four guests on one host of two cores, beside an empty one.
func lopsided(w *world) (h1, h2 *host) {
	return w.addHost("h1", 2, "a", "b", "c", "d"), w.addHost("h2", 2)
}

func TestWhatMoves(t *testing.T) {
	for settings, want := range map[string]struct {
		moved  int
		reason string
	}{
		"mode=full":             {2, ""},
		"mode=observe":          {0, "only advice"},
		"mode=caps":             {0, "only advice"},
		"mode=full budget=0":    {0, "the budget is 0"},
		"mode=full budget=1GiB": {0, "larger than the budget"},
		"mode=full budget=3GiB": {1, "budget"},
	} {
		inWorld(t, hasty+settings, func(w *world) {
			lopsided(w)
			time.Sleep(time.Minute)
			w.expect(settings, len(w.on("h2")), want.moved)
			w.expectWords(w.explain(""), want.reason)
		})
	}
}

func TestTheBudgetReturnsAfterItsWindow(t *testing.T) {
	inWorld(t, hasty+"mode=full budget=3GiB budget_window=5m", func(w *world) {
		lopsided(w)
		time.Sleep(4 * time.Minute)
		w.expect("moved within the window", len(w.on("h2")), 1)
		w.expect("budget left", w.overview().BudgetLeft, gib)
		time.Sleep(2 * time.Minute)
		w.expect("moved after it", len(w.on("h2")), 2)
	})
}

func TestAQuietClusterWritesNothing(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		lopsided(w)
		time.Sleep(10 * time.Second)
		w.submit("runs", 2, 2)
		w.submit("waits", 2, 12)
		time.Sleep(3 * time.Minute)
		revision := w.log.State().Revision
		time.Sleep(10 * time.Minute)
		w.expect("revision", w.log.State().Revision, revision)
	})
}

func TestASilentHostIsNeitherEmptyNorRobbed(t *testing.T) {
	for _, silent := range []string{"h1", "h2"} {
		inWorld(t, "", func(w *world) {
			lopsided(w)
			time.Sleep(5 * time.Second)
			w.do(func() { w.host(silent).Silent = true })
			time.Sleep(20 * time.Second)
			w.set(hasty + "mode=full")
			time.Sleep(5 * time.Minute)
			w.expect("migrations", len(w.log.State().Migrations), 0)
			w.expect("fenced", w.fenced, []string{})
			w.expectWords(w.overview().Alerts, silent+" is not reporting")
		})
	}
}

func TestUnsafeMovesAreRefusedWithTheirReason(t *testing.T) {
	for reason, spoil := range map[string]func(vm *pb.VMFacts, source, target *pb.HostFacts){
		"nomigrate":              func(vm *pb.VMFacts, _, _ *pb.HostFacts) { vm.NoMigrate = true },
		"PCI device":             func(vm *pb.VMFacts, _, _ *pb.HostFacts) { vm.PciPassthrough = true },
		"vNUMA":                  func(vm *pb.VMFacts, _, _ *pb.HostFacts) { vm.Vnuma = true },
		"cannot migrate PV":      func(vm *pb.VMFacts, _, _ *pb.HostFacts) { vm.Type = "pv" },
		"not known to be shared": func(vm *pb.VMFacts, _, _ *pb.HostFacts) { vm.Disks = []*pb.Disk{{Target: "/srv/vm2/a.img"}} },
		"/srv/local/a.img":       func(vm *pb.VMFacts, _, _ *pb.HostFacts) { vm.Disks = []*pb.Disk{{Target: "/srv/vm/../local/a.img"}} },
		`no bridge "dmz"`:        func(vm *pb.VMFacts, _, _ *pb.HostFacts) { vm.Bridges = []string{"dmz"} },
		"CPU from AMD":           func(_ *pb.VMFacts, _, target *pb.HostFacts) { target.CpuVendor = "AMD" },
		"lacks CPU features":     func(_ *pb.VMFacts, _, target *pb.HostFacts) { target.CpuFeatures = []uint32{5} },
		"4.9.2, which is older":  func(_ *pb.VMFacts, _, target *pb.HostFacts) { target.XenVersion = "4.9.2" },
		`has not mounted "nas:/v"`: func(vm *pb.VMFacts, source, _ *pb.HostFacts) {
			vm.Disks, source.Shares = []*pb.Disk{{Target: "/v/a.img", Share: "nas:/v"}}, []string{"nas:/v"}
		},
	} {
		inWorld(t, hasty+"mode=full shared_disks=/srv/vm", func(w *world) {
			h1, h2 := lopsided(w)
			w.do(func() {
				for _, vm := range h1.VMs {
					spoil(vm.Facts, h1.Facts, h2.Facts)
				}
			})
			time.Sleep(10 * time.Second)
			w.refuses(reason)(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"}))
			w.expectWords(w.explain("a"), reason)
			w.expect(reason, len(w.log.State().Migrations), 0)
		})
	}
}

func TestAdviceIsAppliedOnlyWhileItHolds(t *testing.T) {
	inWorld(t, hasty, func(w *world) {
		h1, _ := lopsided(w)
		need := func(cores float64) {
			w.do(func() {
				for _, vm := range h1.VMs {
					vm.Need, vm.SmoothedNeed = cores, cores
				}
			})
			time.Sleep(5 * time.Second)
		}
		need(1)
		advice := &pb.ApplyAdviceRequest{AdviceId: w.overview().LastRound.AdviceId}
		need(0.1)
		w.refuses("stale: needs have changed")(w.ApplyAdvice(w.ctx, advice))
		need(1)
		w.must(w.ApplyAdvice(w.ctx, advice))
		w.refuses("stale")(w.ApplyAdvice(w.ctx, advice))
		time.Sleep(10 * time.Second)
		w.expect("moved", len(w.on("h2")), 2)
	})
}

func TestAdviceForASurgeIsJudgedByTheLatestNeeds(t *testing.T) {
	inWorld(t, hasty, func(w *world) {
		h1, _ := lopsided(w)
		w.do(func() {
			for _, vm := range h1.VMs {
				vm.Need, vm.SmoothedNeed = 1, 0.1
			}
		})
		settle()
		round := w.overview().LastRound
		w.expect("surge", round.Surge, true)
		w.expectWords(round.Reason, "goes from 0.50 to 1.00")
		w.must(w.ApplyAdvice(w.ctx, &pb.ApplyAdviceRequest{AdviceId: round.AdviceId}))
	})
}

func TestAPauseEndsByItself(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		time.Sleep(3 * time.Second)
		w.must(w.Pause(w.ctx, &pb.PauseRequest{Duration: durationpb.New(time.Minute)}))
		lopsided(w)
		time.Sleep(55 * time.Second)
		w.expect("moved in the pause", len(w.on("h2")), 0)
		time.Sleep(15 * time.Second)
		w.expect("moved after it", len(w.on("h2")), 2)
	})
}

func TestADrainKeepsToTheBudgetUnlessTold(t *testing.T) {
	inWorld(t, "budget=3GiB", func(w *world) {
		lopsided(w)
		time.Sleep(5 * time.Second)
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "d", Pinned: new(true)}))
		drain := &pb.SetHostStateRequest{Host: "h1", State: pb.HostState_HOST_STATE_DRAINING, Partial: true}
		w.must(w.SetHostState(w.ctx, drain))
		time.Sleep(20 * time.Second)
		stuck := w.controller.View().Hosts()[0].Drain.Stuck
		w.expect("stuck", len(stuck), 3)
		w.expectWords(stuck, "budget")
		drain.IgnoreBudget = true
		w.must(w.SetHostState(w.ctx, drain))
		time.Sleep(20 * time.Second)
		w.expect("left", w.on("h1"), []string{"d"})
		w.expectWords(w.controller.View().Hosts()[0].Drain.Stuck, "it is pinned")
	})
}

func TestADrainKeepsNoReasonThatHasPassed(t *testing.T) {
	inWorld(t, "round_interval=1m", func(w *world) {
		h1 := w.addHost("h1", 4, "a")
		w.addHost("h2", 4)
		w.do(func() { h1.VMs[0].Facts = nil })
		time.Sleep(5 * time.Second)
		w.must(w.SetHostState(w.ctx, &pb.SetHostStateRequest{Host: "h1", State: pb.HostState_HOST_STATE_DRAINING}))
		time.Sleep(5 * time.Second)
		w.expectWords(w.controller.View().Hosts()[0].Drain.Stuck, "has not been read")
		w.do(func() { h1.VMs[0].Facts = guest("a").Facts })
		time.Sleep(5 * time.Second)
		w.expect("stuck", w.controller.View().Hosts()[0].Drain.Stuck, "[]")
	})
}

func TestRedundancyReallyPacks(t *testing.T) {
	inWorld(t, hasty, func(w *world) {
		// The others have 3 GiB free each: enough in all for three guests of 2 GiB, but not one by one.
		w.addHost("h1", 4, "a", "b", "c")
		h2, h3 := w.addHost("h2", 4), w.addHost("h3", 4)
		w.do(func() { h2.Memory, h3.Memory = 3*gib, 3*gib })
		time.Sleep(5 * time.Second)
		w.expect("uncovered", w.overview().Redundancy.UncoveredHosts, []string{"h1"})
		w.do(func() { h2.Memory, h3.Memory = 4*gib, 2*gib })
		time.Sleep(5 * time.Second)
		w.expect("holds", w.overview().Redundancy.Holds, true)
	})
}

func TestSettingsFollowAVMThatIsCreatedAgain(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addHost("h1", 2, "a")
		time.Sleep(5 * time.Second)
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Priority: new(3.0)}))
		id := uuid.NewString()
		w.do(func() { h1.VMs[0].Uuid = id })
		time.Sleep(time.Minute)
		w.do(func() { w.expect("priority", h1.Directive.Assignment.Vms[id].GetPriority(), 3) })
	})
}

func TestOneBrokenReportStopsNoRound(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		lopsided(w)
		h3 := w.addHost("h3", math.NaN(), "a2", "", "x")
		w.do(func() {
			h3.VMs[0].Name, h3.VMs[1].SmoothedNeed, h3.VMs[2].Footprint, h3.VMs[2].Memory = "a", math.Inf(1), -1, -1
			for _, vm := range h3.VMs {
				vm.Facts.NoMigrate = true
			}
		})
		time.Sleep(time.Minute)
		w.expect("moved", len(w.on("h2")), 2)
		w.refuses("several VMs are named")(w.GetVM(w.ctx, &pb.GetVMRequest{Vm: "a"}))
		snapshot, err := w.GetSnapshot(w.ctx, &pb.GetSnapshotRequest{})
		w.must(nil, err)
		w.must(problemfile.Read("snapshot", strings.NewReader(snapshot.Problem)))
	})
}

func TestNoPriorityStopsARound(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		lopsided(w)
		w.addHost("h3", 2)
		settle()
		w.refuses("priority")(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Priority: new(1e-10)}))
		tiny := jobRequest("tiny", 1, 1)
		tiny.Priority = 1e-10
		w.refuses("priority")(w.SubmitJob(w.ctx, tiny))
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "b", Priority: new(1000.0), StatedNeed: new(1.0), Guarantee: new(5e-324)}))

		// The first release let such values into the log.
		w.must(nil, w.log.Update(w.ctx, func(edit *consensus.Edit) error {
			id := guest("a").Uuid
			edit.State.Vms[id] = &pb.VMRecord{Uuid: id, Name: "a", Host: "h1", Wish: &pb.Wish{Priority: 1e-10, StatedNeed: 5e-324}}
			for name, config := range map[string]string{"tiny": tiny.Config, "garbled": "memory = ["} {
				edit.State.Jobs[name] = &pb.Job{Name: name, Id: edit.NextID(), State: pb.JobState_JOB_STATE_QUEUED, Tasks: 1, Config: config, Priority: 1e-300}
			}
			return nil
		}))
		w.setState("h1", draining)
		time.Sleep(time.Minute)
		w.expect("h1", w.on("h1"), "[]")
		w.expectJobs("garbled:failed tiny:running")
		w.expect("alerts", w.overview().Alerts, "[]")
	})
}
