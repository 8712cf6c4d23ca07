package controller_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func writes(vm *pb.VMReport, disks ...*pb.Disk) {
	for _, disk := range disks {
		disk.Writable = true
		vm.Facts.Disks = append(vm.Facts.Disks, disk)
	}
}

func owns(guest *pb.VMFacts, owner string) { guest.Owner, guest.Can = owner, &pb.Capabilities{} }

func (w *world) move(vm, target string) (any, error) {
	return w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: vm, Target: target})
}

func (w *world) restartWith(vm, config string) (any, error) {
	return w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: vm, Restart: new(true), Config: new("type='pvh'\nmemory=1024\n" + config)})
}

func (w *world) submitOn(job, disk string) {
	w.t.Helper()
	w.must(w.SubmitJob(w.ctx, &pb.SubmitJobRequest{Name: job, Tasks: 1, Config: "memory=1024\ndisk=['vdev=xvda," + disk + "']"}))
	settle()
}

func TestTiesRefuseAMove(t *testing.T) {
	pools := func(name string, cpus byte) []*pb.CPUPool { return []*pb.CPUPool{{Name: name, Cpus: []byte{cpus}}} }
	for words, tie := range map[string]func(guest *pb.VMFacts, from, to *host){
		"OpenStack owns it":                 func(g *pb.VMFacts, _, _ *host) { owns(g, "openstack") },
		"run: gnt-instance migrate -n h2 a": func(g *pb.VMFacts, _, _ *host) { owns(g, "ganeti") },
		"run: xe vm-migrate vm=a host=h2":   func(g *pb.VMFacts, _, _ *host) { owns(g, "xapi") },
		"another toolstack owns it":         func(g *pb.VMFacts, _, _ *host) { owns(g, "unknown") },
		"belong to its host: p9":            func(g *pb.VMFacts, _, _ *host) { g.Devices = []string{"p9"} },
		`its disk "drbd:r0" is not known`:   func(g *pb.VMFacts, _, _ *host) { g.Disks = []*pb.Disk{{Target: "r0", Script: "block-drbd"}} },
		`lacks the file "/k"`:               func(g *pb.VMFacts, _, to *host) { g.BootFiles, to.Facts.MissingFiles = []string{"/k"}, []string{"/k"} },
		`no cpupool "fast"`:                 func(g *pb.VMFacts, _, to *host) { g.Pool, to.Facts.Pools = "fast", pools("Pool-0", 3) },
		"is pinned to":                      func(g *pb.VMFacts, _, to *host) { g.Pins, to.Facts.Pools = [][]byte{{1}, {4}}, pools("Pool-0", 3) },
		`no driver domain "net"`:            func(g *pb.VMFacts, _, to *host) { g.Backends, to.Facts.Pools = []string{"net"}, pools("Pool-0", 3) },
		"word 1, bits 0x00000004": func(g *pb.VMFacts, _, to *host) {
			g.CpuFeatures, to.Facts.GuestFeatures = []uint32{1, 5}, []uint32{1, 1}
		},
		"word 1, bits 0x00000002": func(_ *pb.VMFacts, from, to *host) {
			from.Facts.GuestFeatures, to.Facts.GuestFeatures = []uint32{1, 3}, []uint32{1, 1}
		},
		"h1 would start it again at boot, from /etc/xen/auto/x": func(_ *pb.VMFacts, from, _ *host) {
			from.Boot = &pb.Boot{Autostarts: []*pb.Autostart{{Path: "/etc/xen/auto/x", Name: "renamed", Uuid: guest("a").Uuid}}}
		},
	} {
		inWorld(t, hasty+"mode=full", func(w *world) {
			h1, h2 := w.addHost("h1", 2, "a"), w.addHost("h2", 2)
			w.do(func() { tie(h1.VMs[0].Facts, h1, h2) })
			time.Sleep(3 * time.Second)
			w.refuses(words)(w.move("a", "h2"))
			w.setState("h1", pb.HostState_HOST_STATE_DRAINING)
			settle()
			w.expect(words, w.on("h1"), []string{"a"})
		})
	}
}

