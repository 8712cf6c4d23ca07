// Package conformance is the one suite that the simulated host and both real back ends must pass.
package conformance

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// Guest describes a guest that the suite will create.
type Guest struct {
	Name, UUID string
	// Busy guests never block, and the others nearly always do.
	Busy  bool
	VCPUs int
	// Mark ends its definition.
	Mark string
}

// Memory is the size of every Guest.
const Memory xenctl.Bytes = 8 << 20

// Subject is what the suite tests.
type Subject struct {
	// Host has no guests, a pool with caps, and a CPU that dom0 leaves free.
	Host xenctl.Hypervisor
	// Target receives migrations. It may be Host itself.
	Target xenctl.Hypervisor
	// Toolstack reads what Config returns.
	Toolstack xenctl.Owner
	// Config returns what Host.Create needs to build a PVH guest.
	Config func(Guest) string
}

// Case is one test of a Subject, which it leaves without guests.
type Case struct {
	Name string
	// Slow cases migrate, which takes long under emulation.
	Slow bool
	// Only names the one toolstack that the case is for, if it is not for all.
	Only xenctl.Owner
	test func(*suite)
}

// Cases is the suite. It works inside a testing/synctest bubble.
var Cases = []Case{
	{Name: "Host", test: (*suite).host},
	{Name: "Refusals", test: (*suite).refusals},
	{Name: "Life", test: (*suite).life},
	{Name: "Caps", test: (*suite).caps},
	{Name: "Migration", Slow: true, test: (*suite).migration},
	{Name: "Cancel", Slow: true, test: (*suite).cancel},
	{Name: "RefusedRelease", Slow: true, test: (*suite).refusedRelease},
	{Name: "Definition", Slow: true, Only: xenctl.Libvirt, test: (*suite).definitionTravels},
}

// Run runs the case.
func (c Case) Run(t *testing.T, subject Subject) {
	if c.Only != "" && c.Only != subject.Toolstack {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	defer cancel()
	s := &suite{t, subject, ctx}
	defer s.destroyGuests()
	c.test(s)
}

type suite struct {
	*testing.T
	Subject
	ctx context.Context
}

func (s *suite) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *suite) hosts() []xenctl.Hypervisor {
	return slices.Compact([]xenctl.Hypervisor{s.Host, s.Target})
}

func (s *suite) destroyGuests() {
	for _, host := range s.hosts() {
		for _, d := range s.domains(host)[1:] {
			s.must(host.Destroy(s.ctx, d.ID))
		}
	}
}

func (s *suite) domains(host xenctl.Hypervisor) []xenctl.Domain {
	s.Helper()
	domains, err := host.Domains(s.ctx)
	s.must(err)
	return domains
}

// domain has no UUID if it is gone.
func (s *suite) domain(id xenctl.DomainID) xenctl.Domain {
	s.Helper()
	for _, d := range s.domains(s.Host) {
		if d.ID == id {
			return d
		}
	}
	return xenctl.Domain{}
}

func (s *suite) definition(guest Guest) xenctl.Definition {
	return xenctl.Definition{Toolstack: s.Toolstack, Text: s.Config(guest) + guest.Mark}
}

func (s *suite) start(guest Guest) xenctl.DomainID {
	s.Helper()
	id, err := s.Host.Create(s.ctx, s.definition(guest))
	s.must(err)
	s.must(s.Host.Unpause(s.ctx, id))
	s.awaitWork(s.Host, id)
	return id
}

func (s *suite) awaitWork(host xenctl.Hypervisor, id xenctl.DomainID) {
	s.Helper()
	used := func() time.Duration {
		vcpus, err := host.VCPUs(s.ctx, id)
		s.must(err)
		return vcpus[0].CPUTime
	}
	before := used()
	s.await("the guest to use the CPU", func() bool { return used() > before+200*time.Millisecond })
}

func (s *suite) await(what string, done func() bool) {
	s.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(200 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.Fatalf("gave up waiting for %s: %+v", what, s.domains(s.Host))
		}
	}
}
