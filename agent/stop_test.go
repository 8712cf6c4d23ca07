package agent_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

func TestAGuestWithAWritableDiskIsAwaited(t *testing.T) {
	for name, end := range map[string]func(*node, xenctl.DomainID){
		"until it obeys": func(n *node, id xenctl.DomainID) { _ = n.xen.Unpause(n.t.Context(), id) },
		"until it is to be destroyed": func(n *node, _ xenctl.DomainID) {
			n.direct(func(d *pb.Directive) {
				d.Orders = []*pb.Order{{Id: 99, Host: "a", VmUuid: web, Action: pb.Action_ACTION_DESTROY}}
			})
		},
	} {
		scenario(t, name, func(t *testing.T) {
			n := newNode(t, "a").start()
			alerted := func() bool { return strings.Contains(fmt.Sprint(n.Report().Problems), "web has not shut down") }
			id := n.boot(sim.Guest{Name: "web", UUID: web, Workload: sim.Steady(1), Config: xenctl.Config{Disks: []xenctl.Disk{{Target: "/srv/db", Writable: true}}}})
			wait(time.Second)
			_ = n.xen.Pause(t.Context(), id)
			n.order(pb.Action_ACTION_STOP)
			wait(10 * time.Minute)
			n.wantGuests("web:paused")
			if !alerted() {
				t.Error("there is no alert")
			}
			end(n, id)
			wait(80 * time.Second)
			n.wantLastOrder("")
			n.wantGuests("")
			if alerted() {
				t.Error("the alert outlasts the guest")
			}
		})
	}
}

func TestAGuestThatWritesThroughADeviceIsAwaited(t *testing.T) {
	for name, config := range map[string]xenctl.Config{"9p": {Devices: []string{"p9"}}, "pci": {PCIPassthrough: true}} {
		scenario(t, name, func(t *testing.T) {
			n := newNode(t, "a").start()
			id := n.boot(sim.Guest{Name: "web", UUID: web, Workload: sim.Steady(1), Config: config})
			wait(time.Second)
			_ = n.xen.Pause(t.Context(), id)
			n.order(pb.Action_ACTION_STOP)
			wait(2 * time.Minute)
			n.wantGuests("web:paused")
		})
	}
}