func TestAGuestCanGoBackToTheCPUThatItBootedOn(t *testing.T) {
	inWorld(t, "", func(w *world) {
		newer, older := w.addHost("h1", 2, "a"), w.addHost("h2", 2)
		w.do(func() {
			newer.Facts.CpuFeatures, newer.Facts.GuestFeatures = []uint32{7}, []uint32{7}
			older.Facts.GuestFeatures, newer.VMs[0].Facts.CpuFeatures = []uint32{3}, []uint32{3}
		})
		settle()
		w.must(w.move("a", "h2"))
	})
}

func TestEveryKindOfDiskCanBeDeclaredShared(t *testing.T) {
	for declared, disk := range map[string]*pb.Disk{
		"drbd:r0":        {Target: "r0", Script: "/etc/xen/scripts/block-drbd"},
		"block-drbd:r0":  {Target: "/dev/drbd/by-res/r0/0"},
		"drbd:":          {Target: "r0", Script: "block-drbd"},
		"rbd:vms":        {Target: "/dev/rbd/vms/db"},
		"block-san:lun7": {Target: "lun7", Script: "block-san"},
		"/dev/vg":        {Target: "/dev/mapper/vg-db"},
		"/dev/mapper":    {Target: "/dev/mapper/vg-db"},
	} {
		inWorld(t, "shared_disks=drbd:r,/dev/v", func(w *world) {
			h1 := w.addHost("h1", 2, "a")
			w.addHost("h2", 2)
			w.do(func() { writes(h1.VMs[0], disk) })
			time.Sleep(3 * time.Second)
			w.refuses("not known to be shared")(w.move("a", "h2"))
			w.set("shared_disks=" + declared)
			w.must(w.move("a", "h2"))
		})
	}
}

func TestNothingThatWeStartIsASecondWriter(t *testing.T) {
	inWorld(t, "fence_after=20s shared_disks=/link", func(w *world) {
		h1, h2 := w.addHost("h1", 2, "a"), w.addHost("h2", 4, "b")
		w.do(func() {
			writes(h2.VMs[0], &pb.Disk{Target: "r0", Script: "block-drbd"}, &pb.Disk{Target: "/nfs/b.img", Id: "nas:/b.img"})
			h1.Links = map[string]string{"/link": "nas:/b.img"}
			h2.Links = h1.Links
		})
		settle()
		w.refuses("is that of b")(w.restartWith("a", "name='b'"))
		w.refuses("is that of b")(w.restartWith("a", "uuid='"+guest("b").Uuid+"'"))
		w.refuses(`would both write the disk "drbd:r0"`)(w.restartWith("a", "disk=['/dev/drbd/by-res/r0/0,,xvda']"))
		w.refuses("one would write")(w.restartWith("a", "disk=['/nfs//b.img,,xvda,ro']"))

		// Only a host can see through a link, so these are built, and never run.
		w.submitOn("job", "target=/link")
		w.expectWords(w.log.State().Jobs["job"].Reason, `would both write the disk "/link"`)
		w.must(w.restartWith("a", "disk=['/link,,xvda']"))
		w.do(func() { h1.Silent = true })
		time.Sleep(2 * time.Minute)
		w.expectWords(w.log.State().Events, "vm.restart_failed")
		for _, event := range w.log.State().Events {
			w.expect("the restart has run", event.Kind == "vm.restarted", false)
		}
		w.do(func() { h2.VMs = h2.VMs[1:] })
		time.Sleep(10 * time.Minute)
		w.expect("once the disk is free", w.on("h2"), []string{"a"})
	})
}

func TestTwoWritersOrNamesakesRaiseAnAlert(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1, h2 := w.addHost("h1", 2, "a", "b"), w.addHost("h2", 2, "c", "d")
		w.do(func() {
			writes(h1.VMs[0], &pb.Disk{Target: "/dev/vg/root"})
			writes(h2.VMs[0], &pb.Disk{Target: "/dev/mapper/vg-root"})
		})
		time.Sleep(3 * time.Second)
		w.expect("with local disks of one name", w.overview().Alerts, []string{})
		w.set("shared_disks=/dev/vg")
		w.do(func() { h2.VMs[1].Name = "b" })
		time.Sleep(time.Second + time.Millisecond)
		w.expectWords(w.overview().Alerts, `a on h1 and c on h2 both write the disk "/dev/vg/root"`)
		w.expectWords(w.overview().Clashes, `two guests named "b" run, on h1 and on h2`)
	})
}

