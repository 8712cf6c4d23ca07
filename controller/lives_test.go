package controller_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func configOf(name string, memoryGiB int, more ...string) string {
	return fmt.Sprintf("name=%q\ntype='pvh'\nmemory=%d\n%s", name, memoryGiB*1024, strings.Join(more, "\n"))
}

func (w *world) create(config string) (*pb.CreateVMResponse, error) {
	defer time.Sleep(5 * time.Second)
	return w.CreateVM(w.ctx, &pb.CreateVMRequest{Config: config})
}

func (w *world) start(vm, host string) (any, error) {
	defer time.Sleep(5 * time.Second)
	return w.StartVM(w.ctx, &pb.StartVMRequest{Vm: vm, Host: host})
}

func (w *world) halt(vm string) (*pb.StopVMResponse, error) {
	defer time.Sleep(5 * time.Second)
	return w.StopVM(w.ctx, &pb.StopVMRequest{Vm: vm})
}

func (w *world) rebootVM(vm string) (any, error) {
	defer time.Sleep(5 * time.Second)
	return w.RebootVM(w.ctx, &pb.RebootVMRequest{Vm: vm})
}

func (w *world) configure(vm string) {
	w.t.Helper()
	w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: vm, Config: new(configOf(vm, 2))}))
}

func TestAVMsWholeLife(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h1", 1, "busy")
		w.addHost("h2", 1)
		settle()
		w.apply(`vms: [{match: web, restart: true}]`)
		created, err := w.create(configOf("web", 2))
		w.must(nil, err)
		w.expectWords(created.Reason, "the VMs on h2 need 0.00 cores")
		w.expectPlacement("h1: busy; h2: web")
		w.refuses("a VM named web exists")(w.create(configOf("web", 1)))
		w.refuses("has not stopped")(w.DeleteVM(w.ctx, &pb.DeleteVMRequest{Vm: "web"}))
		w.must(w.start("web", ""))

		w.must(w.halt("web"))
		w.depose()
		time.Sleep(10 * time.Minute)
		w.expectPlacement("h1: busy; h2:")
		w.expect("stopped and listed, with no alert", fmt.Sprint(w.vm("web").Stopped, w.overview().Vms, w.overview().Alerts), "true 2 []")
		w.refuses("web is not running")(w.rebootVM("web"))
		w.refuses("a VM named web exists")(w.create(configOf("web", 1)))

		w.must(w.start("web", "h1"))
		w.expectPlacement("h1: busy web; h2:")
		w.expect("its UUID", w.vm("web").Uuid, created.Vm.Uuid)

		// A reboot stays on its host, though another is better, and takes the newest config.
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "web", Config: new(configOf("web", 3))}))
		w.must(w.rebootVM("web"))
		w.expectPlacement("h1: busy web; h2:")
		w.expect("its memory", w.vm("web").Report.Memory, 3*gib)

		w.must(w.halt("web"))
		w.must(w.DeleteVM(w.ctx, &pb.DeleteVMRequest{Vm: "web"}))
		settle()
		w.expect("records", len(w.log.State().Vms), 0)
		var kinds []string
		for _, event := range w.log.State().Events {
			if event.Subject == "web" {
				kinds = append(kinds, strings.TrimPrefix(event.Kind, "vm."))
			}
		}
		w.expect("events", kinds, "[create started stop stopped start started update reboot stopped restart started stop stopped delete]")
	})
}

