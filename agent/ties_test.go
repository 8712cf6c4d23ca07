package agent_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// replace gives the source's guest more to it.
func (p *pair) replace(g sim.Guest) {
	_ = p.source.xen.Destroy(context.Background(), p.guest)
	g.Name, g.UUID, g.Memory = "web", web, 4*gib
	p.guest = p.source.boot(g)
}

var linked = sim.Guest{Config: xenctl.Config{Disks: []xenctl.Disk{{Target: "/link", Writable: true}}}}

func TestBothEndsLookAtTiesAfresh(t *testing.T) {
	for failure, spoil := range map[string]func(p *pair){
		"another toolstack (openstack)": func(p *pair) { p.replace(sim.Guest{Config: xenctl.Config{Owner: xenctl.OpenStack}}) },
		"from /etc/xen/auto/web.cfg":    func(p *pair) { p.source.xen.AddAutostart("web.cfg", "") },
		"from /etc/xen/auto/odd":        func(p *pair) { p.source.xen.AddAutostart("odd", "name = 'web'\nthis is no xl.cfg") },
		`lacks the file "/boot/old"`:    func(p *pair) { p.replace(sim.Guest{Config: xenctl.Config{BootFiles: []string{"/boot/old"}}}) },
		`the tie "nestedhvm"`:           func(p *pair) { p.replace(sim.Guest{Config: xenctl.Config{Ties: []xenctl.Tie{{Name: "nestedhvm"}}}}) },
		`the tie "populate-on-demand"`:  func(p *pair) { p.replace(sim.Guest{Kernel: sim.Kernel{OnDemand: true}}) },
		`"/link" leads to "/local", and the guest's disk is "nas:/a"`: func(p *pair) {
			p.source.xen.Link("/link", "nas:/a", 1)
			p.target.xen.Link("/link", "/local", 2)
			p.replace(linked)
		},
		`has a "/link", but not the one`: func(p *pair) {
			p.source.xen.Link("/link", "/a", 1)
			p.target.xen.Link("/link", "/a", 2)
			p.replace(linked)
		},
		`lacks the disk "/link"`: func(p *pair) { p.source.xen.Link("/link", "/a", 1); p.target.xen.Link("/link", ""); p.replace(linked) },
		`no driver domain "net"`: func(p *pair) { p.replace(sim.Guest{Config: xenctl.Config{Backends: []string{"net"}}}) },
	} {
		scenario(t, failure, func(t *testing.T) {
			p := newPair(t)
			spoil(p)
			p.begin()
			p.source.wantEnd("closed COPY_LIVE", failure)
			p.target.wantGuests("")
		})
	}
}

func TestTheTargetChecksUpToTheLastMoment(t *testing.T) {
	scenario(t, "a link that changes during the copy", func(t *testing.T) {
		p := newPair(t)
		p.source.xen.Link("/link", "nas:/a", 1)
		p.target.xen.Link("/link", "nas:/a", 1)
		p.replace(linked)
		p.begin()
		p.target.xen.Link("/link", "nas:/b", 2)
		wait(6 * time.Second)
		p.target.wantEnd("closed COPY_NONE", `leads to "nas:/b"`)
	})
	scenario(t, "a port that is taken", func(t *testing.T) {
		p := newPair(t)
		shown := sim.Guest{Name: "shown", Config: xenctl.Config{Ports: []int{5901}}}
		p.target.boot(shown)
		p.replace(shown)
		p.begin()
		p.source.wantEnd("closed COPY_LIVE", "port 5901")
	})
}

func TestALiftedTieLetsAGuestMove(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.source.xen.Link("/link", "/a", 1)
		p.target.xen.Link("/link", "/a", 2)
		p.replace(sim.Guest{Config: xenctl.Config{Disks: linked.Config.Disks, Ties: []xenctl.Tie{{Name: "nestedhvm"}}}})
		p.source.direct(func(d *pb.Directive) {
			d.Assignment = &pb.Assignment{Vms: map[string]*pb.VMAssignment{web: {Lifted: []string{"nestedhvm", "disk=/link"}}}}
		})
		p.begin()
		wait(6 * time.Second)
		p.target.wantGuests("web:running")
	})
}