func TestAZombieHoldsNothingUp(t *testing.T) {
	inWorld(t, hasty+"mode=full fence_after=20s", func(w *world) {
		h1 := protected(w)
		w.do(func() {
			for _, h := range w.fleet.Hosts() {
				h.VMs = append(h.VMs, &pb.VMReport{Uuid: guest("a").Uuid, State: pb.VMState_VM_STATE_DYING})
			}
		})
		w.setState("h3", pb.HostState_HOST_STATE_DRAINING)
		settle()
		w.expect("alerts", w.overview().Alerts, []string{})
		w.expect("drained", w.log.State().Hosts["h3"].Drained, true)
		w.expect("what holds it", w.controller.View().VMs()[0].Immovable, "")
		w.do(func() { h1.Silent = true })
		time.Sleep(2 * time.Minute)
		w.expectWords(w.log.State().Events, "it runs again, on h2")
	})
}

func TestALateCopyOnAFencedHostIsDestroyed(t *testing.T) {
	recreated := guest("a")
	recreated.Uuid = guest("another life").Uuid
	writes(recreated, &pb.Disk{Target: "/san/a"})
	for _, late := range []*pb.VMReport{guest("a"), recreated} {
		inWorld(t, "fence_after=20s shared_disks=/san", func(w *world) {
			h1 := protected(w)
			w.must(w.restartWith("a", "disk=['/san/a,,xvda']"))
			w.do(func() { h1.Silent = true })
			time.Sleep(time.Minute)
			w.do(func() { h1.Silent = false })
			time.Sleep(5 * time.Minute)
			w.expect("state", w.shown("h1").State, pb.HostState_HOST_STATE_UP)
			w.do(func() { h1.VMs = []*pb.VMReport{late} })
			time.Sleep(5 * time.Second)
			w.expect("h1", w.on("h1"), []string{})
			w.expect("the others", w.elsewhere(), []string{"a"})
		})
	}
}

func TestAnEvictedVMCanBeMovedBackByHand(t *testing.T) {
	inWorld(t, "fence_after=20s stale_after=15s", func(w *world) {
		h1 := protected(w)
		w.do(func() { h1.Silent = true })
		time.Sleep(time.Minute)
		w.do(func() { h1.Silent = false })
		settle()
		// The old host's last report still shows it.
		var home *host
		w.do(func() {
			home = w.host(w.log.State().Vms[guest("a").Uuid].Host)
			h1.VMs, home.VMs, home.Silent = home.VMs, nil, true
		})
		time.Sleep(10 * time.Second)
		w.do(func() { home.Silent = false })
		settle()
		w.expect("h1", w.on("h1"), []string{"a"})
		w.expect("evicted", w.log.State().Hosts["h1"].Evicted, []string{})
	})
}

