package controller_test

import (
	"fmt"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func TestTheOperatorsValuesFollowAMoveByHand(t *testing.T) {
	for want, own := range map[string]*pb.OperatorValues{"60 512": {Cap: new(uint32(60)), Weight: new(uint32(512))}, "0 0": {}} {
		inWorld(t, "mode=caps", func(w *world) {
			h1, h2 := w.addHost("h1", 1, "a"), w.addHost("h2", 1)
			a := h1.VMs[0]
			w.do(func() { a.Cap, a.Weight, a.OperatorValues = 20, 1003, own })
			settle()
			w.do(func() {
				w.expect("what its own host is sent", len(h1.Directive.Assignment.Vms), 0)
				a.OperatorValues = &pb.OperatorValues{Cap: new(uint32(20)), Weight: new(uint32(1003)), Doubted: true}
				h1.VMs, h2.VMs = nil, h1.VMs
			})
			settle()
			w.do(func() {
				sent := h2.Directive.Assignment.Vms[a.Uuid].GetOperatorValues()
				w.expect("whether anything is sent", sent != nil, true)
				w.expect("what is sent", fmt.Sprint(sent.GetCap(), sent.GetWeight()), want)
				a.OperatorValues = own
			})
			settle()
			w.do(func() {
				w.expect("once that is taken", len(h2.Directive.Assignment.Vms), 0)
				h2.VMs = nil
			})
			time.Sleep(time.Minute)
			w.expect("the records of a guest that has stopped", len(w.log.State().Vms), 0)
		})
	}
}

func TestAnOperatorsWeightMayBearTheMark(t *testing.T) {
	inWorld(t, "mode=caps", func(w *world) {
		h1 := w.addHost("h1", 1, "a")
		for _, weight := range []uint32{333, 777} {
			w.do(func() { h1.VMs[0].OperatorValues = &pb.OperatorValues{Weight: &weight, Doubted: true} })
			settle()
			w.expect("what is kept", w.log.State().Vms[guest("a").Uuid].GetOperatorValues().GetWeight(), weight)
			w.do(func() { w.expect("what is sent", len(h1.Directive.Assignment.Vms), 0) })
		}
	})
}

func TestAnImageIsRestoredOnlyIfItsGuestHasNotRunSince(t *testing.T) {
	a := guest("a").Uuid
	restartElsewhere := func(w *world) {
		w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"}))
		settle()
		w.expect("h2", w.on("h2"), []string{"a"})
	}
	for name, test := range map[string]struct {
		meanwhile        func(*world)
		restore, discard bool
	}{
		"nothing has happened": {func(*world) { time.Sleep(time.Hour) }, true, false},
		"it was restarted":     {restartElsewhere, false, true},
		"and has stopped": {func(w *world) {
			restartElsewhere(w)
			w.do(func() { w.host("h2").VMs = nil })
		}, false, true},
		"it was created by hand": {func(w *world) {
			namesake := guest("another life")
			namesake.Name = "a"
			w.do(func() { w.host("h2").VMs = []*pb.VMReport{namesake} })
		}, false, false},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, "fence_after=24h", func(w *world) {
				h1 := w.addHost("h1", 2, "a")
				w.addHost("h2", 2)
				w.do(func() { h1.Boot = &pb.Boot{Id: "1", SavesGuests: true} })
				settle()
				w.must(w.restartWith("a", ""))
				w.lose(h1)
				test.meanwhile(w)
				w.do(func() {
					h1.Silent, h1.VMs, h1.Boot = false, nil, &pb.Boot{Id: "2", SavesGuests: true, Autostarts: []*pb.Autostart{{Name: "a", Uuid: a, Saved: true, Held: true}}}
				})
				settle()
				w.do(func() {
					plan := h1.Directive.Boot
					w.expect("restore and discard", []bool{len(plan.Restore) > 0, len(plan.Discard) > 0}, []bool{test.restore, test.discard})
				})
			})
		})
	}
	t.Run("an image that is being written is left alone", func(t *testing.T) {
		inWorld(t, "", func(w *world) {
			h1 := w.addHost("h1", 2, "a")
			w.do(func() { h1.Boot = &pb.Boot{Autostarts: []*pb.Autostart{{Name: "a", Uuid: a, Saved: true}}} })
			settle()
			w.do(func() { w.expect("discard", len(h1.Directive.Boot.Discard), 0) })
		})
	})
}
