package controller_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// restartAt has VMs restarted from configs with some MiB, given as "name:MiB".
func (w *world) restartAt(vms ...string) {
	w.t.Helper()
	for _, text := range vms {
		name, size, _ := strings.Cut(text, ":")
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: name, Restart: new(true), Config: new("type='pvh'\nkernel='/k'\nmemory=" + size)}))
	}
}

// lose silences hosts until they have been fenced, and their VMs restarted.
func (w *world) lose(hosts ...*host) {
	w.do(func() {
		for _, h := range hosts {
			h.Silent = true
		}
	})
	time.Sleep(3 * time.Minute)
}

func (w *world) expectRedundancy(holds bool, words string) {
	w.t.Helper()
	settle()
	redundancy := w.overview().Redundancy
	w.expect("N+1: "+redundancy.Reason, redundancy.Holds, holds)
	w.expectWords(redundancy.Reason, words)
}

func TestLostVMsArePlacedTogether(t *testing.T) {
	inWorld(t, "", func(w *world) {
		// The largest would get most CPU on h2, and so leave no room for the second smallest.
		h1 := w.addSized("h1", 64, "large:12", "small1:8", "small2:7")
		w.addSized("h2", 16)
		h3 := w.addSized("h3", 13)
		w.do(func() { h3.CPU = 0.5 })
		settle()
		w.restartAt("large:12288", "small1:8192", "small2:7168")
		w.expectRedundancy(true, "any one host")
		w.lose(h1)
		w.expectPlacement("h1:; h2: small1 small2; h3: large")
	})
}

func TestTheHighestPriorityIsRestartedFirst(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addSized("h1", 64, "a:4", "b:4", "vital:8", "absurd:1")
		w.addSized("h2", 13)
		w.addSized("h3", 1)
		settle()
		w.restartAt("a:4096", "b:4100", "vital:8192", "absurd:16000000")
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "vital", Priority: new(2.0)}))
		w.lose(h1)
		w.expect("restarted", w.on("h2"), []string{"a", "vital"})
		w.expectWords(w.overview().Alerts, "b waits to be restarted")
		w.expectWords(w.overview().Alerts, "more than any host has")
	})
}

// cramped has no host with room for the largest VM, until one of the others moves.
func cramped(w *world) *host {
	h1 := w.addSized("h1", 32, "large:24")
	w.addSized("h2", 32, "a:10")
	w.addSized("h3", 32, "b:10")
	settle()
	return h1
}

func (w *world) expectRoomMade() {
	w.t.Helper()
	w.expect("beside each other", slices.Contains([]int{len(w.on("h2")), len(w.on("h3"))}, 2) && len(w.elsewhere()) == 3, true)
}

func TestARestartMakesRoomOrAdvisesIt(t *testing.T) {
	for _, mode := range []string{"full", "caps"} {
		inWorld(t, "mode="+mode, func(w *world) {
			h1 := cramped(w)
			w.restartAt("large:24576")
			w.lose(h1)
			if mode == "caps" {
				w.expectPlacement("h1:; h2: a; h3: b")
				w.expectWords(w.overview().Alerts, "'vcsched advice' shows how")
				w.must(w.ApplyAdvice(w.ctx, &pb.ApplyAdviceRequest{AdviceId: w.overview().LastRound.AdviceId}))
				settle()
			}
			w.expectRoomMade()
		})
	}
}

func TestRedundancyIsNoWhereARestartWouldFail(t *testing.T) {
	for words, spoil := range map[string]func(*world){
		"short":             func(w *world) { w.restartAt("a:15000") },
		"apart group":       func(w *world) { w.must(w.rule("apart ac a c")) },
		"none of the hosts": func(w *world) { w.must(w.rule("allowed a1 a --hosts=h1")) },
		"no host up":        func(w *world) { w.setState("h2", pb.HostState_HOST_STATE_CORDONED) },
		"h2": func(w *world) {
			w.must(w.UpdateHost(w.ctx, &pb.UpdateHostRequest{Host: "h2", ReservedMemory: new(11 * gib)}))
		},
		"a could not be restarted": func(w *world) {
			w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Restart: new(true), Config: new("type='pvh'\nkernel='/k'\nmemory=512\nvif=['bridge=dmz']")}))
		},
		"confirmed down: h2": func(w *world) { w.do(func() { w.host("h2").Silent = true }); settle() },
	} {
		inWorld(t, "", func(w *world) {
			w.addHost("h1", 8, "a", "b")
			w.expectRedundancy(false, "no second host")
			w.addHost("h2", 8, "c")
			settle()
			w.must(w.rule("apart wish a b c --soft"))
			w.expectRedundancy(true, "")
			spoil(w)
			w.expectRedundancy(false, words)
		})
	}
}