func TestAGuestThatItsHostWouldStartAgain(t *testing.T) {
	autostarted := func(w *world) (h1 *host, file *pb.Autostart) {
		h1, file = protected(w), &pb.Autostart{Path: "/etc/xen/auto/a", Name: "a"}
		w.do(func() { h1.Boot = &pb.Boot{Id: "1", Autostarts: []*pb.Autostart{file}} })
		settle()
		return h1, file
	}
	takeOver := func(w *world, vm string, on bool) (any, error) {
		return w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: vm, Autostart: &on})
	}
	t.Run("is not restarted until it is taken over", func(t *testing.T) {
		inWorld(t, "fence_after=20s", func(w *world) {
			h1, _ := autostarted(w)
			w.expectRedundancy(false, "h1 would start it again")
			w.do(func() { h1.Silent = true })
			time.Sleep(2 * time.Minute)
			w.expect("copies", w.elsewhere(), []string{})
			w.expectWords(w.overview().Alerts, "'vcsched vm set a --autostart'")
			w.must(takeOver(w, "a", true))
			settle()
			w.expect("copies", w.elsewhere(), []string{"a"})
			w.do(func() { h1.Silent = false })
			settle()
			w.do(func() { w.expect("the plan", h1.Directive.Boot.TakenOver, []string{"a"}) })
			w.refuses("move a back there first")(takeOver(w, "a", false))
		})
	})
	t.Run("is started at boot, once, from its own file", func(t *testing.T) {
		inWorld(t, "", func(w *world) {
			h1, file := autostarted(w)
			w.refuses("give it with --config")(takeOver(w, "b", true))
			w.do(func() { file.Name = "b" })
			settle()
			w.must(takeOver(w, "b", true))
			settle()
			w.do(func() {
				w.expect("wanted", h1.Directive.Boot.Wanted, []string{"b"})
				file.Config = "name='b'\nmemory=512\nvncpasswd='secret'"
			})
			settle()
			w.expect("a password is shown", strings.Contains(fmt.Sprint(w.shown("h1"), w.log.State().Hosts), "secret"), false)
			w.do(func() { file.Config, file.Aside, h1.VMs = "", true, nil })
			time.Sleep(time.Minute)
			w.expect("stopped by hand", slices.Concat(w.on("h1"), w.elsewhere()), []string{})
			w.do(func() { h1.Boot.Id = "2" })
			settle()
			w.expect("after a boot", w.on("h1"), []string{"b"})
			w.must(w.move("b", "h2"))
			settle()
			w.do(func() { h1.Boot.Id = "3" })
			settle()
			w.expect("after another", fmt.Sprint(w.on("h1"), w.elsewhere()), "[] [b]")
		})
	})
	t.Run("raises an alert where it has moved already", func(t *testing.T) {
		inWorld(t, "", func(w *world) {
			h1, _ := autostarted(w)
			w.do(func() { w.host("h2").VMs, h1.VMs = h1.VMs, nil })
			settle()
			w.expectWords(w.overview().Alerts, "a runs on h2, and h1 would start it again")
		})
	})
}

func TestARestartThatSeemsToFailKeepsTheCopyThatComesUp(t *testing.T) {
	inWorld(t, "fence_after=20s", func(w *world) {
		h1, h2 := w.addHost("h1", 2, "a"), w.addHost("h2", 2)
		w.addHost("h3", 0.5)
		time.Sleep(3 * time.Second)
		w.must(w.restartWith("a", ""))
		w.do(func() { h1.Silent, h2.OnlyCreates = true, true })
		for len(w.on("h2")) == 0 {
			time.Sleep(time.Second)
		}
		// It had run after all, and h2 has saved it.
		w.do(func() {
			h2.VMs, h2.OnlyCreates, h2.Boot = nil, false, &pb.Boot{Autostarts: []*pb.Autostart{{Name: "a", Saved: true}}}
		})
		time.Sleep(5 * time.Minute)
		w.expect("while the image waits", w.elsewhere(), []string{})
		w.do(func() { h2.VMs, h2.Boot = []*pb.VMReport{guest("a")}, &pb.Boot{} })
		settle()
		w.expect("once it is restored", w.elsewhere(), []string{"a"})
	})
}

func TestARestartMindsTheTiesInItsConfig(t *testing.T) {
	for config, want := range map[string][]string{
		"vif=['bridge=xenbr0.102,script=vif-openvswitch', 'bridge=xenbr0:101:102', 'bridge=far,backend=net']": {"a"},
		"vif=['bridge=ovs.7']":                      {"a"},
		"vif=['bridge=xenbr0.7,script=vif-bridge']": {},
		"kernel='/only/on/h1'":                      {},
		"pool='fast'":                               {},
		"cpus='2-3'":                                {},
		"p9=['tag=home']":                           {},
	} {
		inWorld(t, "fence_after=20s", func(w *world) {
			h1, h2 := w.addHost("h1", 2, "a"), w.addHost("h2", 2)
			w.do(func() {
				h2.Facts.Bridges, h2.Facts.VifScript = []string{"xenbr0", "ovs"}, "vif-openvswitch"
				h2.Facts.MissingFiles, h2.Facts.Pools = []string{"/only/on/h1"}, []*pb.CPUPool{{Name: "Pool-0", Cpus: []byte{3}}}
			})
			time.Sleep(3 * time.Second)
			w.must(w.restartWith("a", config))
			w.do(func() { h1.Silent = true })
			time.Sleep(40 * time.Second)
			w.expect(config, w.on("h2"), want)
		})
	}
}

