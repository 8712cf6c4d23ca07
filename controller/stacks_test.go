package controller_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func domainXML(memory string) string {
	return "<domain type='xen'><memory unit='GiB'>" + memory + "</memory><os><type>xenpvh</type></os></domain>"
}

// withLibvirt has two guests of libvirt's on the first of two hosts.
func withLibvirt(w *world) (h1, h2 *host) {
	h1, h2 = w.addHost("h1", 1, "a", "b"), w.addHost("h2", 1)
	w.do(func() {
		h1.Facts.Libvirt, h2.Facts.Libvirt = "9.0.0", "9.0.0"
		h1.VMs[0].Facts.Owner, h1.VMs[1].Facts.Owner = "libvirt", "libvirt"
	})
	settle()
	return h1, h2
}

func TestAnUpgradeInFullModeMovesNothingNewUntilItIsTold(t *testing.T) {
	// A world's first settings are stored as they are, as an earlier release left them.
	inWorld(t, hasty+"mode=full", func(w *world) {
		withLibvirt(w)
		w.set("min_gain=0.02")
		time.Sleep(time.Minute)
		w.expect("the empty host", w.on("h2"), []string{})
		w.expectWords(w.overview().Alerts, "leaves a, b where they are")
		w.refuses("run: virsh migrate --live")(w.move("a", "h2"))
		w.set("move_libvirt=false")
		w.expect("the alerts after an answer", w.overview().Alerts, []string{})
		w.set("move_libvirt=true")
		time.Sleep(time.Minute)
		w.expect("guests moved", len(w.on("h2")), 1)
	})
	inWorld(t, hasty, func(w *world) {
		withLibvirt(w)
		w.set("mode=full")
		time.Sleep(time.Minute)
		w.expect("guests moved in a new cluster", len(w.on("h2")), 1)
		w.expect("its alerts", w.overview().Alerts, []string{})
	})
}

func TestAHostWhoseLibvirtIsDownTakesNoneOfItsGuests(t *testing.T) {
	inWorld(t, "", func(w *world) {
		_, h2 := withLibvirt(w)
		w.do(func() { h2.Facts.Libvirt, h2.Facts.LibvirtTrouble = "", "libvirt may be hung" })
		settle()
		w.refuses("on h2, libvirt may be hung")(w.move("a", "h2"))
		w.expectWords(w.overview().Alerts, "host h2: libvirt may be hung")
	})
}

func TestNPlusOneWaitsForADefinitionToRestartFrom(t *testing.T) {
	inWorld(t, "n_plus_one=true", func(w *world) {
		h1, _ := withLibvirt(w)
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Restart: new(true)}))
		settle()
		w.expect("N+1 with nothing to restart from", w.overview().Redundancy.Holds, false)
		w.do(func() { h1.Definitions = []*pb.Definition{{Uuid: h1.VMs[0].Uuid, Text: domainXML("1"), Digest: 1}} })
		settle()
		w.expect("N+1 with its definition", w.overview().Redundancy.Holds, true)
	})
}

func TestARestartFollowsTheDefinitionThatLibvirtHas(t *testing.T) {
	inWorld(t, "fence_after=20s", func(w *world) {
		h1, h2 := withLibvirt(w)
		uuid := h1.VMs[0].Uuid
		w.refuses("libvirt runs it, and its config is for xl")(w.restartWith("a", "memory = 1024"))
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", Restart: new(true)}))
		for digest, memory := range []string{"1", "3"} {
			w.do(func() {
				h1.Boot = &pb.Boot{Id: "first", Defined: []string{uuid, h1.VMs[1].Uuid}}
				h1.Definitions = []*pb.Definition{{Uuid: uuid, Text: domainXML(memory), Digest: uint64(digest + 1)}}
			})
			settle()
		}
		w.do(func() {
			w.expect("the digest that the host hears", h1.Directive.Assignment.Vms[uuid].GetDefinition(), 2)
			w.expect("the links that it sets aside", h1.Directive.Boot.TakenOver, []string{"a"})
			h1.Silent = true
		})
		time.Sleep(2 * time.Minute)
		w.do(func() {
			w.expect("the restarted guest's size", len(h2.VMs) == 1 && h2.VMs[0].Memory == 3*gib, true)
			h1.Silent, h1.Boot.Id = false, "second"
		})
		settle()
		w.do(func() { w.expect("what the old host forgets", h1.Directive.Boot.Undefine, []string{uuid}) })
	})
}

