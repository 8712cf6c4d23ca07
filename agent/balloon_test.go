package agent_test

import (
	"context"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/agent"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

const (
	mib   = 1 << 20
	cache = "00000000-0000-0000-0000-000000000002"
	task  = "00000000-0000-0000-0000-000000000003"
)

// allow lets a guest shrink to 1 GiB, and waits until its agent trusts its reports.
func (n *node) allow(uuid string, size int64) {
	n.t.Helper()
	n.direct(func(d *pb.Directive) {
		if d.Assignment == nil {
			d.Assignment = &pb.Assignment{Vms: map[string]*pb.VMAssignment{}}
		}
		d.Assignment.Vms[uuid] = &pb.VMAssignment{MemoryMin: gib, MemorySize: size}
	})
	wait(4 * time.Second)
}

func (n *node) reported(uuid string) *pb.VMReport {
	for _, vm := range n.Report().Vms {
		if vm.Uuid == uuid {
			return vm
		}
	}
	return nil
}

func (n *node) truth(uuid string) (truth sim.Truth) {
	for _, g := range n.xen.Guests() {
		if g.UUID == uuid {
			truth = g
		}
	}
	return truth
}

func (n *node) wantMiB(uuid string, least, most xenctl.Bytes) {
	n.t.Helper()
	if g := n.truth(uuid); g.Memory/mib < least || g.Memory/mib > most {
		n.t.Fatalf("%s holds %d MiB on %s, want %d to %d; it is reported as %v", g.Name, g.Memory/mib, n.config.Host, least, most, n.reported(uuid))
	}
}

// newShrinkingPair is to move web, which uses 1 of its 4 GiB, at its least.
func newShrinkingPair(t *testing.T, kernel sim.Kernel) *pair {
	p := newPair(t)
	_ = p.source.xen.SetKernel(p.guest, sim.Kernel{Uses: gib})
	p.source.allow(web, 4*gib)
	p.target.allow(web, 4*gib)
	p.move.Shrink = 4*gib - p.source.reported(web).Balloon.Least
	_ = p.source.xen.SetKernel(p.guest, kernel)
	return p
}

func TestDemand(t *testing.T) {
	scenario(t, "it follows a reporter, and ages when that hangs", func(t *testing.T) {
		n := newNode(t, "a")
		id := n.boot(sim.Guest{Name: "web", UUID: web, Memory: 4 * gib, Kernel: sim.Kernel{Uses: gib}})
		n.config.ReportInterval = 10 * time.Second
		n.start()
		_ = n.xen.SetKernel(id, sim.Kernel{Uses: gib / 2})
		wait(1100 * time.Millisecond)
		if vm := n.reported(web); vm.MemoryDemand != gib/2 || vm.MemoryPeak != gib || vm.RightSize != 3*gib/2 || vm.Balloon != nil {
			t.Errorf("reported as %v", vm)
		}
		_ = n.xen.SetKernel(id, sim.Kernel{Uses: 4*gib - mib, Hung: true})
		wait(2 * time.Minute)
		if vm := n.reported(web); vm.MemoryDemandAge.AsDuration() < time.Minute || !vm.ShortOfMemory || vm.RightSize != 6*gib {
			t.Errorf("reported as %v", vm)
		}
	})
	scenario(t, "another agent's keys are shown, and shrink nothing", func(t *testing.T) {
		n := newNode(t, "a").start()
		n.boot(sim.Guest{Name: "web", UUID: web, Memory: 8 * gib, Reported: xenctl.GuestMemory{Total: 8 * gib, Available: 7 * gib}})
		n.allow(web, 8*gib)
		wait(time.Minute)
		vm := n.reported(web)
		if vm.MemoryDemand != gib || !vm.Oversized || vm.MemoryDemandAge.AsDuration() < time.Minute || vm.Balloon.Least != 8*gib {
			t.Errorf("reported as %v", vm)
		}
	})
}

func TestShrinkingForAMove(t *testing.T) {
	scenario(t, "it sends less, and the guest has its size afterwards", func(t *testing.T) {
		p := newShrinkingPair(t, sim.Kernel{Uses: gib})
		p.begin()
		wait(5 * time.Second)
		status := p.source.wantEnd("closed COPY_NONE", "")
		if status.Bytes > 1900*mib || status.Shrink != p.move.Shrink || status.CopyTime.AsDuration().Round(time.Second) != 2*time.Second {
			t.Errorf("the source says %v", status)
		}
		if downtime := status.Downtime.AsDuration(); downtime > 20*time.Millisecond {
			t.Errorf("a handover in no time counts as %v", downtime)
		}
		p.target.wantMiB(web, 4096, 4096)
	})
	scenario(t, "a new agent first hears from the guest", func(t *testing.T) {
		p := newShrinkingPair(t, sim.Kernel{Uses: gib, Hung: true})
		p.source.crash()
		p.source.start()
		p.begin()
		_ = p.source.xen.SetKernel(p.guest, sim.Kernel{Uses: gib})
		wait(10 * time.Second)
		if status := p.source.wantEnd("closed COPY_NONE", ""); status.Shrink != p.move.Shrink {
			t.Errorf("the source says %v", status)
		}
	})
	for name, kernel := range map[string]sim.Kernel{
		"stubborn": {Uses: gib, Stubborn: true}, "lying": {Uses: 3 * gib, Claims: gib}, "busy": {Uses: 4*gib - mib},
	} {
		scenario(t, "a guest that is "+name+" moves as it is", func(t *testing.T) {
			p := newShrinkingPair(t, kernel)
			p.begin()
			wait(30 * time.Second)
			if status := p.source.wantEnd("closed COPY_NONE", ""); status.Bytes < int64(kernel.Uses) || kernel.Uses == gib && status.Shrink > 0 {
				t.Errorf("the source says %v", status)
			}
			p.target.wantMiB(web, 4096, 4096)
		})
	}
	scenario(t, "a tight move of a stubborn guest sends nothing", func(t *testing.T) {
		p := newShrinkingPair(t, sim.Kernel{Uses: gib, Stubborn: true})
		p.move.Tight = true
		p.begin()
		wait(15 * time.Second)
		if status := p.source.wantEnd("closed COPY_LIVE", "it kept 4GiB"); status.Bytes > 0 || p.source.truth(web).Target != 4*gib {
			t.Errorf("the source says %v, and the guest is %+v", status, p.source.truth(web))
		}
	})
	scenario(t, "a guest that grows gets its memory in time, and stays", func(t *testing.T) {
		p := newShrinkingPair(t, sim.Kernel{Uses: gib})
		p.source.next.Limits = &pb.MigrationLimits{Bandwidth: 10 * mib}
		p.begin()
		wait(5 * time.Second)
		p.source.wantMiB(web, 1800, 1900)
		for uses := xenctl.Bytes(gib); uses < 4*gib; uses += 4 * gib / 200 {
			_ = p.source.xen.SetKernel(p.guest, sim.Kernel{Uses: uses})
			p.source.wantMiB(web, uses/mib, 4096)
			wait(100 * time.Millisecond)
		}
		p.source.wantEnd("closed COPY_LIVE", "needed its memory back")
	})
	scenario(t, "a stranded copy is reported at its full size", func(t *testing.T) {
		p := newShrinkingPair(t, sim.Kernel{Uses: gib})
		p.target.xen.aroundGate = func(func() error) error { return io.EOF }
		p.begin()
		wait(10 * time.Second)
		p.source.wantGuests("web--migratedaway:suspended")
		if vm := p.source.reported(web); vm.Memory > 2*gib || vm.Footprint != 4*gib || vm.Balloon.GetSize() != 4*gib {
			t.Errorf("reported as %v", vm)
		}
	})
	scenario(t, "what a guest gives up for its move is not given away", func(t *testing.T) {
		p := newShrinkingPair(t, sim.Kernel{Uses: gib})
		p.source.next.Limits = &pb.MigrationLimits{Bandwidth: 10 * mib}
		p.begin()
		wait(5 * time.Second)
		p.source.direct(func(d *pb.Directive) { d.Orders = createTask(5, false) })
		wait(20 * time.Second)
		p.source.wantGuests("web:running")
	})
}

func createTask(gibs int64, tight bool) []*pb.Order {
	config := fmt.Sprint("task ", task, " ", gibs)
	return []*pb.Order{{Id: 1, Host: "a", VmUuid: task, Action: pb.Action_ACTION_CREATE, Config: config, Footprint: gibs * gib, Tight: tight}}
}

// squeezed is a host of 8 GiB whose two guests of 4 have been asked to make room for a task of 2.
func squeezed(t *testing.T, dir string, second sim.Kernel) *node {
	n := newNode(t, "a")
	if dir != "" {
		n.config.Store, n.config.Dir = nil, dir
	}
	n.boot(sim.Guest{Name: "web", UUID: web, Memory: 4 * gib, Kernel: sim.Kernel{Uses: gib}})
	n.boot(sim.Guest{Name: "cache", UUID: cache, Memory: 4 * gib, Kernel: second})
	n.start().allow(web, 4*gib)
	n.allow(cache, 4*gib)
	n.direct(func(d *pb.Directive) { d.Orders = createTask(2, true) })
	wait(30 * time.Second)
	n.wantGuests("web:running cache:running task:paused")
	return n
}

func (n *node) destroy(uuid string) { _ = n.xen.Destroy(context.Background(), n.truth(uuid).ID) }

func TestMakingRoom(t *testing.T) {
	honest := sim.Kernel{Uses: gib}
	scenario(t, "guests give alike, and get it back after a crash and a reboot", func(t *testing.T) {
		n := squeezed(t, "", honest)
		n.wantMiB(web, 3060, 3072)
		n.wantMiB(cache, 3060, 3072)
		if vm := n.reported(web); vm.Footprint != 4*gib || !strings.Contains(vm.Balloon.Shrunk, "to make room") {
			t.Errorf("reported as %v", vm)
		}
		n.crash()
		_ = n.xen.Reboot(n.truth(web).ID)
		n.destroy(task)
		n.start()
		wait(15 * time.Second)
		n.wantMiB(web, 4096, 4096)
		n.wantMiB(cache, 4096, 4096)
	})
	for name, kernel := range map[string]sim.Kernel{
		"stubborn": {Uses: gib, Stubborn: true}, "hung": {Uses: gib, Hung: true}, "on demand": {Uses: gib, OnDemand: true}, "mute": {},
	} {
		scenario(t, "a guest that is "+name+" is left alone", func(t *testing.T) {
			n := squeezed(t, "", kernel)
			n.wantMiB(web, 2040, 2048)
			if g := n.truth(cache); g.Target != 4*gib || n.reported(cache).Balloon.LeftAlone == "" {
				t.Errorf("it is %+v, and is reported as %v", g, n.reported(cache))
			}
		})
	}
	scenario(t, "a guest under pressure comes first, but shrinks no other", func(t *testing.T) {
		n := squeezed(t, "", honest)
		_ = n.xen.SetKernel(n.truth(cache).ID, sim.Kernel{Uses: gib, Claims: 100 * gib})
		wait(time.Minute)
		n.wantMiB(web, 3060, 3072)
		n.destroy(task)
		n.boot(sim.Guest{Name: "small", Memory: gib})
		wait(30 * time.Second)
		n.wantMiB(cache, 4080, 4096)
	})
	scenario(t, "the operator's xl mem-set stands", func(t *testing.T) {
		n := squeezed(t, "", honest)
		_ = n.xen.SetMemoryTarget(t.Context(), n.truth(web).ID, 2*gib)
		n.destroy(task)
		wait(time.Minute)
		n.wantMiB(web, 2048, 2048)
		n.wantMiB(cache, 4096, 4096)
		if vm := n.reported(web); vm.Balloon.Size != 2*gib || vm.Balloon.Shrunk != "" {
			t.Errorf("reported as %v", vm)
		}
	})
	scenario(t, "a guest that loses its minimum keeps the memory that it is taking back", func(t *testing.T) {
		n := squeezed(t, "", honest)
		_ = n.xen.SetKernel(n.truth(web).ID, sim.Kernel{Uses: gib, Claims: 100 * gib})
		wait(time.Minute)
		n.destroy(task)
		n.boot(sim.Guest{Name: "small", Memory: 900 * mib})
		for range 6000 {
			if wait(10 * time.Millisecond); n.truth(web).Target == 4*gib {
				break
			}
		}
		n.direct(func(d *pb.Directive) { delete(d.Assignment.Vms, web) })
		wait(5 * time.Second)
		n.wantMiB(web, 4096, 4096)
		if target := n.truth(cache).Target; target > 4*gib-900*mib || n.reported(web).Balloon != nil {
			t.Errorf("cache is to have %d MiB, and web is reported as %v", target/mib, n.reported(web))
		}
	})
	scenario(t, "a release gives back what there is room for", func(t *testing.T) {
		dir := t.TempDir()
		n := squeezed(t, dir, honest)
		n.stop()
		if _, err := agent.Release(t.Context(), n.xen, dir); err == nil || !strings.Contains(err.Error(), "xl mem-set 1 4194304k") {
			t.Errorf("with no room: %v", err)
		}
		n.destroy(task)
		if restored, err := agent.Release(t.Context(), n.xen, dir); restored != 2 || err != nil {
			t.Errorf("with room: %d, %v", restored, err)
		}
		wait(time.Second)
		n.wantMiB(web, 4096, 4096)
	})
	scenario(t, "nothing shrinks for an order that is not tight, or for one that cannot fit", func(t *testing.T) {
		for _, orders := range [][]*pb.Order{createTask(5, false), createTask(7, true)} {
			n := newNode(t, "a")
			n.boot(sim.Guest{Name: "web", UUID: web, Memory: 4 * gib, Kernel: honest})
			n.start().allow(web, 4*gib)
			n.direct(func(d *pb.Directive) { d.Orders = orders })
			for range 20 {
				wait(time.Second)
				n.wantMiB(web, 4096, 4096)
			}
			n.wantGuests("web:running")
		}
	})
}

func TestAnHVMGuestRestsBelowItsTarget(t *testing.T) {
	for name, test := range map[string]struct{ uses, least xenctl.Bytes }{
		"by its minimum": {64 * mib, 1024}, "by its margin": {gib, 1024 + 4096/5},
	} {
		scenario(t, "and is bounded "+name, func(t *testing.T) {
			p := newPair(t)
			_ = p.source.xen.Destroy(t.Context(), p.guest)
			kernel := sim.Kernel{Uses: test.uses, Offset: 256 * mib}
			p.guest = p.source.boot(sim.Guest{Name: "web", UUID: web, Memory: 4 * gib, Config: xenctl.Config{Type: "hvm"}})
			_ = p.source.xen.SetKernel(p.guest, kernel)
			p.source.allow(web, 4*gib)
			p.target.allow(web, 4*gib)
			p.move.Shrink = 4*gib - p.source.reported(web).Balloon.Least
			p.begin()
			wait(700 * time.Millisecond)
			p.source.wantMiB(web, test.least, test.least+2)
			wait(4 * time.Second)
			if status := p.source.wantEnd("closed COPY_NONE", ""); status.Shrink != p.move.Shrink {
				t.Errorf("the source says %v", status)
			}
			wait(5 * time.Second)
			p.target.wantMiB(web, 4096-256, 4096-256)
			if balloon := p.target.reported(web).Balloon; balloon.Size != 4*gib || balloon.LeftAlone != "" {
				t.Errorf("after the move it is reported as %v", balloon)
			}
		})
	}
}
