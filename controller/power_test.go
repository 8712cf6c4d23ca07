package controller_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// A shutdown lasts long enough for its host to go stale.
const bootTime, shutdownTime = 30 * time.Second, 20 * time.Second

// bmcs switch the scripted hosts. All of it is guarded by the world's do.
type bmcs struct {
	w *world
	// of has an entry for each host that has a BMC.
	of map[string]*bmc
}

type bmc struct {
	off bool
	// A broken BMC gives no answer, a dud's host never boots, and a stray one is another machine's.
	broken, dud, stray bool
	// cuts counts the times that the BMC took the power from a host that had it, and shutdowns those that its agent did.
	cuts, shutdowns int
}

func (b *bmcs) Has(name string) (has bool) {
	b.w.do(func() { has = b.of[name] != nil })
	return has
}

func (b *bmcs) IsOn(_ context.Context, name string) (on bool, err error) {
	b.w.do(func() {
		if on = !b.of[name].off; b.of[name].broken {
			err = errors.New("no answer")
		}
	})
	return on, err
}

func (b *bmcs) Switch(ctx context.Context, name string, on bool) error {
	if was, err := b.IsOn(ctx, name); err != nil || was == on {
		return err
	}
	b.w.do(func() {
		device, h := b.of[name], b.w.host(name)
		switch device.off = !on; {
		case device.stray:
		case !on:
			h.Silent, h.VMs, h.Directive = true, nil, nil
			device.cuts++
		case !device.dud:
			time.AfterFunc(bootTime, func() { b.w.do(func() { h.Silent, h.Incarnation = device.off, h.Incarnation+1 }) })
		}
	})
	return nil
}

const saving = hasty + "mode=full round_interval=5s standby_after=1m "

// equip gives hosts a BMC, and opts them in.
func (w *world) equip(hosts ...string) {
	time.Sleep(5 * time.Second)
	for _, name := range hosts {
		w.do(func() {
			device, h := &bmc{}, w.host(name)
			w.bmcs.of[name], h.OnShutdown = device, func() string {
				device.shutdowns++
				h.Goodbye = true
				w.report(h)
				h.Silent, h.Goodbye, h.Directive = true, false, nil
				time.AfterFunc(shutdownTime, func() { w.do(func() { device.off = !device.stray }) })
				return ""
			}
		})
		w.must(w.UpdateHost(w.ctx, &pb.UpdateHostRequest{Host: name, Standby: new(true)}))
	}
}

func (w *world) power(host string, on bool) (any, error) {
	return w.controller.PowerAPI().SetPower(w.ctx, &pb.SetPowerRequest{Host: host, On: &on})
}

// prove equips hosts, and switches them off and on.
func (w *world) prove(hosts ...string) {
	w.t.Helper()
	w.equip(hosts...)
	for _, on := range []bool{false, true} {
		for _, name := range hosts {
			w.must(w.power(name, on))
		}
		time.Sleep(bootTime + shutdownTime + 15*time.Second)
	}
	w.do(func() {
		for _, name := range hosts {
			w.bmcs.of[name].shutdowns = 0
		}
	})
}

// expectOff takes the hosts that really have no power.
func (w *world) expectOff(want ...string) {
	w.t.Helper()
	var off []string
	w.do(func() {
		for name, device := range w.bmcs.of {
			if device.off {
				off = append(off, name)
			}
		}
	})
	w.expect("off", slices.Sorted(slices.Values(off)), want)
}

func (w *world) expectNoCut(host string) {
	w.t.Helper()
	var cuts int
	w.do(func() { cuts = w.bmcs.of[host].cuts + len(w.fenced) })
	w.expect("cuts of the power", cuts, 0)
}

func (w *world) setNeeds(need float64) {
	w.do(func() {
		for _, h := range w.fleet.Hosts() {
			for _, vm := range h.VMs {
				vm.Need, vm.SmoothedNeed = need, need
			}
		}
	})
}

// quiet has two VMs on h1, and h2 and h3 in standby.
func quiet(w *world) {
	w.t.Helper()
	w.addHost("h1", 4, "a", "b")
	w.addHost("h2", 4)
	w.addHost("h3", 4)
	w.setNeeds(0.5)
	w.prove("h2", "h3")
	w.set("power=on")
	time.Sleep(4 * time.Minute)
	w.expectOff("h2", "h3")
}