func TestACreateKeepsEveryPromise(t *testing.T) {
	inWorld(t, "n_plus_one=true", func(w *world) {
		w.addHost("h1", 8)
		w.addHost("h2", 1)
		settle()
		w.apply(`vms: [{tag: db, apart: db}]`)
		w.commitsNothing("a dry run and refusals", func() {
			w.must(w.CreateVM(w.ctx, &pb.CreateVMRequest{Config: configOf("a", 1), DryRun: true}))
			w.refuses("has no name")(w.create("memory=512"))
			w.refuses("cannot name a VM")(w.create(configOf("../a", 1)))
			w.refuses("UUID")(w.create(configOf("a", 1, "uuid='1'")))
			w.refuses("more than any host has")(w.create(configOf("a", 99)))
		})
		// Those that are asked for at once count each other.
		var creates sync.WaitGroup
		refused := make(chan error, 4)
		for _, name := range []string{"a", "a", "b", "b"} {
			creates.Go(func() {
				_, err := w.CreateVM(w.ctx, &pb.CreateVMRequest{Config: configOf(name, 1, "disk=['/san/"+name+",,xvda']"), Tags: []string{"db"}})
				refused <- err
			})
		}
		creates.Wait()
		settle()
		// Two that must be apart leave no host for either, so N+1 admits one.
		w.expect("guests", len(w.on("h1"))+len(w.on("h2")), 1)
		w.set("n_plus_one=false")
		running := w.on("h1")[0]
		w.refuses("would both write")(w.create(configOf("c", 1, "disk=['/san/"+running+",,xvda']")))
		w.must(w.CreateVM(w.ctx, &pb.CreateVMRequest{Config: configOf("c", 1), Tags: []string{"db"}}))
		settle()
		w.expect("the slow host has the second", w.on("h2"), "[c]")
		w.refuses("rule db says")(w.CreateVM(w.ctx, &pb.CreateVMRequest{Config: configOf("d", 1), Tags: []string{"db"}, Host: "h1"}))
	})
}

func TestAStartThatFailsIsToldAndNotTriedAgain(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addHost("h1", 8)
		w.do(func() { h1.FailsCreate = true })
		settle()
		w.must(w.create(configOf("web", 1)))
		w.expect("web", fmt.Sprint(w.vm("web").Stopped, " ", w.vm("web").StartError), "true h1: no such kernel")
		w.do(func() { h1.FailsCreate = false })
		time.Sleep(10 * time.Minute)
		w.expect("guests and alerts", fmt.Sprint(w.on("h1"), w.overview().Alerts), "[] []")
		w.must(w.create(configOf("web", 2)))
		w.expectPlacement("h1: web")
		w.expect("VMs", w.overview().Vms, 1)
	})
}

func TestNothingIsStartedThatCouldRunAlready(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h1", 8, "db")
		h2 := w.addHost("h2", 8, "lost")
		settle()
		w.configure("lost")
		w.refuses("no config")(w.rebootVM("db"))
		stopped, err := w.halt("db")
		w.must(nil, err)
		w.expectWords(stopped.Warnings, "db could not be started again")
		w.refuses("vm set db --config")(w.start("db", ""))
		w.configure("db")

		w.lose(h2)
		w.refuses("could be running on a host that does not report: h2")(w.start("db", ""))
		w.must(w.create(configOf("new", 1)))
		w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h2"}))
		settle()
		w.must(w.start("db", ""))
		w.must(w.start("lost", ""))
		w.expect("h1", w.on("h1"), "[db lost new]")

		// The operator's word was wrong, and the host is back with its copy.
		w.do(func() { h2.Silent = false })
		time.Sleep(time.Minute)
		w.expectPlacement("h1: db lost new; h2:")
	})
}

func TestAStartKeepsAVMWithItsDisksAndItsPin(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addHost("h1", 1, "local", "pinned", "busy")
		w.addHost("h2", 8)
		w.do(func() { h1.VMs[0].Facts.Disks = []*pb.Disk{{Target: "/dev/vg/local", Writable: true}} })
		settle()
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "local", Config: new(configOf("local", 2, "disk=['/dev/vg/local,,xvda']"))}))
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "pinned", Config: new(configOf("pinned", 2)), Pinned: new(true)}))
		for _, name := range []string{"local", "pinned"} {
			w.must(w.halt(name))
			w.refuses("h1")(w.start(name, "h2"))
			w.must(w.start(name, ""))
		}
		w.expectPlacement("h1: busy local pinned; h2:")
		w.setState("h1", pb.HostState_HOST_STATE_CORDONED)
		w.refuses("pinned could not be started again")(w.rebootVM("pinned"))
	})
}

