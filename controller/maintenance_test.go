package controller_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	up       = pb.HostState_HOST_STATE_UP
	draining = pb.HostState_HOST_STATE_DRAINING
)

func (w *world) bringHome(host string) {
	w.t.Helper()
	w.must(w.SetHostState(w.ctx, &pb.SetHostStateRequest{Host: host, State: up, ReturnVms: true}))
	settle()
}

func TestADrainMakesRoomInAnyModeAsItsDryRunSays(t *testing.T) {
	inWorld(t, "bandwidth=100MiB", func(w *world) {
		cramped(w)
		revision := w.log.State().Revision
		plan, err := w.GetDrainPlan(w.ctx, &pb.GetDrainPlanRequest{Host: "h1"})
		w.must(nil, err)
		w.expect("revision", w.log.State().Revision, revision)
		w.expect("moves, GiB, time, stuck", []any{len(plan.Moves), plan.Bytes / gib, plan.Time.AsDuration(), len(plan.Stuck)}, "[2 37 6m24s 0]")
		w.setState("h1", draining)
		settle()
		w.expectRoomMade()
		w.expectWords(w.on(plan.Moves[1].Target), "large")
	})
}

func TestADrainMovesNothingElse(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h1", 1, "a", "b", "c")
		w.addHost("h2", 8, "d")
		w.addHost("h3", 8)
		settle()
		w.must(w.rule("apart ab a b"))
		w.setState("h2", draining)
		settle()
		w.expectPlacement("h1: a b c; h2:; h3: d")
	})
}

func TestOnlyASoftRuleGivesWayToADrain(t *testing.T) {
	for rule, want := range map[string]string{"apart ab a b": "h1: a; h2: b", "apart ab a b --soft": "h1:; h2: a b"} {
		inWorld(t, "", func(w *world) {
			w.addHost("h1", 8, "a")
			w.addHost("h2", 8, "b")
			settle()
			w.must(w.rule(rule))
			w.setState("h1", draining)
			settle()
			w.expectPlacement(want)
		})
	}
}

func TestADrainSparesSmallHostsAndReserves(t *testing.T) {
	inWorld(t, "budget=unlimited", func(w *world) {
		w.addSized("h1", 512, "a:32", "b:32")
		w.addSized("h2", 512, "c:32", "d:32")
		w.addSized("h3", 64, "e:32")
		settle()
		w.setState("h1", draining)
		settle()
		w.expectPlacement("h1:; h2: a b c d; h3: e")

		w.refuses("from 0 to 64GiB")(w.UpdateHost(w.ctx, &pb.UpdateHostRequest{Host: "h3", ReservedMemory: new(65 * gib)}))
		w.must(w.UpdateHost(w.ctx, &pb.UpdateHostRequest{Host: "h3", ReservedMemory: new(gib)}))
		w.refuses("h3 is 1GiB short")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h3"}))
		w.expect("in use", w.shown("h3").MemoryUsed, 32*gib)
	})
}

func TestADrainSaysWhenTheBudgetIsBack(t *testing.T) {
	inWorld(t, "budget=3GiB budget_window=10m", func(w *world) {
		w.addHost("h1", 8, "a", "b")
		w.addHost("h2", 8)
		settle()
		w.setState("h1", draining)
		time.Sleep(4 * time.Minute)
		w.expectWords(w.shown("h1").Drain.Stuck, "1GiB of 3GiB is left; enough is back in 6m")
		w.expectWords(w.shown("h1").Drain.Stuck, "--ignore-budget")
		time.Sleep(6*time.Minute + 10*time.Second)
		w.expectPlacement("h1:; h2: a b")
	})
}

func TestAPinThatExceptsDrainsHoldsForAllElse(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h1", 1, "a", "b")
		w.addHost("h2", 8)
		settle()
		for _, vm := range []string{"a", "b"} {
			w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: vm, Pinned: new(true), ExceptDrain: true}))
		}
		w.set(hasty + "mode=full")
		settle()
		w.refuses("it is pinned")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"}))
		w.setState("h1", draining)
		settle()
		w.expectPlacement("h1:; h2: a b")
		w.bringHome("h1")
		time.Sleep(5 * time.Minute)
		w.expectPlacement("h1: a b; h2:")
	})
}