func TestASpareHostIsEmptiedSwitchedOffAndWokenByDemand(t *testing.T) {
	inWorld(t, saving, func(w *world) {
		w.addHost("h1", 4, "a")
		h2 := w.addHost("h2", 4)
		w.prove("h2")
		w.expect("learnt", w.shown("h2").Standby.BootTime.AsDuration().Round(bootTime), bootTime)
		w.do(func() { h2.VMs = append(h2.VMs, guest("b")) })
		time.Sleep(2 * time.Minute)
		w.expectOff()

		w.set("power=advise")
		time.Sleep(70 * time.Second)
		w.expectWords(w.overview().PowerAdvice, "switch h2 off")
		w.expectPlacement("h1: a; h2: b")
		w.set("power=on")
		time.Sleep(2 * time.Minute)
		w.expectPlacement("h1: a b; h2:")
		w.expectOff("h2")
		w.expectNoCut("h2")

		w.depose()
		time.Sleep(6 * time.Minute)
		o := w.overview()
		w.expect("standby, silent, alerts, fences", []any{o.StandbyHosts, o.StaleHosts, o.Alerts, w.fenced}, "[1 0 [] []]")
		w.expect("tenths of an hour saved", int(10*o.HostHoursSaved), 1)

		w.setNeeds(3)
		time.Sleep(bootTime + 30*time.Second)
		w.expect("guests", []int{len(w.on("h1")), len(w.on("h2"))}, []int{1, 1})
	})
}

func TestWhatKeepsAHostOn(t *testing.T) {
	for name, test := range map[string]struct {
		arrange func(*world)
		words   string
	}{
		"a pin": {func(w *world) { w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "b", Pinned: new(true)})) }, "b cannot move"},
		"no opt-in": {func(w *world) {
			w.must(w.UpdateHost(w.ctx, &pb.UpdateHostRequest{Host: "h2", Standby: new(false)}))
		}, "not opted in"},
		"xendomains": {func(w *world) {
			w.do(func() {
				w.host("h2").Boot = &pb.Boot{Autostarts: []*pb.Autostart{{Name: "old", Path: "/etc/xen/auto/old"}}}
			})
		}, "would start old"},
		"an export":       {func(w *world) { w.do(func() { w.host("h2").Facts.ServedStorage = []string{"DRBD"} }) }, "it serves storage: DRBD"},
		"a driver domain": {func(w *world) { w.do(func() { w.host("h2").Facts.DriverDomains = []string{"netdom"} }) }, "a driver domain: netdom"},
		"another host's mount": {func(w *world) {
			w.do(func() {
				w.host("h2").Facts.Addresses, w.host("h1").Facts.Shares = []string{"10.9.0.2"}, []string{"10.9.0.2:/vm on /srv"}
			})
		}, "the server of 10.9.0.2:/vm on /srv, which h1 uses"},
		"a hard rule": {func(w *world) { w.must(w.rule("apart ab a b")) }, ""},
		"a soft rule": {func(w *world) { w.must(w.rule("apart ab a b --soft")) }, ""},
		"N+1":         {func(w *world) { w.set("n_plus_one=true") }, ""},
		"the budget":  {func(w *world) { w.set("budget=1GiB") }, "b cannot move"},
		"the load":    {func(w *world) { w.setNeeds(1.9) }, ""},
		"the mode":    {func(w *world) { w.set("mode=caps") }, ""},
		"a pause":     {func(w *world) { w.must(w.Pause(w.ctx, &pb.PauseRequest{})) }, ""},
		"a silent host": {func(w *world) {
			h3 := w.addHost("h3", 4)
			time.Sleep(5 * time.Second)
			w.do(func() { h3.Silent = true })
		}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, saving, func(w *world) {
				w.addHost("h1", 4, "a")
				h2 := w.addHost("h2", 4)
				w.prove("h2")
				w.do(func() { h2.VMs = append(h2.VMs, guest("b")) })
				time.Sleep(5 * time.Second)
				test.arrange(w)
				w.set("power=on")
				time.Sleep(2 * time.Minute)
				w.expectOff()
				w.expect("h2", w.on("h2"), []string{"b"})
				w.expectWords(w.shown("h2").Standby.StaysOn, test.words)
			})
		})
	}
}