func TestRedundancyCountsATogetherGroupWhole(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addSized("h1", 16, "a:4", "b:4")
		w.addSized("h2", 6)
		w.addSized("h3", 6)
		w.expectRedundancy(true, "")
		w.must(w.rule("together ab a b"))
		w.expectRedundancy(false, "together group")
	})
}

func TestRedundancyOfZones(t *testing.T) {
	inWorld(t, "", func(w *world) {
		east1, east2 := w.addSized("east1", 16, "a:6"), w.addSized("east2", 16, "b:6")
		west := w.addSized("west1", 10)
		w.addSized("west2", 1)
		settle()
		w.zone("east", "east1", "east2")
		w.zone("west", "west1", "west2")
		w.restartAt("a:6144", "b:6144")
		w.expectRedundancy(true, "any one host")
		w.set("n_plus_one_zones=true")
		w.expectRedundancy(false, "if zone east fails")
		w.expect("uncovered", w.overview().Redundancy.UncoveredHosts, []string{"east1", "east2"})
		w.do(func() { west.Memory = 13 * gib })
		w.expectRedundancy(true, "any one zone")
		w.lose(east1, east2)
		w.expect("restarted", w.on("west1"), []string{"a", "b"})
	})
}

func TestRedundancyIsMendedOrAdvised(t *testing.T) {
	inWorld(t, "n_plus_one=true", func(w *world) {
		cramped(w)
		w.expectRedundancy(false, "if h1 fails")
		w.expectWords(w.overview().LastRound.Moves, "should it fail")
		w.expect("advised", w.overview().LastRound.AdviceId != "", true)
		w.set(hasty + "mode=full")
		w.expectRedundancy(true, "")
		time.Sleep(10 * time.Minute)
		w.expect("moves in all", len(w.log.State().Migrations), 1)
	})
}

func TestKeepingRedundancySplitsNoGroup(t *testing.T) {
	inWorld(t, "n_plus_one=true", func(w *world) {
		// Two of the group would fit on h2 beside the room for h3's VM, and three would not.
		h1 := w.addHost("h1", 1, "a", "b", "c", "d")
		h2 := w.addHost("h2", 8)
		h3 := w.addSized("h3", 18, "large:8")
		w.do(func() { h1.Memory, h2.Memory, h3.CPU = 9*gib, 12*gib, 0.1 })
		settle()
		w.must(w.rule("together abc a b c"))
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "d", Pinned: new(true)}))
		w.expectRedundancy(true, "")
		w.set(hasty + "mode=full")
		time.Sleep(5 * time.Minute)
		w.expectPlacement("h1: a b c d; h2:; h3: large")
		w.expectWords(w.explain(""), "(N+1)")
	})
}

func TestAFenceKeepsACordonOrADrain(t *testing.T) {
	for _, state := range []pb.HostState{pb.HostState_HOST_STATE_CORDONED, pb.HostState_HOST_STATE_DRAINING} {
		inWorld(t, "budget=0", func(w *world) {
			h1 := protected(w)
			w.setState("h1", state)
			w.lose(h1)
			w.expect("state", w.shown("h1").State, pb.HostState_HOST_STATE_DOWN)
			w.do(func() { h1.Silent = false })
			settle()
			w.expect("state", w.shown("h1").State, state)
		})
	}
}

// TestRedundancyIsAPromise draws small, tight clusters with rules, and loses a host of each that says yes.
func TestRedundancyIsAPromise(t *testing.T) {
	promised := 0
	for seed := range uint64(60) {
		inWorld(t, "round_interval=10s fence_after=15s", func(w *world) {
			random := rand.New(rand.NewPCG(seed, 16))
			var hosts []*host
			var names, configs []string
			for h := range 4 {
				var vms []string
				for range 1 + random.IntN(4) {
					name, size := fmt.Sprint("vm", len(names)), 1+random.IntN(5)
					names, vms = append(names, name), append(vms, fmt.Sprint(name, ":", size))
					configs = append(configs, fmt.Sprint(name, ":", 1000*(size+random.IntN(2))))
				}
				hosts = append(hosts, w.addSized(fmt.Sprint("h", h), int64(14+random.IntN(6)), vms...))
			}
			settle()
			w.restartAt(configs...)
			w.zone("z", "h0", "h1")
			for n, kind := range []string{"apart %s %s %s", "apart %s %s %s --zones", "together %s %s %s", "allowed %s %s %s --hosts=h0,h2,h3"} {
				// Some are refused, which is as good.
				_, _ = w.rule(fmt.Sprintf(kind, fmt.Sprint("r", n), names[random.IntN(len(names))], names[random.IntN(len(names))]))
			}
			settle()
			if !w.overview().Redundancy.Holds {
				return
			}
			promised++
			w.do(func() { hosts[random.IntN(len(hosts))].Silent = true })
			time.Sleep(time.Minute)
			running := len(w.on("h0")) + len(w.on("h1")) + len(w.on("h2")) + len(w.on("h3"))
			w.expect(fmt.Sprint("seed ", seed, ": ", w.fenced, w.overview().Alerts), []int{len(w.fenced), running}, []int{1, len(names)})
		})
	}
	if promised < 10 {
		t.Errorf("only %d clusters had N+1", promised)
	}
}

