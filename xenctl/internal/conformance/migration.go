package conformance

import (
	"context"
	"errors"
	"io"
	"net"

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
	go func() { received <- s.Target.Receive(s.ctx, xenctl.XL, in, release) }()
	sendErr = s.Host.Send(ctx, id, watchedStream{out, wrote})
	return sendErr, <-received
}

// copies finds the traveller by UUID on both hosts, and gives each copy's state by its name.
func (s *suite) copies() (states map[string]xenctl.DomainState, last xenctl.DomainID) {
	states = map[string]xenctl.DomainState{}
	for _, host := range s.hosts() {
		domains, _ := host.Domains(s.ctx)
		for _, d := range domains {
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
	s.expectOnly(xenctl.MigratedAway.Mark(traveller.Name), xenctl.Suspended)

	s.must(s.Host.Resume(s.ctx, id))
	s.expectOnly(traveller.Name, xenctl.Running)
	s.expectParams(s.Host, id, params)
	s.awaitWork(s.Host, id)

	// On real Xen the guest goes only if its monitor has lived through all that.
	s.must(s.Host.Shutdown(s.ctx, id))
	s.await("the guest to go", func() bool { return s.domain(id).UUID == "" })
}
