package controller_test

import (
	"slices"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// protected has "a" set to restart and "b" not, both on h1.
func protected(w *world) (h1 *host) {
	h1 = w.addHost("h1", 2, "a", "b")
	w.addHost("h2", 2)
	w.addHost("h3", 1)
	time.Sleep(5 * time.Second)
	w.refuses("takes its config")(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Restart: new(true)}))
	w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Restart: new(true), Config: new("type='pvh'\nkernel='/k'\nmemory=1024")}))
	return h1
}

func (w *world) elsewhere() []string { return slices.Concat(w.on("h2"), w.on("h3")) }

func TestAFencedHostsVMRestartsOnce(t *testing.T) {
	inWorld(t, "fence_after=1m", func(w *world) {
		h1 := protected(w)
		w.do(func() { h1.Silent = true })
		time.Sleep(55 * time.Second)
		w.expect("before the fence", w.elsewhere(), []string{})
		time.Sleep(5 * time.Minute)
		w.expect("fenced", w.fenced, []string{"h1"})
		w.expect("after it", w.elsewhere(), []string{"a"})

		// The host boots, and starts its old guests by itself.
		w.do(func() { h1.Silent, h1.VMs = false, []*pb.VMReport{guest("a"), guest("b")} })
		time.Sleep(10 * time.Second)
		w.expect("h1", w.on("h1"), []string{"b"})
		w.expect("the others", w.elsewhere(), []string{"a"})
		w.expect("state", w.shown("h1").State, pb.HostState_HOST_STATE_UP)
	})
}

func TestAHostThatOnlyNowHoldsSomethingUpIsCalledForAWhile(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := protected(w)
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Restart: new(false)}))
		w.do(func() { h1.Silent = true })
		time.Sleep(10 * time.Minute)
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Restart: new(true), Config: new("type='pvh'\nkernel='/k'\nmemory=1024")}))
		time.Sleep(10 * time.Second)
		w.do(func() { w.expect("fenced after a few lost calls", w.fenced, "[]") })
		time.Sleep(30 * time.Second)
		w.do(func() { w.expect("fenced in the end", w.fenced, "[h1]") })
	})
}

func TestARestartIsNotLetRunBesideARivalThatHasJustCome(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := protected(w)
		w.do(func() { w.host("h3").VMs = []*pb.VMReport{guest("rival")} })
		settle()
		w.must(w.rule("apart ar a rival"))
		w.do(func() {
			h1.Silent = true
			// Someone moves the rival to h2 just as the VM is built there.
			w.fleet.Publish = func(h *host) {
				if h3 := w.host("h3"); h.Name == "h2" && len(h.VMs) == 1 && h.VMs[0].Name == "a" && len(h3.VMs) == 1 {
					h.VMs, h3.VMs = append(h.VMs, h3.VMs...), nil
					w.report(h3)
				}
				w.report(h)
			}
		})
		time.Sleep(5 * time.Minute)
		w.expectPlacement("h1:; h2: rival; h3: a")
	})
}

func TestNPlusOneCountsAVMThatMayBeRebooting(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addSized("h1", 16, "a:8")
		w.addSized("h2", 4)
		settle()
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Restart: new(true), Config: new("type='pvh'\nkernel='/k'\nmemory=8192")}))
		w.do(func() { h1.VMs = nil })
		settle()
		w.expect("while it would be restarted", w.overview().Redundancy.Holds, false)
		time.Sleep(time.Minute)
		w.expect("once it has stopped", w.overview().Redundancy.Holds, true)
	})
}

func TestSilenceAloneRestartsNothing(t *testing.T) {
	inWorld(t, "fence_after=24h", func(w *world) {
		h1 := protected(w)
		down := &pb.ConfirmDownRequest{Host: "h1"}
		w.refuses("h1 reported")(w.ConfirmDown(w.ctx, down))
		w.do(func() { h1.Silent, w.host("h3").Silent = true, true })
		time.Sleep(10 * time.Minute)
		w.expect("in silence", w.elsewhere(), []string{})
		w.must(w.ConfirmDown(w.ctx, down))
		time.Sleep(time.Minute)
		w.expect("while h3 might have it", w.elsewhere(), []string{})
		w.expectWords(w.overview().Alerts, "confirmed down: h3")
		w.do(func() { w.host("h3").Silent = false })
		time.Sleep(10 * time.Second)
		w.expect("once all are heard", w.elsewhere(), []string{"a"})
	})
}

func TestAVMThatWasMovedOrStoppedByHandIsNotRestarted(t *testing.T) {
	for _, moved := range []bool{true, false} {
		inWorld(t, "fence_after=20s", func(w *world) {
			h1 := protected(w)
			want := []string{}
			if !moved {
				// That another host is silent meanwhile changes nothing.
				w.do(func() { w.host("h3").Silent = true })
				time.Sleep(time.Minute)
				w.do(func() { h1.VMs = h1.VMs[1:] })
				time.Sleep(35 * time.Second)
				w.do(func() { w.host("h3").Silent = false })
			}
			w.do(func() {
				if h1.Silent = true; moved {
					w.host("h3").VMs, want = []*pb.VMReport{guest("a")}, []string{"a"}
				}
			})
			time.Sleep(5 * time.Minute)
			w.expect("copies", w.elsewhere(), want)
		})
	}
}