func TestAnotherToolstacksGuest(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		h1, h2 := w.addHost("h1", 1, "a", "b"), w.addHost("h2", 1)
		w.do(func() {
			owns(h1.VMs[0].Facts, "ganeti")
			h1.VMs[0].OperatorValues = &pb.OperatorValues{Cap: new(uint32(60))}
			h1.VMs[1].Facts.NoMigrate = true
		})
		settle()
		w.expect("advice", w.overview().LastRound.OwnerCommands, []string{"gnt-instance migrate -n h2 a"})
		w.refuses("Ganeti owns it")(w.restartWith("a", ""))

		// Ganeti's move gives it a new UUID, and Xen's default cap.
		moved := guest("a")
		moved.Uuid, moved.Facts.Owner, moved.OperatorValues = guest("another life").Uuid, "ganeti", &pb.OperatorValues{}
		w.do(func() { h1.VMs, h2.VMs = h1.VMs[1:], []*pb.VMReport{moved} })
		time.Sleep(time.Minute)
		w.do(func() {
			w.expect("the cap that it is sent", h2.Directive.Assignment.Vms[moved.Uuid].GetOperatorValues().GetCap(), 60)
			moved.OperatorValues.Cap = new(uint32(0))
		})
		settle()
		w.do(func() { w.expect("once the operator has lifted it", len(h2.Directive.Assignment.Vms), 0) })
	})
}

func TestAGuestThatGainsAnOwnerIsNeitherRestartedNorStopped(t *testing.T) {
	inWorld(t, "fence_after=20s", func(w *world) {
		h1 := protected(w)
		w.must(w.GroupJob(w.ctx, &pb.GroupJobRequest{Name: "group", Vms: []string{"b"}}))
		w.do(func() { owns(h1.VMs[0].Facts, "openstack"); owns(h1.VMs[1].Facts, "openstack") })
		settle()
		w.stop("group")
		settle()
		w.expect("after the job", w.on("h1"), []string{"a", "b"})
		w.do(func() { h1.Silent = true })
		time.Sleep(time.Minute)
		w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"}))
		settle()
		w.expect("fences and restarts", slices.Concat(w.fenced, w.elsewhere()), []string{})
	})
}

func TestADrainNamesDom0Mem(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		w.addHost("h1", 2, "a")
		h2 := w.addHost("h2", 2)
		w.do(func() { h2.Memory, h2.Facts.UnsizedDom0 = 128<<20, true })
		settle()
		w.refuses("without dom0_mem on h2")(w.move("a", "h2"))
		w.setState("h1", pb.HostState_HOST_STATE_DRAINING)
		settle()
		w.expectWords(w.shown("h1").Drain.Stuck, "add dom0_mem=2G,max:2G")
	})
}

func TestAGuestThatItsHostWouldBringBackKeepsItsDisks(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addHost("h1", 2, "a")
		w.addHost("h2", 2)
		submit := func() (any, error) {
			settle()
			return w.SubmitJob(w.ctx, &pb.SubmitJobRequest{Name: "j", Tasks: 1, NoQueue: true, Config: "memory=1024\ndisk=['/san/a,,xvda']"})
		}
		held := w.refuses(`"a" keeps the disk "/san/a", since h1 would start`)
		w.do(func() {
			h1.Boot = &pb.Boot{SavesGuests: true}
			writes(h1.VMs[0], &pb.Disk{Target: "/san/a", Share: "san"})
		})
		settle()
		w.do(func() {
			h1.VMs, h1.Boot.Autostarts = nil, []*pb.Autostart{{Name: "a", Saved: true}}
		})
		held(submit())
		w.lose(h1)
		w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"}))
		w.do(w.depose)
		held(submit())
		w.do(func() { h1.Silent, h1.Boot.Autostarts = false, nil })
		w.must(submit())
	})
}

func TestTheImageOfATaskThatWasGivenUpIsSetAside(t *testing.T) {
	loseATask(t, func(*world) {})
	loseATask(t, func(w *world) { w.must(w.StopJob(w.ctx, &pb.StopJobRequest{Name: "j"})) })
}