func TestTheRoomOfASilentHostsVMsIsKeptUntilItsFence(t *testing.T) {
	inWorld(t, "fence_after=5m", func(w *world) {
		h1 := w.addSized("h1", 16, "a:12")
		w.addSized("h2", 16)
		w.addSized("h3", 8, "b:6")
		settle()
		w.restartAt("a:12288")
		w.lose(h1)
		w.expectWords(w.submit("greedy", 1, 8).Reason, "the room is kept")
		w.submit("modest", 1, 1)
		w.setState("h3", draining)
		settle()
		w.expectWords(w.shown("h3").Drain.Stuck, "the room is kept")
		time.Sleep(3 * time.Minute)
		w.expectWords(w.on("h2"), "[a")
		w.expectJobs("greedy:queued modest:running")
	})
}

func TestTheRoomOfAHostThatHasJustFailedIsKept(t *testing.T) {
	for what, take := range map[string]func(*world){
		"drain": func(w *world) { w.setState("h3", pb.HostState_HOST_STATE_DRAINING) },
		"job": func(w *world) {
			w.must(w.SubmitJob(w.ctx, &pb.SubmitJobRequest{Name: "j", Tasks: 1, Config: "memory=5000"}))
		},
	} {
		inWorld(t, "mode=caps", func(w *world) {
			h1 := w.addSized("h1", 8, "a:6")
			w.addSized("h2", 8)
			w.addSized("h3", 4, "b:3")
			settle()
			w.restartAt("a:6144")
			w.expectRedundancy(true, "any one host")
			w.do(func() { h1.Silent = true })
			take(w)
			w.lose(h1)
			w.expect(what, w.on("h2"), []string{"a"})
		})
	}
}

func TestTheRoomThatIsBeingMadeForARestartIsKept(t *testing.T) {
	inWorld(t, hasty+"mode=full budget=unlimited", func(w *world) {
		w.addSized("h4", 14, "c:13")
		h1, h2, h3 := cramped(w), w.host("h2"), w.host("h3")
		w.restartAt("large:24576")
		w.do(func() { h2.HoldsMoves, h3.HoldsMoves = true, true })
		w.lose(h1)
		w.expectWords(w.overview().Alerts, "other VMs are moving to make room")
		w.setState("h4", draining)
		settle()
		w.expectWords(w.shown("h4").Drain.Stuck, "the room is kept")
	})
}

func TestNoPlanCountsOnAMoveToAHostThatHasJustFailed(t *testing.T) {
	inWorld(t, "mode=caps", func(w *world) {
		h1 := w.addSized("h1", 16, "a:6")
		w.addSized("h2", 8)
		w.addSized("h3", 10, "b:9")
		settle()
		w.restartAt("a:6144")
		w.do(func() { h1.Silent = true })
		w.setState("h3", draining)
		settle()
		w.expect("migrations", len(w.log.State().Migrations), 0)
	})
}

func TestAFailedMoveDoesNotBarItsTargetToARestart(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1, h2 := w.addHost("h1", 2, "a"), w.addHost("h2", 2)
		w.do(func() { h1.HoldsMoves = true })
		settle()
		w.restartAt("a:2048")
		w.must(w.move("a", "h2"))
		settle()
		w.do(func() {
			h1.Silent = true
			for id := range h2.Statuses {
				h2.Statuses[id] = &pb.MigrationStatus{Id: id, Closed: true, Copy: pb.Copy_COPY_NONE}
			}
		})
		for len(w.on("h1")) > 0 {
			time.Sleep(time.Second)
		}
		settle()
		w.expectPlacement("h1:; h2: a")
	})
}

func TestAdmissionLooksForAPlacementThatKeepsRedundancy(t *testing.T) {
	inWorld(t, "n_plus_one=true mode=caps", func(w *world) {
		// Spread for CPU, the tasks would leave no host with room for vault.
		w.addSized("h1", 64, "vault:48")
		for _, name := range []string{"h2", "h3", "h4"} {
			w.addSized(name, 64)
		}
		w.expectRedundancy(true, "")
		w.submit("work", 4, 20)
		w.expectJobs("work:running")
		w.expectRedundancy(true, "")

		w.must(w.ScaleJob(w.ctx, &pb.ScaleJobRequest{Name: "work", Tasks: 6}))
		w.expectRedundancy(true, "")
		w.expect("tasks", len(w.on("h2"))+len(w.on("h3"))+len(w.on("h4")), 6)
		w.refuses("N+1 would not hold")(w.ScaleJob(w.ctx, &pb.ScaleJobRequest{Name: "work", Tasks: 7}))
	})
}