func TestMostHostsSilentIsNoReasonToFence(t *testing.T) {
	inWorld(t, "fence_after=20s", func(w *world) {
		h1 := protected(w)
		w.do(func() { h1.Silent, w.host("h2").Silent = true, true })
		time.Sleep(5 * time.Minute)
		w.expect("fenced", w.fenced, []string{})
	})
}

func TestACopyThatAFailedRestartLeftPausedIsNotTakenForTheVM(t *testing.T) {
	inWorld(t, "fence_after=20s", func(w *world) {
		h1 := protected(w)
		breakXL := func(broken bool) { w.host("h2").OnlyCreates, w.host("h3").OnlyCreates = broken, broken }
		w.do(func() { h1.Silent = true; breakXL(true) })
		time.Sleep(3 * time.Minute)
		w.do(func() { breakXL(false) })
		time.Sleep(5 * time.Minute)
		w.expect("copies", w.elsewhere(), []string{"a"})
		w.expect("state", w.controller.View().VMs()[0].Report.GetState(), pb.VMState_VM_STATE_RUNNING)
	})
}

// sayGoodbye stops a host's agent, and takes the machine off the network as a reboot does.
func (w *world) sayGoodbye(h *host) {
	w.do(func() {
		h.Goodbye = true
		w.report(h)
		h.Silent, h.Goodbye = true, false
	})
}

// forgetReports leaves the next leader with the log alone, as a restart of every controller does.
func (w *world) forgetReports() {
	w.controller.ForgetReports()
	w.depose()
}

func TestAVMIsRestartedThoughItsHostRebootedBeforeALeaderHadFollowedIt(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h2", 2)
		settle()
		h1 := w.addHost("h1", 2, "a")
		w.do(func() {
			h1.Boot = &pb.Boot{Id: "first"}
			w.report(h1)
			h1.Silent = true
		})
		time.Sleep(time.Second)
		w.must(w.restartWith("a", "type='pvh'\nkernel='/k'\nmemory=1024"))
		w.forgetReports()
		w.do(func() { h1.Silent, h1.Boot, h1.VMs = false, &pb.Boot{Id: "second"}, nil })
		time.Sleep(2 * time.Minute)
		w.expect("the guests that run", slices.Concat(w.on("h1"), w.on("h2")), []string{"a"})
	})
}

func TestAHostThatShowsLifeIsNotFencedUntilItDies(t *testing.T) {
	for alert, strike := range map[string]func(*host){
		"its agent answers: xl may be hung": func(h *host) { h.Hung = time.Now() },
		"its agent answers the leader":      func(h *host) { h.Unheard = true },
		"its machine answers at h1":         func(h *host) { h.Silent, h.Answers = true, true },
	} {
		inWorld(t, "", func(w *world) {
			h1 := protected(w)
			w.do(func() { w.bmcs.of["h1"] = &bmc{}; strike(h1) })
			time.Sleep(3 * time.Minute)
			w.forgetReports()
			time.Sleep(3 * time.Minute)
			w.expectNoCut("h1")
			w.expect("restarted", w.elsewhere(), []string{})
			w.expectWords(w.overview().Alerts, alert)

			w.do(func() { h1.Silent, h1.Answers = true, false })
			time.Sleep(50 * time.Second)
			w.expectNoCut("h1")
			time.Sleep(time.Minute)
			w.expectOff("h1")
			w.expect("restarted", w.elsewhere(), []string{"a"})
		})
	}
}

func TestAHostWhoseXLHangsCannotBeConfirmedDown(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := protected(w)
		w.do(func() { h1.Hung = time.Now() })
		time.Sleep(time.Minute)
		w.refuses("h1 reported")(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"}))
	})
}

func TestAfterAGoodbyeVMsRestartOnlyOnceTheHostIsKnownToBeOff(t *testing.T) {
	for name, end := range map[string]func(*world){
		"the BMC":      func(w *world) { w.do(func() { w.bmcs.of["h1"].off = true }) },
		"the operator": func(w *world) { w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"})) },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, "", func(w *world) {
				h1 := protected(w)
				w.do(func() { w.bmcs.of["h1"] = &bmc{} })
				// The goodbye comes between two leaders, and the one after those never hears it.
				w.depose()
				w.sayGoodbye(h1)
				time.Sleep(3 * time.Minute)
				w.forgetReports()
				time.Sleep(5 * time.Minute)
				w.expect("restarted", w.elsewhere(), []string{})
				w.expectWords(w.overview().Alerts, "its agent was stopped")
				end(w)
				time.Sleep(time.Minute)
				w.expect("restarted", w.elsewhere(), []string{"a"})
				w.expectNoCut("h1")
			})
		})
	}
}

func TestAGoodbyeEndsWhenTheAgentReportsAgain(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := protected(w)
		w.sayGoodbye(h1)
		time.Sleep(3 * time.Minute)
		w.do(func() { h1.Silent, h1.Incarnation = false, h1.Incarnation+1 })
		settle()
		w.expect("fenced, alerts", []any{w.fenced, w.overview().Alerts}, "[[] []]")
		w.do(func() { h1.Silent = true })
		time.Sleep(2 * time.Minute)
		w.expect("restarted", w.elsewhere(), []string{"a"})
	})
}