func TestVMsReturnToTheHostThatTheyFirstLeft(t *testing.T) {
	inWorld(t, "cooldown=1h", func(w *world) {
		w.addHost("h1", 8, "a", "b", "c")
		w.addHost("h2", 8, "d")
		settle()
		w.setState("h1", draining)
		settle()
		w.addHost("h3", 8)
		settle()
		w.setState("h2", draining)
		settle()
		w.expectPlacement("h1:; h2:; h3: a b c d")
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "c", Pinned: new(true)}))
		w.bringHome("h2")
		w.bringHome("h1")
		time.Sleep(time.Minute)
		w.expectPlacement("h1: a b; h2: d; h3: c")
		w.expect("stayed", w.shown("h1").Stayed, []string{"c: it is pinned"})

		// A return that has given up moves nothing later by itself.
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "c", Pinned: new(false)}))
		settle()
		w.expect("h3", w.on("h3"), []string{"c"})
		w.bringHome("h1")
		w.expect("h3", w.on("h3"), "[]")
	})
}

func threeHosts(w *world) {
	w.addHost("h1", 8, "a", "b")
	w.addHost("h2", 8, "c")
	w.addHost("h3", 8)
	w.do(func() {
		for _, h := range w.fleet.Hosts() {
			h.Boot = &pb.Boot{Id: "first"}
		}
	})
	settle()
	w.must(w.rule("apart ac a c"))
}

const threeHostsAtHome = "h1: a b; h2: c; h3:"

func (w *world) cycle(options *pb.CycleOptions, hosts ...string) (any, error) {
	return w.StartCycle(w.ctx, &pb.StartCycleRequest{Hosts: hosts, Options: options})
}

// expectCycle takes the steps, like "h1:done h2:failed", and words of any detail.
func (w *world) expectCycle(want, detail string) {
	w.t.Helper()
	response, err := w.GetCycle(w.ctx, &pb.GetCycleRequest{})
	w.must(nil, err)
	var got []string
	for _, host := range response.Cycle.Hosts {
		got = append(got, host.Host+":"+enum.Word(host.Step))
	}
	w.expect("cycle", strings.Join(got, " "), want)
	w.expectWords(response.Cycle, detail)
}

// reboot takes a host down after a moment, as a command would that does not wait for it.
func (w *world) reboot(name string, downFor time.Duration) {
	go func() {
		time.Sleep(3 * time.Second)
		w.expect("guests at the reboot of "+name, w.on(name), "[]")
		w.do(func() { w.host(name).Silent = true })
		if wait.Sleep(w.ctx, downFor) {
			w.do(func() {
				h := w.host(name)
				h.Silent, h.Incarnation, h.Boot.Id = false, h.Incarnation+1, h.Boot.Id+" again"
			})
		}
	}()
}

func TestACycleRebootsEachEmptyHostAndOutlivesItsLeader(t *testing.T) {
	inWorld(t, "", func(w *world) {
		threeHosts(w)
		var serviced []string
		w.maintain = func(ctx context.Context, host string) error {
			w.do(func() { serviced = append(serviced, host) })
			w.reboot(host, 2*time.Minute)
			if host == "h2" {
				w.do(func() { w.depose() })
				<-ctx.Done()
			}
			return ctx.Err()
		}
		w.refuses("named twice")(w.cycle(nil, "h1", "h1"))
		w.must(w.cycle(nil, "h1", "h2", "h3"))
		w.refuses("a cycle is at h1")(w.cycle(nil, "h2"))
		time.Sleep(time.Minute)
		w.expectCycle("h1:coming_back h2:waiting h3:waiting", "yet to show")
		w.expect("alerts", w.overview().Alerts, "[]")
		time.Sleep(10 * time.Minute)
		w.expectCycle("h1:done h2:done h3:done", "ended:true")
		w.expectPlacement(threeHostsAtHome)
		w.do(func() { w.expect("serviced", slices.Compact(serviced), []string{"h1", "h2", "h3"}) })
	})
}

func TestACycleRefillsNoHostWhoseRebootIsStillToCome(t *testing.T) {
	for name, end := range map[string]func(*world){
		"the reboot":  func(w *world) { w.reboot("h1", time.Minute) },
		"--continue":  func(w *world) { w.must(w.ContinueCycle(w.ctx, &pb.ContinueCycleRequest{})) },
		"an uncordon": func(w *world) { w.setState("h1", up) },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, "", func(w *world) {
				threeHosts(w)
				// An upgrade restarts the agent, and is no reboot.
				w.maintain = func(_ context.Context, host string) error {
					time.AfterFunc(5*time.Second, func() { w.do(func() { w.host(host).Incarnation++ }) })
					return nil
				}
				w.must(w.cycle(nil, "h1"))
				time.Sleep(10 * time.Minute)
				w.expectCycle("h1:coming_back", "if no reboot is due")
				w.expect("h1", w.on("h1"), "[]")
				end(w)
				time.Sleep(3 * time.Minute)
				w.expectCycle("h1:done", "")
				w.expectPlacement(threeHostsAtHome)
			})
		})
	}
}