func loseATask(t *testing.T, meanwhile func(*world)) {
	inWorld(t, "", func(w *world) {
		h1 := w.addHost("h1", 2)
		settle()
		w.submitOn("j", "target=/a")
		var image *pb.Autostart
		w.do(func() { image = &pb.Autostart{Name: "j-0", Uuid: h1.VMs[0].Uuid, Saved: true} })
		w.lose(h1)
		meanwhile(w)
		w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"}))
		time.Sleep(time.Minute)
		w.expect("records", len(w.log.State().Vms), 0)
		w.do(func() { h1.Silent, h1.VMs, h1.Boot = false, nil, &pb.Boot{Autostarts: []*pb.Autostart{image}} })
		settle()
		w.do(func() { w.expect("evicted", h1.Directive.Boot.Evicted, []string{image.Uuid}); image.Aside = true })
		settle()
		w.do(func() { w.expect("evicted", len(h1.Directive.Boot.Evicted), 0) })
	})
}

func TestNoRivalIsRestartedBesideAnImage(t *testing.T) {
	t.Run("of a lost VM", func(t *testing.T) { restartBesideAnImage(t, "a:2048", "b:2048") })
	t.Run("of one that is not to be restarted", func(t *testing.T) { restartBesideAnImage(t, "b:2048") })
}

func restartBesideAnImage(t *testing.T, restartable ...string) {
	inWorld(t, "", func(w *world) {
		h1, h2, h3 := w.addHost("h1", 2, "a"), w.addHost("h2", 2, "b"), w.addHost("h3", 2)
		settle()
		w.restartAt(restartable...)
		w.must(w.rule("apart ab a b"))
		w.do(func() { h3.Boot = &pb.Boot{Autostarts: []*pb.Autostart{{Name: "a", Saved: true}}} })
		w.lose(h1, h2)
		w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"}))
		w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h2"}))
		settle()
		w.expect("beside the image", len(w.on("h3")), 0)
		w.do(func() { h3.Boot = &pb.Boot{} })
		settle()
		w.expect("once it is gone", len(w.on("h3")), 1)
	})
}

func TestACompanionIsRestartedBesideAnImage(t *testing.T) {
	// h1 has a and b, which go together. h3 has an image of a, and is the worse place for b.
	loseThePair := func(w *world, filler string, restartable ...string) *host {
		h1, h3 := w.addSized("h1", 16, "a:2", "b:2"), w.addSized("h3", 16, filler)
		w.addSized("h2", 32)
		settle()
		w.restartAt(restartable...)
		w.must(w.rule("together ab a b"))
		w.do(func() { h3.Boot = &pb.Boot{Autostarts: []*pb.Autostart{{Name: "a", Saved: true}}} })
		w.lose(h1)
		w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"}))
		settle()
		return h3
	}
	for name, restartable := range map[string][]string{"of a lost VM": {"a:2048", "b:2048"}, "of one that is not to be restarted": {"b:2048"}} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, "mode=caps", func(w *world) {
				loseThePair(w, "c:8", restartable...)
				w.expect("h3", w.on("h3"), []string{"b", "c"})
			})
		})
	}
	t.Run("or waits while that host has no room", func(t *testing.T) {
		inWorld(t, "mode=caps", func(w *world) {
			h3 := loseThePair(w, "c:15", "a:2048", "b:2048")
			w.expect("h2", w.on("h2"), []string{})
			w.expectWords(w.overview().Alerts, "h3 is about to bring back a, of its together group")
			w.do(func() { h3.Boot = &pb.Boot{} })
			settle()
			w.expect("once the image is gone", w.on("h2"), []string{"a", "b"})
		})
	})
	t.Run("but not if the image is lost too", func(t *testing.T) {
		inWorld(t, "mode=caps", func(w *world) {
			h1 := w.addSized("h1", 16, "a:2", "b:2")
			w.addSized("h2", 16)
			settle()
			w.restartAt("b:2048")
			w.must(w.rule("together ab a b"))
			w.do(func() { h1.VMs, h1.Boot = h1.VMs[1:], &pb.Boot{Autostarts: []*pb.Autostart{{Name: "a", Saved: true}}} })
			w.expectRedundancy(true, "")
			w.lose(h1)
			w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"}))
			settle()
			w.expect("h2", w.on("h2"), []string{"b"})
		})
	})
}