func TestNoGuestIsBuiltOnAnotherDiskOfTheSameName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, "a").start()
		n.xen.Link("/link", "/local", 2)
		n.direct(func(d *pb.Directive) {
			disks := []*pb.Disk{{Target: "/link", Id: "nas:/a", Marks: []uint64{1}}}
			d.Orders = []*pb.Order{{Id: 1, Host: "a", VmUuid: web, Action: pb.Action_ACTION_CREATE, Disks: disks}}
		})
		n.wantLastOrder(`leads to "/local"`)
		n.wantGuests("")
	})
}

func TestZombiesAndServiceDomainsAreInNobodysWay(t *testing.T) {
	haunted := func(t *testing.T) *pair {
		p := newPair(t)
		for _, n := range []*node{p.source, p.target} {
			n.boot(sim.Guest{Name: "net", Service: xenctl.DriverDomain})
			n.xen.Haunt(web, time.Hour)
		}
		p.begin()
		return p
	}
	scenario(t, "a move and a stop", func(t *testing.T) {
		p := haunted(t)
		wait(6 * time.Second)
		p.target.wantEnd("closed COPY_LIVE ran", "")
		if r := p.source.Report(); len(r.Vms) != 1 || r.Vms[0].State != pb.VMState_VM_STATE_DYING || len(r.Facts.DriverDomains) != 1 {
			t.Errorf("the source lists %v, and the driver domains %q", r.Vms, r.Facts.DriverDomains)
		}
		p.target.order(pb.Action_ACTION_DESTROY)
		p.target.wantLastOrder("")
		p.target.wantGuests("net:running :dying")
	})
	scenario(t, "a move that is called off", func(t *testing.T) {
		p := haunted(t)
		p.enter(pb.Phase_PHASE_UNKNOWN)
		p.target.wantEnd("closed COPY_NONE", "called the migration off")
	})
}

func TestASlowRebootKeepsItsMemoryAndItsDisks(t *testing.T) {
	for _, after := range []time.Duration{30 * time.Second, 90 * time.Second} {
		scenario(t, after.String(), func(t *testing.T) {
			n := newNode(t, "a").start()
			disks := []xenctl.Disk{{Target: "/san/big", Writable: true}}
			big := n.boot(sim.Guest{Name: "big", Memory: 7 * gib, Teardown: time.Minute, BootMenu: time.Minute, Config: xenctl.Config{Disks: disks}})
			wait(5 * time.Second)
			_ = n.xen.Reboot(big)
			wait(after)
			n.order(pb.Action_ACTION_CREATE)
			wait(20 * time.Second)
			n.wantLastOrder("short of memory")
			if absent := n.Report().Absent; len(absent) != 1 || len(absent[0].Disks) != 1 {
				t.Errorf("the absent guests are %v", absent)
			}
			wait(2 * time.Minute)
			n.wantGuests("big:running")
		})
	}
}

func TestAnotherToolstacksGuestIsSharedAndNeverStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, "a").start()
		id := n.boot(sim.Guest{Name: "web", UUID: web, Workload: sim.Steady(1), Config: xenctl.Config{Owner: xenctl.OpenStack}})
		n.direct(func(d *pb.Directive) {
			d.Assignment = &pb.Assignment{Mode: pb.Mode_MODE_CAPS, Sharing: pb.Sharing_SHARING_EQUAL}
		})
		wait(15 * time.Second)
		_ = n.xen.SetParams(t.Context(), id, xenctl.Params{Weight: 512, Cap: 40})
		wait(15 * time.Second)
		told := n.Report().Vms[0].OperatorValues
		n.direct(func(d *pb.Directive) { d.Assignment.Vms = map[string]*pb.VMAssignment{web: {OperatorValues: told}} })
		_ = n.xen.Reboot(id)
		wait(30 * time.Second)
		n.order(pb.Action_ACTION_DESTROY)
		n.wantLastOrder("another toolstack (openstack)")
		n.stop()
		if got := n.xen.Guests()[0].Params; got != (xenctl.Params{Weight: 512, Cap: 40}) {
			t.Errorf("after a reboot it has %+v; the report told %v", got, told)
		}
	})
}

func TestALargerGuestMayTakeLongerToTearDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.source.xen.teardown = 2 * time.Minute
		p.begin()
		wait(4*time.Second + time.Minute + 6*time.Second) // the copy, any call's limit, and less than its 4 GiB add
		p.source.wantProblem("")
		wait(10 * time.Second)
		p.source.wantProblem("may be hung")
		wait(time.Minute)
		p.source.wantEnd("closed COPY_NONE", "")
	})
}