func TestAStopIsAwaitedUnlessForced(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addHost("h1", 8, "db")
		w.do(func() { h1.HoldsStops = true })
		settle()
		w.configure("db")
		w.must(w.rebootVM("db"))
		time.Sleep(time.Hour)
		w.expect("stage", w.vm("db").Stage, pb.Stage_STAGE_STOPPING)
		stopped, err := w.StopVM(w.ctx, &pb.StopVMRequest{Vm: "db", Force: true})
		w.must(nil, err)
		w.expectWords(stopped.Warnings, "will no longer be started again")
		settle()
		w.expectPlacement("h1:")

		w.submit("job", 1, 1)
		w.refuses("is a task of job job")(w.halt("job-0"))
	})
}

func TestAVMThatIsRebootedAsItsHostFailsGoesDownWithIt(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addHost("h1", 8, "kept", "other", "stopped")
		w.addHost("h2", 8)
		w.do(func() { h1.HoldsStops = true })
		settle()
		w.restartAt("kept:2048", "stopped:2048")
		w.configure("other")
		w.must(w.rebootVM("kept"))
		w.must(w.rebootVM("other"))
		w.must(w.halt("stopped"))
		w.must(w.create(configOf("new", 1)))
		w.lose(h1)
		w.expect("restarted", w.has("h2", "kept") && !w.has("h2", "other") && !w.has("h2", "stopped"), true)
		w.expect("other and stopped", fmt.Sprint(w.vm("other").Stage, w.vm("stopped").Stopped), "STAGE_LOST true")
	})
}

func withABoundVM(w *world) (h1 *host) {
	h1 = w.addHost("h1", 8, "gpu", "news")
	w.addHost("h2", 8)
	settle()
	w.apply(`vms: [{match: gpu, pinned: true, maintenance: stop}]`)
	return h1
}

func TestACycleStopsABoundVMLastAndStartsItAgain(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := withABoundVM(w)
		manual := &pb.CycleOptions{Manual: true}
		w.refuses("gpu: it is to be shut down for maintenance, but vcsched has no config")(w.cycle(manual, "h1"))
		w.configure("gpu")
		w.do(func() { h1.HoldsMoves = true })
		w.must(w.cycle(manual, "h1"))
		time.Sleep(time.Minute)
		w.expectPlacement("h1: gpu news; h2:")
		// A shutdown may take longer than a cycle waits for a VM that cannot move.
		w.do(func() { h1.HoldsStops = true })
		w.letMovesEnd()
		time.Sleep(5 * time.Minute)
		w.expectCycle("h1:draining", "shut down")
		w.do(func() { h1.HoldsStops, h1.Incarnation = false, h1.Incarnation+1 })
		w.depose()
		time.Sleep(time.Minute)
		w.expectCycle("h1:servicing", "")
		w.expectPlacement("h1:; h2: news")
		w.expect("alerts", w.alerts(), "")

		w.do(func() { h1.FailsCreate = true })
		w.must(w.ContinueCycle(w.ctx, &pb.ContinueCycleRequest{}))
		time.Sleep(time.Minute)
		w.expectCycle("h1:returning", "gpu has yet to be started again")
		w.expectWords(w.alerts(), "RestartFailed gpu")
		w.do(func() { h1.FailsCreate = false })
		time.Sleep(10 * time.Minute)
		w.expectCycle("h1:done", "")
		w.expectPlacement("h1: gpu news; h2:")
	})
}

func TestADrainStopsABoundVMUntilTheUncordon(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := withABoundVM(w)
		w.configure("gpu")
		drain := func() {
			w.must(w.SetHostState(w.ctx, &pb.SetHostStateRequest{Host: "h1", State: pb.HostState_HOST_STATE_DRAINING}))
			time.Sleep(time.Minute)
			w.expectPlacement("h1:; h2: news")
		}
		drain()
		w.setState("h1", pb.HostState_HOST_STATE_UP)
		settle()
		w.expectPlacement("h1: gpu; h2: news")

		// One that its host's boot starts meanwhile, with a new UUID, is neither stopped nor started again.
		drain()
		again := guest("gpu")
		again.Uuid = guest("another").Uuid
		w.appear(h1, again)
		time.Sleep(time.Minute)
		w.setState("h1", pb.HostState_HOST_STATE_UP)
		time.Sleep(time.Minute)
		w.expect("gpu", fmt.Sprint(w.on("h1"), w.vm("gpu").Uuid == again.Uuid, w.overview().Vms), "[gpu] true 2")
	})
}