func TestOnlyAHostThatHasWokenAndHasNoControllerIsSwitchedOff(t *testing.T) {
	inWorld(t, saving+"power=on", func(w *world) {
		w.addHost("c1", 4)
		w.addHost("h1", 4, "a")
		w.addHost("h2", 4)
		w.equip("c1", "h2")
		time.Sleep(2 * time.Minute)
		w.expectOff()
		w.expectWords(w.shown("h2").Standby.StaysOn, "has yet to be shown to work")
		w.refuses("the controller c1 runs there")(w.power("c1", false))
		w.refuses("no file for h1")(w.power("h1", false))
	})
}

func TestWhatWakesOneHost(t *testing.T) {
	for name, test := range map[string]struct {
		cause func(*world)
		check func(*world)
	}{
		"a drain": {func(w *world) { w.setState("h1", pb.HostState_HOST_STATE_DRAINING) }, func(w *world) { w.expectPlacement("h1:; h2: a b; h3:") }},
		"N+1":     {func(w *world) { w.set("n_plus_one=true") }, func(w *world) { w.expect("N+1", w.overview().Redundancy.Holds, true) }},
		"a rule":  {func(w *world) { w.must(w.rule("apart ab a b")) }, func(w *world) { w.expect("on h2", len(w.on("h2")), 1) }},
		"a job": {func(w *world) {
			w.must(w.SubmitJob(w.ctx, &pb.SubmitJobRequest{Name: "big", Tasks: 1, Config: "type='pvh'\nkernel='/k'\nmemory=14000"}))
		}, func(w *world) { w.expect("on h2", w.on("h2"), []string{"big-0"}) }},
		"a failure": {func(w *world) {
			w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Restart: new(true), Config: new("type='pvh'\nkernel='/k'\nmemory=1024")}))
			w.do(func() { w.host("h1").Silent = true })
		}, func(w *world) {
			w.expect("fenced", w.fenced, []string{"h1"})
			w.expectPlacement("h1:; h2: a; h3:")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, saving, func(w *world) {
				quiet(w)
				test.cause(w)
				time.Sleep(bootTime + time.Minute)
				w.expectOff("h3")
				test.check(w)
			})
		})
	}
}

func TestAHostThatDoesNotWakeRaisesAnAlertAndTheNextIsTried(t *testing.T) {
	for words, fault := range map[string]bmc{"no answer": {off: true, broken: true}, "has not reported within": {off: true, dud: true}} {
		inWorld(t, saving, func(w *world) {
			quiet(w)
			w.do(func() { *w.bmcs.of["h2"] = fault })
			w.setNeeds(3)
			time.Sleep(8 * time.Minute)
			w.expectWords(w.overview().Alerts, "host h2: it did not wake")
			w.expectWords(w.overview().Alerts, words)
			w.expect("on h3", len(w.on("h3")), 1)
			w.expect("proof", w.shown("h2").Standby.BootTime == nil, true)
		})
	}
}

func TestTheOperatorsHostStaysOffAndTheOthersWakeWithPowerOff(t *testing.T) {
	inWorld(t, saving, func(w *world) {
		quiet(w)
		w.must(w.power("h2", false))
		w.refuses("in standby")(w.SetHostState(w.ctx, &pb.SetHostStateRequest{Host: "h2", State: pb.HostState_HOST_STATE_UP}))
		w.set("power=off")
		time.Sleep(bootTime + time.Minute)
		w.expectOff("h2")
		w.set("power=on")
		w.setNeeds(4)
		time.Sleep(5 * time.Minute)
		w.expectOff("h2")
	})
}

func TestAnOperatorsOffIsCalledOffByAGuestThatCannotLeave(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h1", 4)
		w.addHost("h2", 4, "a")
		w.equip("h2")
		w.setState("h2", pb.HostState_HOST_STATE_CORDONED)
		// The pause keeps the guest there until it is pinned.
		w.must(w.Pause(w.ctx, &pb.PauseRequest{}))
		w.must(w.power("h2", false))
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Pinned: new(true)}))
		w.must(w.Resume(w.ctx, &pb.ResumeRequest{}))
		time.Sleep(2 * time.Minute)
		w.expectOff()
		w.expect("state", w.shown("h2").State, pb.HostState_HOST_STATE_CORDONED)
		w.expectWords(w.shown("h2").Standby.Reason, "could not be drained: a")
	})
}

