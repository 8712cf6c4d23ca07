package controller_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func TestACycleThatWouldFailLaterIsRefusedAtOnce(t *testing.T) {
	for words, spoil := range map[string]func(*world){
		"h2 cannot be emptied: c: it is pinned": func(w *world) { w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "c", Pinned: new(true)})) },
		"h2 cannot be emptied: c: ":             func(w *world) { w.must(w.rule("allowed home c --hosts=h2")) },
		"c: it is larger than the budget": func(w *world) {
			w.do(func() { w.host("h2").VMs[0].Footprint = 8 * gib })
			w.set("budget=6GiB")
		},
		// Only playing h1's turn shows this: its VMs stay on h3, and leave c no host.
		"h2 cannot be emptied: c": func(w *world) { w.setState("h1", pb.HostState_HOST_STATE_CORDONED) },
	} {
		inWorld(t, "", func(w *world) {
			threeHosts(w)
			spoil(w)
			settle()
			revision := w.log.State().Revision
			w.refuses(words)(w.cycle(nil, "h1", "h2"))
			plan, err := w.GetCyclePlan(w.ctx, &pb.GetCyclePlanRequest{Hosts: []string{"h1", "h2"}})
			w.must(nil, err)
			w.expect("h1's refusal", plan.Turns[0].Refusal, "")
			w.expectWords(plan.Turns[1].Refusal, words)
			settle()
			w.expect("revision", w.log.State().Revision, revision)
		})
	}
}

func TestADrainThatCannotEndIsRefusedUnlessPartial(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addSized("h1", 16, "a:2", "b:8")
		w.addSized("h2", 16, "c:10")
		settle()
		request := &pb.SetHostStateRequest{Host: "h1", State: draining}
		w.refuses("h1 cannot be emptied: b: ")(w.SetHostState(w.ctx, request))
		settle()
		w.expectPlacement("h1: a b; h2: c")
		request.Partial = true
		response, err := w.SetHostState(w.ctx, request)
		w.must(nil, err)
		w.expectWords(response.Warnings, "h1 cannot be emptied: b: ")
		settle()
		w.expectPlacement("h1: b; h2: a c")
	})
}

func TestADrainOfSeveralWindowsEndsWhenItsDryRunSays(t *testing.T) {
	inWorld(t, "budget=6GiB budget_window=10m", func(w *world) {
		w.addHost("h1", 8, "a", "b", "c", "d", "e")
		w.addHost("h2", 8)
		settle()
		plan, err := w.GetDrainPlan(w.ctx, &pb.GetDrainPlanRequest{Host: "h1"})
		w.must(nil, err)
		w.expect("moves, stuck", []int{len(plan.Moves), len(plan.Stuck)}, "[5 0]")
		began := time.Now()
		w.must(w.SetHostState(w.ctx, &pb.SetHostStateRequest{Host: "h1", State: draining}))
		endsIn := w.shown("h1").Drain.EndsIn.AsDuration()
		for len(w.on("h1")) > 0 && time.Since(began) < time.Hour {
			time.Sleep(10 * time.Second)
		}
		for what, said := range map[string]time.Duration{"time": plan.Time.AsDuration(), "wait": plan.BudgetWait.AsDuration(), "ends_in": endsIn} {
			if took := time.Since(began); took < 10*time.Minute || (said-took).Abs() > 2*time.Minute {
				t.Errorf("its %s was %v, and it took %v", what, said, took)
			}
		}
	})
}

func TestACycleDoesWhatItsDryRunSays(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h1", 2, "a", "b")
		w.addHost("h2", 2, "c")
		w.maintain = func(context.Context, string) error { return nil }
		settle()
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "c", Pinned: new(true), ExceptDrain: true}))
		plan, err := w.GetCyclePlan(w.ctx, &pb.GetCyclePlanRequest{Hosts: []string{"h1", "h2"}})
		w.must(nil, err)
		w.expect("yields", fmt.Sprintf("%.2f %.2f", plan.MinYieldBefore, plan.MinYield), "1.00 0.67")
		w.must(w.cycle(&pb.CycleOptions{NoReboot: true}, "h1", "h2"))
		time.Sleep(3 * time.Minute)
		w.expectCycle("h1:done h2:done", "")
		var planned, made []string
		for _, turn := range plan.Turns {
			for _, move := range turn.Moves {
				planned = append(planned, move.VmName+">"+move.Target)
			}
		}
		listed, err := w.ListMigrations(w.ctx, &pb.ListMigrationsRequest{})
		w.must(nil, err)
		for _, m := range listed.Migrations {
			made = append(made, m.VmName+">"+m.Target)
		}
		w.expect("moves", made, planned)
		w.expect("how many", len(made), 6)
	})
}

func TestNoProcedureChangesWhatAHostIsToBe(t *testing.T) {
	for name, procedure := range map[string]func(*world){
		"a cycle": func(w *world) {
			w.maintain = func(_ context.Context, host string) error { w.reboot(host, time.Minute); return nil }
			w.must(w.cycle(nil, "h2"))
		},
		"a fence": func(w *world) {
			w.do(func() { w.host("h2").Silent = true })
			time.Sleep(time.Minute)
			w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h2"}))
			w.do(func() { w.host("h2").Silent = false })
		},
		"standby": func(w *world) { w.prove("h2") },
	} {
		for _, state := range []pb.HostState{up, pb.HostState_HOST_STATE_CORDONED, draining} {
			inWorld(t, "", func(w *world) {
				threeHosts(w)
				w.setState("h2", state)
				procedure(w)
				time.Sleep(3 * time.Minute)
				w.expect("after "+name, w.shown("h2").State, state)
			})
		}
	}
}

func TestACycleServicesNoHostWhereAGuestReboots(t *testing.T) {
	inWorld(t, "", func(w *world) {
		threeHosts(w)
		w.do(func() { w.host("h3").Absent = []*pb.Returning{{Uuid: guest("d").Uuid, Name: "d"}} })
		time.Sleep(2 * time.Second)
		w.must(w.cycle(&pb.CycleOptions{Manual: true}, "h3"))
		settle()
		w.expectCycle("h3:draining", "yet to report that it is empty")
		w.do(func() { w.host("h3").Absent, w.host("h3").VMs = nil, []*pb.VMReport{guest("d")} })
		settle()
		w.expectCycle("h3:servicing", "")
		w.expect("h3", w.on("h3"), "[]")
	})
}