func TestACycleThatIsToldOfNoRebootWaitsForNone(t *testing.T) {
	inWorld(t, "", func(w *world) {
		threeHosts(w)
		w.maintain = func(context.Context, string) error { return nil }
		w.must(w.cycle(&pb.CycleOptions{NoReboot: true}, "h1", "h2"))
		time.Sleep(3 * time.Minute)
		w.expectCycle("h1:done h2:done", "")
		w.expectPlacement(threeHostsAtHome)
	})
}

func TestACycleWaitsForTheOperator(t *testing.T) {
	inWorld(t, "", func(w *world) {
		threeHosts(w)
		w.refuses("no cycle")(w.ContinueCycle(w.ctx, &pb.ContinueCycleRequest{}))
		w.must(w.cycle(&pb.CycleOptions{Manual: true}, "h1", "h2", "h3"))
		time.Sleep(2 * time.Hour)
		w.expectCycle("h1:servicing h2:waiting h3:waiting", "--continue")
		w.must(w.ContinueCycle(w.ctx, &pb.ContinueCycleRequest{}))
		time.Sleep(time.Minute)
		w.expectCycle("h1:done h2:servicing h3:waiting", "")
		w.setState("h2", up)
		time.Sleep(time.Minute)
		w.expectPlacement(threeHostsAtHome)
		w.must(w.StopCycle(w.ctx, &pb.StopCycleRequest{}))
		w.expectCycle("h1:done h2:done h3:failed", "stopped by root")
	})
}

func TestACycleStopsAtTheFirstFailure(t *testing.T) {
	for detail, spoil := range map[string]func(*world){
		"command failed: no mirror": func(w *world) { w.maintain = func(context.Context, string) error { return errors.New("no mirror") } },
		"gave up after 5m": func(w *world) {
			w.maintain = func(_ context.Context, host string) error { w.reboot(host, time.Hour); return nil }
		},
		"b: it is pinned": func(w *world) { w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "b", Pinned: new(true)})) },
		"apart group ac":  func(w *world) { w.setState("h3", pb.HostState_HOST_STATE_CORDONED) },
		"not all of its VMs came home": func(w *world) {
			w.maintain = func(_ context.Context, host string) error {
				w.do(func() { w.host(host).Memory = 3 * gib })
				w.reboot(host, time.Second)
				return nil
			}
		},
	} {
		inWorld(t, "", func(w *world) {
			threeHosts(w)
			// What is spoilt before the start has the cycle refused.
			w.must(w.Pause(w.ctx, &pb.PauseRequest{Duration: durationpb.New(time.Second)}))
			w.must(w.cycle(&pb.CycleOptions{Timeout: durationpb.New(5 * time.Minute)}, "h1", "h2"))
			spoil(w)
			w.expect("h1 as the cycle begins", w.on("h1"), "[a b]")
			time.Sleep(10 * time.Minute)
			w.expectCycle("h1:failed h2:skipped", detail)
			w.expect("h2", w.shown("h2").State, up)
		})
	}
}

func TestACycleKeepsTheQuorum(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("c1", 8, "a")
		w.addHost("h2", 8)
		settle()
		w.refuses("without c1 only 0 of 1 controllers")(w.cycle(nil, "h2", "c1"))
		w.must(w.cycle(&pb.CycleOptions{IgnoreQuorum: true, Manual: true}, "c1"))
		settle()
		w.expectCycle("c1:servicing", "")
	})
}

func TestAHostTellsOfItsMigrationsAndOfTheVMsThatAreAway(t *testing.T) {
	inWorld(t, "cooldown=1h", func(w *world) {
		w.addHost("h1", 8, "a")
		w.addHost("h2", 8)
		settle()
		w.setState("h1", draining)
		settle()
		w.addHost("h3", 8)
		w.setState("h1", pb.HostState_HOST_STATE_UP)
		settle()
		w.expect("away", w.shown("h1").Away, 1)
		for host, want := range map[string]int{"h1": 1, "h2": 1, "h3": 0} {
			response, err := w.ListEvents(w.ctx, &pb.ListEventsRequest{Subject: host})
			w.must(nil, err)
			done := slices.DeleteFunc(response.Events, func(event *pb.Event) bool { return event.Kind != "migration.done" })
			w.expect("the migrations of "+host, len(done), want)
		}
		w.bringHome("h1")
		w.expect("away after the return", w.shown("h1").Away, 0)
	})
}