func TestABMCThatFailsOrIsAnothersProvesNothing(t *testing.T) {
	for words, fault := range map[string]bmc{"could not be switched off": {broken: true}, "another machine's BMC": {stray: true, off: true}} {
		inWorld(t, saving, func(w *world) {
			w.addHost("h1", 4)
			w.addHost("h2", 4)
			w.prove("h2")
			w.do(func() { *w.bmcs.of["h2"] = fault })
			w.set("power=on")
			time.Sleep(5 * time.Minute)
			w.expectWords(w.overview().Alerts, words)
			w.expect("state", w.shown("h2").State, pb.HostState_HOST_STATE_UP)
			w.expectWords(w.shown("h2").Standby.StaysOn, "has yet to be shown to work")
		})
	}
}

func TestAShutdownThatGoesWrongCutsNoPower(t *testing.T) {
	for words, test := range map[string]struct {
		shutDown func(*host) (refusal string)
		state    pb.HostState
	}{
		"it serves storage: NFS exports": {func(*host) string { return "it serves storage: NFS exports" }, up},
		"has not shown it off within":    {func(h *host) string { h.Silent = true; return "" }, draining},
		"its agent has started again":    {func(h *host) string { h.Incarnation++; return "" }, up},
	} {
		inWorld(t, "", func(w *world) {
			w.addHost("h1", 4)
			h2, orders := w.addHost("h2", 4), 0
			w.equip("h2")
			w.do(func() { h2.OnShutdown = func() string { orders++; return test.shutDown(h2) } })
			w.must(w.power("h2", false))
			time.Sleep(12 * time.Minute)
			w.expectOff()
			w.expectWords([]any{w.shown("h2").Standby.Reason, w.overview().Alerts}, words)
			w.expect("state", w.shown("h2").State, test.state)
			w.do(func() { w.expect("orders", orders, 1) })
		})
	}
}

func TestAShutdownOutlivesItsLeaderAndRaisesNoAlert(t *testing.T) {
	inWorld(t, "n_plus_one=true", func(w *world) {
		w.addHost("h1", 4, "a")
		w.addHost("h2", 4)
		w.addHost("h3", 4)
		w.equip("h3")
		w.must(w.power("h3", false))
		for w.log.State().Hosts["h3"].Power.Shutdown == 0 {
			time.Sleep(time.Second)
		}
		w.depose()
		for range 450 {
			time.Sleep(100 * time.Millisecond)
			if alerts := w.overview().Alerts; len(alerts) > 0 {
				t.Fatal(alerts)
			}
		}
		w.expect("state", w.shown("h3").State, pb.HostState_HOST_STATE_STANDBY)
		w.expectNoCut("h3")
	})
}

func TestAHostRestsAtMostTwiceADay(t *testing.T) {
	inWorld(t, saving+"smoothing=5s", func(w *world) {
		w.addHost("h1", 4, "a", "b")
		w.addHost("h2", 4)
		w.prove("h2")
		w.set("power=on")
		for range 3 {
			w.setNeeds(0.5)
			time.Sleep(3 * time.Minute)
			w.setNeeds(3)
			time.Sleep(time.Minute)
		}
		w.do(func() { w.expect("shutdowns", w.bmcs.of["h2"].shutdowns, 2) })
		w.expectWords(w.shown("h2").Standby.StaysOn, "2 times within a day")
	})
}

func TestAHostIsFencedByItsBMCOrElseByTheCommand(t *testing.T) {
	for _, broken := range []bool{false, true} {
		inWorld(t, "fence_after=20s", func(w *world) {
			h1 := protected(w)
			w.do(func() { w.bmcs.of["h1"], h1.Silent = &bmc{broken: broken}, true })
			time.Sleep(time.Minute)
			w.expect("restarted", w.elsewhere(), []string{"a"})
			w.expect("the command ran", strings.Join(w.fenced, "") == "h1", broken)
			if !broken {
				w.expectOff("h1")
				w.must(w.power("h1", true))
				time.Sleep(bootTime + time.Minute)
				w.expect("state", w.shown("h1").State, pb.HostState_HOST_STATE_UP)
			}
		})
	}
}
