package agent_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/agent"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl/sim"
)

func TestDirectivesThatAreRefusedEvenAfterARestart(t *testing.T) {
	for want, spoil := range map[string]func(*pb.Directive){
		`of cluster "other"`:  func(d *pb.Directive) { d.ClusterId = "other" },
		`for host "b"`:        func(d *pb.Directive) { d.Host = "b" },
		"for incarnation":     func(d *pb.Directive) { d.Incarnation-- },
		"of term 4":           func(d *pb.Directive) { d.Term, d.Revision = 4, 1000 },
		"revision 99,":        func(d *pb.Directive) { d.Revision = 99 },
		"migration 3 does":    func(d *pb.Directive) { d.Migrations = []*pb.Migration{{Id: 3, VmUuid: web, Source: "b", Target: "c"}} },
		"order 3 is not for ": func(d *pb.Directive) { d.Orders = []*pb.Order{{Id: 3, VmUuid: web, Host: "b"}} },
	} {
		scenario(t, want, func(t *testing.T) {
			n := newNode(t, "a").start()
			n.direct(func(d *pb.Directive) { d.Term, d.Revision = 5, 100 })
			if got := n.Report().Progress; got.Term != 5 || got.Revision != 100 || got.Digest != n.next.Digest {
				t.Errorf("progress %v", got)
			}
			n.crash()
			if err := n.start().send(spoil); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v", err)
			}
			if got := n.Report().Progress; got.Term != 0 || got.Digest != 0 {
				t.Errorf("a new incarnation claims %v", got)
			}
		})
	}
}

func TestSharingGoesOnWithNoController(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, "a")
		n.config.Store, n.config.Dir = nil, t.TempDir()
		n.boot(sim.Guest{Name: "web", Workload: sim.Steady(1)})
		n.boot(sim.Guest{Name: "db", Workload: sim.Steady(0.5)})
		capped := func() bool {
			for range 20 {
				if wait(time.Second); n.xen.Guests()[0].Params.Cap > 0 {
					return true
				}
			}
			return false
		}
		if n.start(); capped() {
			t.Error("an agent that was never directed set a cap")
		}
		n.direct(func(d *pb.Directive) {
			d.Assignment = &pb.Assignment{Mode: pb.Mode_MODE_CAPS, Sharing: pb.Sharing_SHARING_EQUAL, Strict: true}
		})
		if !capped() {
			t.Error("no cap in caps mode")
		}
		if _, err := agent.Release(t.Context(), n.xen, n.config.Dir); err == nil || !strings.Contains(err.Error(), "already running") {
			t.Errorf("Release beside a running agent: %v", err)
		}
		if n.stop(); capped() {
			t.Error("a cap outlived a clean stop")
		}
		if n.start(); !capped() {
			t.Error("the assignment did not survive the restart")
		}
		n.wantGuests("web:running db:running")
	})
}

func TestFullDiskRefusesNewWorkAndRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, "a")
		n.disk.setBroken(true)
		n.start().wantProblem("no space left")
		if err := n.send(nil); err == nil || !strings.Contains(err.Error(), "no space left") {
			t.Errorf("got %v", err)
		}
		n.disk.setBroken(false)
		wait(3 * time.Second)
		n.wantProblem("")
		n.direct(nil)
	})
}

func TestUnreadableStateFiles(t *testing.T) {
	start := func(t *testing.T, text string) (*node, string) {
		n := newNode(t, "a")
		n.config.Store, n.config.Dir = nil, t.TempDir()
		path := filepath.Join(n.config.Dir, "agent.state")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return n.start(), path
	}
	scenario(t, "damaged", func(t *testing.T) {
		n, _ := start(t, "rubbish")
		n.wantProblem("agent.state was damaged")
		n.direct(nil)
	})
	scenario(t, "newer", func(t *testing.T) {
		const text = "vcsched state 2 and who knows what\n"
		n, path := start(t, text)
		n.wantProblem("a newer release")
		if n.send(nil) == nil {
			t.Error("the agent took a directive that it cannot keep")
		}
		if kept, _ := os.ReadFile(path); !bytes.Equal(kept, []byte(text)) {
			t.Errorf("the file became %.50q", kept)
		}
	})
}

func TestHungToolstackAgesTheReportAndKeepsItsGuests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, "a")
		n.boot(sim.Guest{Name: "web"})
		n.start().xen.hung.Store(true)
		wait(time.Minute)
		n.wantProblem("may be hung")
		if report := n.Report(); len(report.Vms) != 1 || report.Age.AsDuration() < 50*time.Second {
			t.Errorf("report %v", report)
		}
		n.xen.hung.Store(false)
		wait(10 * time.Second)
		n.wantProblem("")
	})
}

func TestSlowToolstackStillGivesFreshReports(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNode(t, "a").start()
		n.xen.slow.Store(int64(6 * time.Second))
		wait(10 * time.Second)
		n.boot(sim.Guest{Name: "web"})
		if wait(time.Minute); len(n.Report().Vms) != 1 {
			t.Errorf("report %v", n.Report())
		}
	})
}

func TestClockJump(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var skew atomic.Int64
		n := newNode(t, "a")
		n.config.WallClock = func() time.Time { return time.Now().Add(time.Duration(skew.Load())) }
		first := n.start().Report().Incarnation
		skew.Store(int64(-time.Hour))
		wait(3 * time.Second)
		n.wantProblem("jumped by -1h")
		n.crash()
		second := n.start().Report().Incarnation
		if second <= first {
			t.Errorf("incarnation %d follows %d", second, first)
		}

		// With its records lost too, only the controller can tell it how far it had come.
		n.crash()
		n.disk.records = nil
		_ = n.start().send(func(d *pb.Directive) { d.Incarnation = second })
		if wait(time.Second); n.Report().Incarnation <= second {
			t.Errorf("incarnation %d follows %d", n.Report().Incarnation, second)
		}
		n.direct(nil)
	})
}
