package conformance

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"

	"github.com/vcsched/vcsched/xenctl"
)

var traveller = Guest{Name: "traveller", UUID: someUUID, Busy: true, VCPUs: 1}

// startTraveller caps it, which the copy must keep.
func (s *suite) startTraveller() (xenctl.DomainID, xenctl.Params) {
	id, params := s.start(traveller), xenctl.Params{Weight: 300, Cap: 10}
	s.must(s.Host.SetParams(s.ctx, id, params))
	return id, params
}

// watchedStream calls back as the sender writes.
type watchedStream struct {
	io.ReadWriteCloser
	wrote func()
}

func (w watchedStream) Write(data []byte) (int, error) {
	defer w.wrote()
	return w.ReadWriteCloser.Write(data)
}

func (s *suite) migrate(ctx context.Context, id xenctl.DomainID, wrote func(), release func() error) (sendErr, receiveErr error) {
	out, in := net.Pipe()
	received := make(chan error)
	go func() { received <- s.Target.Receive(s.ctx, s.Toolstack, in, xenctl.Gate{Release: release}) }()
	sendErr = s.Host.Send(ctx, id, watchedStream{out, wrote})
	return sendErr, <-received
}

// copies finds the traveller by UUID on both hosts, and gives each copy's state by its name, marked as xl does.
func (s *suite) copies() (states map[string]xenctl.DomainState, last xenctl.DomainID) {
	states = map[string]xenctl.DomainState{}
	for _, host := range s.hosts() {
		domains, _ := xenctl.ListDomains(s.ctx, host)
		for _, d := range domains {
			d.Name = d.Migration.Mark(d.OwnName())
			if d.UUID == traveller.UUID && d.State != xenctl.Dying {
				if _, twice := states[d.Name]; twice {
					s.Errorf("there are two copies named %s", d.Name)
				}
				states[d.Name], last = d.State, d.ID
			}
		}
	}
	return states, last
}

func (s *suite) expectOnly(name string, state xenctl.DomainState) xenctl.DomainID {
	s.Helper()
	copies, id := s.copies()
	if got, found := copies[name]; !found || got != state || len(copies) != 1 {
		s.Fatalf("copies = %v; want only %s in state %d", copies, name, state)
	}
	return id
}

func (s *suite) migration() {
	id, params := s.startTraveller()
	releases := 0
	s.must(errors.Join(s.migrate(s.ctx, id, func() {}, func() error {
		releases++
		copies, _ := s.copies()
		if len(copies) != 2 || copies[xenctl.Incoming.Mark(traveller.Name)] != xenctl.Paused ||
			copies[xenctl.MigratedAway.Mark(traveller.Name)] != xenctl.Suspended {
			s.Errorf("at the release, copies = %v", copies)
		}
		return nil
	})))
	if releases != 1 {
		s.Errorf("release was called %d times", releases)
	}
	arrived := s.expectOnly(traveller.Name, xenctl.Running)
	s.expectParams(s.Target, arrived, params)
	s.awaitWork(s.Target, arrived)
}

func (s *suite) cancel() {
	id, _ := s.startTraveller()
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	sendErr, receiveErr := s.migrate(ctx, id, func() {
		if copies, _ := s.copies(); len(copies) == 2 {
			cancel()
		}
	}, func() error {
		s.Error("a cancelled migration was released")
		return nil
	})
	if sendErr == nil || receiveErr == nil {
		s.Errorf("a cancelled migration ended with %v and %v", sendErr, receiveErr)
	}
	s.Logf("the sender says: %v\nthe receiver says: %v", sendErr, receiveErr)
	if copies, last := s.copies(); copies[xenctl.Incoming.Mark(traveller.Name)] == xenctl.Paused {
		s.must(s.Target.Destroy(s.ctx, last))
	}
	s.must(s.Host.Tidy(s.ctx, traveller.UUID))
	if s.expectOnly(traveller.Name, xenctl.Running) != id {
		s.Error("the guest has moved")
	}
	s.awaitWork(s.Host, id)
}

func (s *suite) refusedRelease() {
	id, params := s.startTraveller()
	refusal := errors.New("refused")
	sendErr, receiveErr := s.migrate(s.ctx, id, func() {}, func() error { return refusal })
	if sendErr == nil || !errors.Is(receiveErr, refusal) {
		s.Errorf("a refused migration ended with %v and %v", sendErr, receiveErr)
	}
	s.expectOnly(xenctl.MigratedAway.Mark(traveller.Name), xenctl.Suspended)
	s.must(s.Host.Unpause(s.ctx, id))
	s.must(s.Host.Tidy(s.ctx, traveller.UUID))
	s.expectOnly(xenctl.MigratedAway.Mark(traveller.Name), xenctl.Suspended)

	s.must(s.Host.Resume(s.ctx, id))
	s.expectOnly(traveller.Name, xenctl.Running)
	s.expectParams(s.Host, id, params)
	s.awaitWork(s.Host, id)

	// On real Xen the guest goes only if its monitor, or libvirt, still watches it after all that.
	s.must(s.Host.Shutdown(s.ctx, id))
	s.await("the guest to go", func() bool { return s.domain(id).UUID == "" })
}

// definitionTravels has a guest that its host starts at boot. Its link arrives aside, for the agent to put in place.
func (s *suite) definitionTravels() {
	guest := traveller
	guest.Mark = xenctl.AutostartMark
	id := s.start(guest)
	expectFiles := func(host xenctl.Hypervisor, want int, aside bool) []xenctl.Autostart {
		s.Helper()
		boot, err := host.(xenctl.Booter).Boot(s.ctx)
		s.must(err)
		if len(boot.Defined) != want || len(boot.Autostarts) != want || want > 0 && (boot.Autostarts[0].Aside != aside || boot.Autostarts[0].UUID != guest.UUID) {
			s.Fatalf("the files are %+v; want %d of each kind", boot, want)
		}
		return boot.Autostarts
	}
	s.must(s.Host.(xenctl.Booter).SetAside(s.ctx, expectFiles(s.Host, 1, true)[0], false))
	expectFiles(s.Host, 1, false)
	before, err := s.Host.Config(s.ctx, id)
	s.must(err)
	// A size that libvirt would round travels exactly, and stays out of the definition.
	const shrunk = Memory - 1<<20 + 4<<10
	s.must(s.Host.(xenctl.Resizer).SetMemoryTarget(s.ctx, id, shrunk))

	s.must(errors.Join(s.migrate(s.ctx, id, func() {}, func() error {
		expectFiles(s.Host, 1, true)
		return nil
	})))
	expectFiles(s.Host, 0, false)
	expectFiles(s.Target, 1, true)
	arrived := s.expectOnly(traveller.Name, xenctl.Running)
	if target, err := s.Target.(xenctl.Resizer).MemoryTarget(s.ctx, arrived); target != shrunk {
		s.Errorf("it arrived with the target %d, not %d: %v", target, shrunk, err)
	}
	after, err := s.Target.Config(s.ctx, arrived)
	if err != nil || after.Definition != before.Definition || !strings.HasSuffix(after.Definition, guest.Mark) {
		s.Errorf("the definition was\n%s\nand is\n%s\n%v", before.Definition, after.Definition, err)
	}
}
