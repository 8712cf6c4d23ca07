package agent_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// sleeper is a host that counts its shutdowns, and stays up.
type sleeper struct {
	*toolstack
	exports, broken atomic.Bool
	shutdowns       atomic.Int32
}

func (s *sleeper) Serving(context.Context) (serving xenctl.Serving, _ error) {
	if s.exports.Load() {
		serving.Storage = []string{"NFS exports"}
	}
	return serving, nil
}

func (s *sleeper) PowerOff(context.Context) error {
	if s.broken.Load() {
		return errors.New("no init")
	}
	s.shutdowns.Add(1)
	return nil
}

func newSleeper(t *testing.T) (*node, *sleeper) {
	n := newNode(t, "a")
	s := &sleeper{toolstack: n.xen}
	n.config.Hypervisor = s
	return n.start(), s
}

func orderShutdown(d *pb.Directive) { d.Shutdown = 7 }

func TestShutdown(t *testing.T) {
	scenario(t, "happens once, and not again after the host has woken", func(t *testing.T) {
		n, s := newSleeper(t)
		n.direct(orderShutdown)
		wait(10 * time.Second)
		n.direct(nil)
		n.stop()
		n.start()
		wait(time.Minute)
		if count := s.shutdowns.Load(); count != 1 {
			t.Errorf("it shut down %d times", count)
		}
	})
	scenario(t, "can be withdrawn", func(t *testing.T) {
		n, s := newSleeper(t)
		n.direct(orderShutdown)
		n.direct(func(d *pb.Directive) { d.Shutdown = 0 })
		wait(time.Minute)
		if s.shutdowns.Load() != 0 {
			t.Error("it shut down")
		}
	})
	for words, spoil := range map[string]func(*node, *sleeper){
		"it serves storage: NFS exports": func(_ *node, s *sleeper) { s.exports.Store(true) },
		"it has the domain late":         func(n *node, _ *sleeper) { n.boot(sim.Guest{Name: "late", UUID: web}) },
		"it has the domain netdom":       func(n *node, _ *sleeper) { n.boot(sim.Guest{Name: "netdom", UUID: web, Service: xenctl.DriverDomain}) },
		"may be hung":                    func(n *node, _ *sleeper) { n.xen.hung.Store(true) },
		"no init":                        func(_ *node, s *sleeper) { s.broken.Store(true) },
	} {
		scenario(t, "does not happen if at the last moment "+words, func(t *testing.T) {
			n, s := newSleeper(t)
			n.direct(orderShutdown)
			spoil(n, s)
			wait(70 * time.Second)
			n.xen.hung.Store(false)
			wait(10 * time.Second)
			status := n.Report().Progress.Shutdown
			if s.shutdowns.Load() != 0 || status.GetId() != 7 || !strings.Contains(status.Refusal+status.Error, words) {
				t.Errorf("it shut down %d times, and says %v", s.shutdowns.Load(), status)
			}
			if told := len(n.Report().Facts.ServedStorage) > 0; told != s.exports.Load() {
				t.Errorf("it reports %v", n.Report().Facts)
			}
		})
	}
}

func TestGoodbye(t *testing.T) {
	scenario(t, "is sent at once though xl hangs, and every later report repeats it", func(t *testing.T) {
		n := newNode(t, "a")
		var last atomic.Pointer[pb.Report]
		n.config.Publish = last.Store
		n.start().boot(sim.Guest{Name: "web", UUID: web})
		wait(5 * time.Second)
		n.xen.hung.Store(true)
		wait(3 * time.Second)
		for _, step := range []func(){n.SayGoodbye, func() { wait(10 * time.Second) }} {
			before := last.Load()
			step()
			if r := last.Load(); !r.Goodbye || r.Sequence <= before.Sequence || len(r.Vms) != 1 || r.Age.AsDuration() < 3*time.Second {
				t.Errorf("after %v came %v", before, r)
			}
		}
		n.xen.hung.Store(false)
	})
}
