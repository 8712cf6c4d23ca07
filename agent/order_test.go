package agent_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// order adds orders for web, of 2 GiB.
func (n *node) order(actions ...pb.Action) {
	n.t.Helper()
	n.direct(func(d *pb.Directive) {
		for _, action := range actions {
			d.Orders = append(d.Orders, &pb.Order{
				Id: uint64(len(d.Orders) + 1), Host: d.Host, VmUuid: web, Action: action, Config: "web " + web + " 2", Footprint: 2 * gib,
			})
		}
	})
}

func (n *node) wantLastOrder(failure string) {
	n.t.Helper()
	statuses := n.Report().Progress.Orders
	if last := statuses[len(statuses)-1]; !last.Done || !strings.Contains(last.Error, failure) || failure == "" && last.Error != "" {
		n.t.Fatalf("the order's status is %v, want %q", last, failure)
	}
}

func TestOrdersRunInTurnAndSucceedIfTheirResultHolds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, "a").start()
		n.order(pb.Action_ACTION_CREATE, pb.Action_ACTION_UNPAUSE, pb.Action_ACTION_CREATE, pb.Action_ACTION_UNPAUSE)
		n.wantGuests("web:running")
		wait(3 * time.Second)
		n.order(pb.Action_ACTION_STOP, pb.Action_ACTION_STOP, pb.Action_ACTION_DESTROY)
		wait(5 * time.Second)
		n.wantGuests("")
		for _, status := range n.Report().Progress.Orders {
			if !status.Done || status.Error != "" {
				t.Errorf("status %v", status)
			}
		}
		n.order(pb.Action_ACTION_UNPAUSE)
		n.wantLastOrder("not on this host")
		n.order(99)
		n.wantLastOrder("does not know action 99")
	})
}

func TestRepeatedOrderRunsOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, "a").start()
		n.order(pb.Action_ACTION_CREATE)
		n.xen.PowerCycle()
		n.direct(nil)
		n.crash()
		n.start().direct(nil)
		n.wantLastOrder("")
		if got := n.xen.creates.Load(); got != 1 {
			t.Errorf("created %d times", got)
		}
	})
}

func TestInterruptedOrdersWaitForAFreshDirective(t *testing.T) {
	for name, named := range map[string]bool{"named again": true, "withdrawn": false} {
		scenario(t, name, func(t *testing.T) {
			n := newNode(t, "a")
			n.xen.afterCreate = func(ctx context.Context) { <-ctx.Done() }
			n.start().order(pb.Action_ACTION_CREATE, pb.Action_ACTION_UNPAUSE)
			n.crash()
			n.xen.afterCreate = nil
			n.start()
			wait(time.Minute)
			n.wantGuests("web:paused")
			want := "web:running"
			if !named {
				n.next.Orders, want = nil, ""
			}
			n.direct(nil)
			n.wantGuests(want)
		})
	}
}

func TestCreateFailsCleanly(t *testing.T) {
	scenario(t, "no room", func(t *testing.T) {
		n := newNode(t, "a").start()
		n.boot(sim.Guest{Name: "big", Memory: 7 * gib})
		n.order(pb.Action_ACTION_CREATE)
		wait(15 * time.Second)
		n.wantLastOrder("short of memory")
	})
	scenario(t, "another UUID", func(t *testing.T) {
		n := newNode(t, "a").start()
		n.direct(func(d *pb.Directive) {
			d.Orders = []*pb.Order{{Id: 1, Host: "a", VmUuid: web, Action: pb.Action_ACTION_CREATE, Config: "web other 1"}}
		})
		n.wantLastOrder("the config gives the UUID other")
		n.wantGuests("")
	})
}

func TestStop(t *testing.T) {
	scenario(t, "destroys a deaf guest after a minute", func(t *testing.T) {
		n := newNode(t, "a").start()
		id := n.boot(sim.Guest{Name: "web", UUID: web, Workload: sim.Steady(1)})
		wait(time.Second)
		_ = n.xen.Pause(t.Context(), id)
		n.order(pb.Action_ACTION_STOP)
		wait(58 * time.Second)
		n.wantGuests("web:paused")
		wait(3 * time.Second)
		n.wantGuests("")
	})
	scenario(t, "waits for a rebooting guest", func(t *testing.T) {
		n := newNode(t, "a").start()
		id := n.boot(sim.Guest{Name: "web", UUID: web})
		wait(3 * time.Second)
		_ = n.xen.Reboot(id)
		n.order(pb.Action_ACTION_STOP)
		wait(8 * time.Second)
		n.wantLastOrder("")
		n.wantGuests("")
	})
	scenario(t, "stops a guest that reboots once it is asked", func(t *testing.T) {
		n := newNode(t, "a").start()
		id := n.boot(sim.Guest{Name: "web", UUID: web, Workload: sim.Steady(1)})
		wait(time.Second)
		_ = n.xen.Pause(t.Context(), id)
		n.order(pb.Action_ACTION_STOP)
		wait(10 * time.Second)
		_ = n.xen.Reboot(id)
		wait(8 * time.Second)
		n.wantLastOrder("")
		n.wantGuests("")
	})
}
