package controller_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// expectLost takes the VMs that are listed as lost, like "a:h1 b:h1", and checks that just those have an alert.
func (w *world) expectLost(want string) {
	w.t.Helper()
	response, err := w.ListVMs(w.ctx, &pb.ListVMsRequest{})
	w.must(nil, err)
	var lost []string
	alerts := fmt.Sprint(w.overview().Alerts)
	for _, vm := range response.Vms {
		if vm.Stage == pb.Stage_STAGE_LOST {
			lost = append(lost, vm.Name+":"+vm.FailedHost)
			w.expectWords(alerts, vm.Name+" went down with "+vm.FailedHost)
		}
	}
	w.expect("lost", strings.Join(lost, " "), want)
	w.expect("alerts of losses", strings.Count(alerts, "went down with"), len(lost))
}

func TestAVMStaysLostUntilSomeoneDealsWithIt(t *testing.T) {
	recreated := guest("b")
	recreated.Uuid = guest("another").Uuid
	for name, deal := range map[string]func(*world){
		"started by hand":      func(w *world) { w.do(func() { w.host("h3").VMs = append(w.host("h3").VMs, guest("b")) }) },
		"made with a new UUID": func(w *world) { w.do(func() { w.host("h3").VMs = append(w.host("h3").VMs, recreated) }) },
		"forgotten":            func(w *world) { w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "b", Forget: true})) },
		"set to restart": func(w *world) {
			w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "b", Restart: new(true), Config: new("type='pvh'\nkernel='/k'\nmemory=1024")}))
			settle()
			w.expect("VMs that run", len(w.elsewhere())+len(w.on("h1")), 2)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, "", func(w *world) {
				h1 := protected(w)
				w.refuses("b is not lost")(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "b", Forget: true}))
				w.do(func() { h1.Silent = true })
				time.Sleep(3 * time.Minute)
				w.expectLost("b:h1")
				w.do(func() { h1.Silent = false })
				w.forgetReports()
				time.Sleep(3 * time.Minute)
				w.expectLost("b:h1")
				w.expectWords(w.explain("b"), "vcsched vm forget b")
				w.refuses("b went down with h1")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "b", Target: "h2"}))
				deal(w)
				settle()
				w.expectLost("")
			})
		})
	}
}

func TestAVMWhoseRestartIsCalledOffIsLost(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := protected(w)
		w.do(func() { h1.Silent, w.host("h2").FailsCreate, w.host("h3").FailsCreate = true, true, true })
		time.Sleep(3 * time.Minute)
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Restart: new(false)}))
		settle()
		w.expectLost("a:h1 b:h1")
	})
}

func TestAGuestThatIsRebootingGoesDownWithItsHost(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := protected(w)
		w.do(func() { h1.VMs, h1.Absent = nil, []*pb.Returning{{Uuid: guest("b").Uuid, Name: "b"}} })
		time.Sleep(2 * time.Second)
		w.do(func() { h1.Silent = true })
		time.Sleep(3 * time.Minute)
		w.expect("restarted", w.elsewhere(), []string{"a"})
		w.expectLost("b:h1")
	})
}

func TestAHostThatBootsUnfencedHasEndedItsGuests(t *testing.T) {
	for _, restored := range []bool{false, true} {
		inWorld(t, "", func(w *world) {
			h1 := protected(w)
			w.do(func() { h1.Boot = &pb.Boot{Id: "first"} })
			settle()
			w.do(func() {
				if h1.Boot = (&pb.Boot{Id: "second"}); !restored {
					h1.VMs = nil
				}
			})
			time.Sleep(time.Minute)
			w.expect("fenced", w.fenced, []string{})
			if restored {
				w.expectPlacement("h1: a b; h2:; h3:")
				w.expectLost("")
			} else {
				w.expect("VMs that run", append(w.elsewhere(), w.on("h1")...), []string{"a"})
				w.expectLost("b:h1")
			}
		})
	}
}

func TestAVMGoesDownWithTheTargetOfItsMove(t *testing.T) {
	for vm, want := range map[string]string{"a": "", "b": "b:h2"} {
		inWorld(t, "", func(w *world) {
			h1 := protected(w)
			w.do(func() { h1.HoldsMoves = true })
			response, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: vm, Target: "h2"})
			w.must(nil, err)
			time.Sleep(5 * time.Second)
			w.do(func() {
				id := response.Migration.Id
				h1.VMs = []*pb.VMReport{guest(map[string]string{"a": "b", "b": "a"}[vm])}
				h1.Statuses[id], w.host("h2").Silent = &pb.MigrationStatus{Id: id, Closed: true, Copy: pb.Copy_COPY_NONE}, true
			})
			time.Sleep(3 * time.Minute)
			// Only a VM that can be restarted is worth a fence.
			w.expect("fences", len(w.fenced) == 1, vm == "a")
			w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h2"}))
			settle()
			w.expectWords(append(w.on("h1"), w.on("h3")...), "a")
			w.expectLost(want)
		})
	}
}

func TestAGuestThatRebootsAtItsSourceIsNotLostWithTheTarget(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := protected(w)
		w.do(func() { h1.HoldsMoves = true })
		response, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"})
		w.must(nil, err)
		time.Sleep(5 * time.Second)
		w.do(func() { w.host("h2").Silent = true })
		time.Sleep(3 * time.Minute)
		w.expect("fenced", w.fenced, []string{})
		w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h2"}))
		w.do(func() { h1.VMs = h1.VMs[1:] })
		w.closes(h1, response.Migration.Id, pb.Copy_COPY_NONE, false)
		settle()
		w.do(func() { h1.VMs = append(h1.VMs, guest("a")) })
		time.Sleep(time.Minute)
		w.expectPlacement("h1: a b; h2:; h3:")
		w.expectLost("")
	})
}
