package controller_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const nas = "nas:/ on /nfs"

func onShare(name string, mark uint64) *pb.Disk {
	return &pb.Disk{Target: "/nfs/" + name, Id: "nas:/" + name, Share: nas, Marks: []uint64{mark}}
}

// sharing adds two hosts that mount the share, the first with the guest a.
func (w *world) sharing() (h1, h2 *host) {
	h1, h2 = w.addHost("h1", 2, "a"), w.addHost("h2", 2)
	w.do(func() { h1.Facts.Shares, h2.Facts.Shares = []string{nas}, []string{nas} })
	return h1, h2
}

func TestATieHoldsUntilItIsLifted(t *testing.T) {
	inWorld(t, "", func(w *world) {
		const routed = "vif.script=vif-route"
		h1, _ := w.sharing()
		w.do(func() { h1.VMs[0].Facts.Ties = []*pb.Tie{{Name: routed, Why: "its routes stay"}} })
		settle()
		w.refuses("its routes stay; if it is safe on other hosts, run: vcsched vm set a --lift-tie " + routed)(w.move("a", "h2"))
		w.refuses(`has no tie "vif.script"`)(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", LiftTies: []string{"vif.script"}}))
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", LiftTies: []string{routed}}))
		w.must(w.move("a", "h2"))
		settle()
		w.expectPlacement("h1:; h2: a")
		w.do(func() {
			w.expect("the agent is told", w.host("h2").Directive.Assignment.Vms[guest("a").Uuid].GetLifted(), []string{routed})
		})
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", RestoreTies: []string{routed}}))
		w.refuses(routed)(w.move("a", "h1"))
	})
}

func TestARestartStaysAtHomeUnlessItIsKnownToBeSafe(t *testing.T) {
	for _, c := range []struct {
		config, why string
		facts       func(*pb.VMReport)
	}{
		{"disk=['/nfs/a,,xvda', '/nfs/ejected.iso,,hdc,cdrom']", "", func(vm *pb.VMReport) { writes(vm, onShare("a", 1)) }},
		{"", "", func(vm *pb.VMReport) { vm.Facts.Ties = []*pb.Tie{{Name: "nestedhvm", OnlyMoves: true}} }},
		{"disk=['/dev/vg/a,,xvda']", `"/dev/vg/a" is not known to be shared`, func(vm *pb.VMReport) { writes(vm, &pb.Disk{Target: "/dev/vg/a"}) }},
		{"disk=['/nfs/a,qcow2,xvda']", `"/base" is not known to be shared`, func(vm *pb.VMReport) {
			writes(vm, onShare("a", 1))
			vm.Facts.Disks = append(vm.Facts.Disks, &pb.Disk{Target: "/base", Backing: true})
		}},
		{"vif=['script=vif-nat']", "vif.script=vif-nat", func(*pb.VMReport) {}},
		{"", "owner=pacemaker", func(vm *pb.VMReport) { vm.Facts.Ties = []*pb.Tie{{Name: "owner=pacemaker"}} }},
		{"disk=['/nfs/old,,xvda']", `out of date, and lacks its disk "/nfs/new"`, func(vm *pb.VMReport) { writes(vm, onShare("new", 1)) }},
		{"disk=['/nfs/a,,xvda', '/nfs/b,,xvdb']", `out of date, and has the disk "/nfs/b"`, func(vm *pb.VMReport) { writes(vm, onShare("a", 1)) }},
	} {
		inWorld(t, "n_plus_one=true", func(w *world) {
			h1, _ := w.sharing()
			w.do(func() { c.facts(h1.VMs[0]) })
			settle()
			w.must(w.restartWith("a", c.config))
			settle()
			alerts := strings.Join(w.overview().Alerts, "\n")
			w.expectWords(alerts, c.why)
			w.expect(c.config+": N+1 holds, and there is no alert", []bool{w.overview().Redundancy.GetHolds(), alerts == ""}, []bool{c.why == "", c.why == ""})
			w.lose(h1)
			if w.expect(c.config+": its host is fenced", len(w.fenced) == 1, c.why == ""); c.why != "" {
				w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"}))
				settle()
			}
			w.expect(c.config+": it is restarted elsewhere", len(w.on("h2")) == 1, c.why == "")
		})
	}
}

func TestARestartsHostMustProveItsDisks(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1, h2 := w.sharing()
		w.do(func() { writes(h1.VMs[0], onShare("a", 1)); h2.Links = map[string]string{"/nfs/a": "/local"} })
		settle()
		w.must(w.restartWith("a", "disk=['/nfs/a,,xvda']"))
		settle()
		w.do(func() { w.expect("where hosts look for the share", h2.Directive.Boot.MountPoints, []string{"/nfs"}) })
		w.lose(h1)
		w.expectPlacement("h1:; h2:")
		w.do(func() { h2.Links["/nfs/a"] = "nas:/a" })
		time.Sleep(10 * time.Minute)
		w.expectPlacement("h1:; h2: a")
	})
}

func TestSecondWritersAreSeenByMarks(t *testing.T) {
	whole, part := &pb.Disk{Target: "/dev/sdb", Marks: []uint64{1}}, func(mark uint64) *pb.Disk {
		return &pb.Disk{Target: fmt.Sprint("/dev/sdc", mark), Marks: []uint64{mark}, Within: []uint64{1}}
	}
	for what, c := range map[string]struct {
		a, b  *pb.Disk
		clash bool
	}{
		"a hard link": {onShare("a", 1), onShare("b", 1), true}, "a disk and its partition": {whole, part(2), true},
		"a partition and its disk": {part(2), whole, true}, "two partitions": {part(2), part(3), false},
		"two withheld targets": {&pb.Disk{Target: "...", Script: "san", Share: "..."}, &pb.Disk{Target: "...", Script: "san", Share: "..."}, false},
	} {
		inWorld(t, "", func(w *world) {
			h1, h2 := w.addHost("h1", 2, "a"), w.addHost("h2", 2, "b")
			w.do(func() { writes(h1.VMs[0], c.a); writes(h2.VMs[0], c.b) })
			settle()
			w.expect(what, len(w.overview().Clashes) == 1, c.clash)
		})
	}
}