func TestARebootKeepsItsRoom(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addSized("h1", 3, "db:2")
		h2 := w.addSized("h2", 1)
		settle()
		w.configure("db")
		// A VM counts as stopped only once every host has reported since, which draws its reboot out.
		w.do(func() { h2.Unheard = true })
		time.Sleep(time.Second)
		w.must(w.rebootVM("db"))
		w.expectPlacement("h1:; h2:")
		w.refuses("the room is kept")(w.SubmitJob(w.ctx, jobRequest("job", 1, 2)))
		w.do(func() { h2.Unheard = false })
		settle()
		w.expectPlacement("h1: db; h2:")
	})
}

func TestARebootRightAfterAStartStaysOnItsHost(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h1", 8, "db")
		h2 := w.addHost("h2", 1, "busy")
		settle()
		w.configure("db")
		w.must(w.halt("db"))
		// An agent reads a guest's facts a moment after it first reports the guest.
		w.do(func() {
			w.fleet.Publish = func(h *host) {
				for _, vm := range h2.VMs {
					vm.Facts = nil
				}
				w.report(h)
			}
		})
		w.must(w.start("db", "h2"))
		w.must(w.rebootVM("db"))
		w.expectPlacement("h1:; h2: busy db")
	})
}

func TestAStoppedVMOutlastsABootAndAFence(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addHost("h1", 8, "db", "other")
		w.addHost("h2", 8)
		w.do(func() { h1.Boot = &pb.Boot{Id: "1"} })
		settle()
		w.restartAt("db:2048", "other:2048")
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "db", Autostart: new(true)}))
		w.must(w.halt("db"))
		w.do(func() { h1.Boot = &pb.Boot{Id: "2"} })
		time.Sleep(time.Minute)
		w.expectPlacement("h1: other; h2:")
		// An agent that has lost track of a stop says that the guest may be rebooting.
		w.do(func() { h1.Absent = []*pb.Returning{{Uuid: guest("db").Uuid, Name: "db"}} })
		settle()
		w.lose(h1)
		w.expectPlacement("h1:; h2: other")
	})
}

func TestAStopWarnsOfAFileThatWouldUndoIt(t *testing.T) {
	for _, c := range []struct {
		toolstack     string
		silent, warns bool
	}{{"", false, true}, {"libvirt", false, false}, {"libvirt", true, true}} {
		inWorld(t, "", func(w *world) {
			h1 := w.addHost("h1", 2, "db")
			w.do(func() {
				h1.Boot = &pb.Boot{Id: "first", Autostarts: []*pb.Autostart{{Name: "db", Path: "/auto/db", Toolstack: c.toolstack}}}
			})
			settle()
			w.do(func() { h1.Silent = c.silent })
			time.Sleep(30 * time.Second)
			stopped, err := w.StopVM(w.ctx, &pb.StopVMRequest{Vm: "db"})
			w.must(nil, err)
			w.expect("the warning", slices.Contains(stopped.Warnings, "h1 may start db again when it boots, from /auto/db"), c.warns)
		})
	}
}

func TestAVMThatIsStoppedAsTheTargetOfItsMoveFailsStaysStopped(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := protected(w)
		w.do(func() { h1.HoldsMoves = true })
		move, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"})
		w.must(nil, err)
		time.Sleep(5 * time.Second)
		w.must(w.halt("a"))
		w.do(func() { w.host("h2").Silent = true })
		time.Sleep(3 * time.Minute)
		w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h2"}))
		w.do(func() { h1.VMs = []*pb.VMReport{guest("b")} })
		w.closes(h1, move.Migration.Id, pb.Copy_COPY_NONE, false)
		time.Sleep(10 * time.Minute)
		w.expect("runs, and is shown as stopped", fmt.Sprint(w.has("h1", "a") || w.has("h3", "a"), w.vm("a").Stopped), "false true")
	})
}