// onDRBD has a restartable guest whose disk is mirrored from h1 to h3. h2 has more room, and a resource of the same name.
func onDRBD(w *world, freezes bool) (h1, h3 *host) {
	h1, h2, h3 := w.addHost("h1", 2, "a"), w.addHost("h2", 4), w.addHost("h3", 1)
	half := func(mark uint64, primary bool) []*pb.Mirror {
		return []*pb.Mirror{{
			Resource: "r0", Mark: mark, Devices: []string{"/dev/drbd0"}, State: "Connected", Primary: primary, PeerPrimary: !primary,
			Linked: true, Current: true, InSync: true, Freezes: freezes,
		}}
	}
	w.do(func() {
		h1.Mirrors, h2.Mirrors, h3.Mirrors = half(7, true), half(8, false), half(7, false)
		h1.VMs[0].Facts.Disks = []*pb.Disk{{Target: "/dev/drbd0", Id: "drbd:r0", Writable: true, Mirror: "r0", Marks: []uint64{70}, Within: []uint64{7}}}
	})
	settle()
	w.must(w.restartWith("a", "memory = 1024\ndisk = ['/dev/drbd0,,xvda']"))
	settle()
	return h1, h3
}

func (w *world) cutMirror(hosts ...*host) {
	w.do(func() {
		for _, h := range hosts {
			m := h.Mirrors[0]
			if m.State, m.Linked, m.InSync, m.PeerPrimary = "WFConnection", false, false, false; m.Primary {
				m.Outage = 5
			}
		}
	})
}

func TestAGuestOnDRBDMovesOnlyToAPeerInSync(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1, h3 := onDRBD(w, true)
		w.refuses("h2 has no copy of the DRBD resource r0")(w.move("a", "h2"))
		w.must(w.move("a", "h3"))
		settle()
		w.expect("the peer", w.on("h3"), []string{"a"})
		w.cutMirror(h1, h3)
		settle()
		w.refuses("r0 is not in sync on h3")(w.move("a", "h1"))
	})
}

func TestARestartOnDRBDNeedsASurvivorWithEveryWrite(t *testing.T) {
	for name, c := range map[string]struct {
		freezes, lifted, wroteAlone bool
		alert                       string
	}{
		"in sync":             {freezes: true},
		"behind":              {freezes: true, wroteAlone: true, alert: "h1 has written to the DRBD resource r0 without its peer"},
		"no fencing":          {alert: "--lift-tie drbd=r0"},
		"accepted":            {lifted: true},
		"accepted but behind": {lifted: true, wroteAlone: true, alert: "without its peer"},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, "n_plus_one=true", func(w *world) {
				h1, h3 := onDRBD(w, c.freezes)
				if c.lifted {
					w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", LiftTies: []string{"drbd=r0"}}))
				}
				if c.wroteAlone {
					w.cutMirror(h1, h3)
					settle()
					w.do(func() { w.expect("its leave", h1.Directive.Mirrors.Leaves, []uint64{5}) })
				}
				settle()
				overview := w.overview()
				w.expect("N+1", overview.Redundancy.Holds, c.alert == "")
				w.expect("the alert", slices.ContainsFunc(overview.Alerts, func(alert string) bool { return strings.Contains(alert, c.alert) }), c.alert != "")

				// The next leader has never heard from h1, and goes by the log.
				w.do(func() { h1.Silent = true })
				w.cutMirror(h3)
				w.forgetReports()
				time.Sleep(30 * time.Second)
				w.expect("before the fence", w.elsewhere(), []string{})
				w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"}))
				time.Sleep(time.Minute)
				w.expect("restarted on the peer", slices.Contains(w.on("h3"), "a"), c.alert == "")
				w.expect("the other host", w.on("h2"), []string{})
			})
		})
	}
}

func TestNoCopyIsResumedOnAMirrorThatItsTargetHasLeftBehind(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1, h3 := onDRBD(w, true)
		w.do(func() { h1.HoldsMoves = true })
		response, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h3"})
		w.must(nil, err)
		settle()
		id := response.Migration.Id
		w.do(func() {
			h1.VMs[0].State, h1.VMs[0].Facts, h3.Mirrors[0].Primary = pb.VMState_VM_STATE_SUSPENDED, nil, true
		})
		w.cutMirror(h1, h3)
		w.do(func() { h1.Mirrors[0].Outage = 0 })
		settle()
		w.closes(h1, id, pb.Copy_COPY_SUSPENDED, false)
		w.closes(h3, id, pb.Copy_COPY_NONE, true)
		time.Sleep(time.Minute)
		w.expectWords(w.overview().Alerts, "so the copy on h1 is old; discard it")
		w.refuses("can only be discarded")(w.ResolveMigration(w.ctx, &pb.ResolveMigrationRequest{Id: id, ResumeSource: true}))
		w.must(w.ResolveMigration(w.ctx, &pb.ResolveMigrationRequest{Id: id}))
	})
}

func TestASecondaryGetsLeaveOnlyOnceItsPeerIsOff(t *testing.T) {
	inWorld(t, "fence_after=24h", func(w *world) {
		h1, h3 := onDRBD(w, true)
		w.cutMirror(h3)
		w.do(func() { h1.Silent, h3.Mirrors[0].Outage = true, 9 })
		time.Sleep(time.Minute)
		w.do(func() { w.expect("its leave while the peer may write", h3.Directive.Mirrors.Leaves, []uint64{}) })
		w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"}))
		settle()
		w.do(func() { w.expect("its leave after the fence", h3.Directive.Mirrors.Leaves, []uint64{9}) })
	})
}
