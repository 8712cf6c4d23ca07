package xenctl

import (
	"context"
	"slices"
	"strings"
	"time"
)

// DomainID names a domain on one host until it reboots or moves.
type DomainID uint16

// Dom0 is the control domain.
const Dom0 DomainID = 0

// DomainState is a domain's place in its life.
type DomainState int

const (
	// Running domains can be scheduled, whether they are busy or idle.
	Running DomainState = iota
	// Paused domains are being built, or were paused by the operator.
	Paused
	// Suspended domains have stopped for a migration or a save.
	Suspended
	// Dying domains have shut down or crashed, or are being destroyed.
	Dying
)

// Stopped reports whether a domain in this state has given up its CPUs, for a migration or for good.
func (s DomainState) Stopped() bool { return s == Suspended || s == Dying }

// Migration is a domain's part in a migration.
type Migration int

const (
	// Settled domains are in no migration, as far as the toolstack shows. A source is Settled while it is being copied.
	Settled Migration = iota
	// Incoming marks a copy that has never run.
	Incoming
	// MigratedAway marks a suspended copy whose twin may have been told to run.
	MigratedAway
)

// xl shows a migration by adding these to a guest's name.
const (
	incomingSuffix     = "--incoming"
	migratedAwaySuffix = "--migratedaway"
)

// Mark returns the name that xl gives a guest in this part of a migration.
func (m Migration) Mark(name string) string { return name + m.suffix() }

func (m Migration) suffix() string {
	switch m {
	case Incoming:
		return incomingSuffix
	case MigratedAway:
		return migratedAwaySuffix
	}
	return ""
}

// MigrationOf reads the mark in a domain's name.
func MigrationOf(name string) Migration {
	for _, m := range [...]Migration{Incoming, MigratedAway} {
		if strings.HasSuffix(name, m.suffix()) {
			return m
		}
	}
	return Settled
}

// Service is the work that a domain does for the host or for another guest.
// Such a domain is part of the host, as dom0 is: it is never capped or moved.
type Service int

const (
	// NoService marks an ordinary guest, and dom0, which its ID tells apart.
	NoService Service = iota
	// DriverDomain serves disks or networks to guests.
	DriverDomain
	// StubDomain runs the device model of one HVM guest.
	StubDomain
	// XenstoreDomain runs the host's xenstore.
	XenstoreDomain
)

// Domain is a sample of one domain.
type Domain struct {
	ID DomainID
	// UUID is in lower case with hyphens. It survives reboots and migrations.
	UUID string
	// Name is as the toolstack shows it, with the mark of any migration.
	Name  string
	State DomainState
	// CPUTime is summed over vCPUs, and restarts with each new ID.
	CPUTime     time.Duration
	OnlineVCPUs int
	MaxVCPUs    int
	// Memory is what the guest holds now, without Xen's overhead.
	Memory Bytes
	Pool   uint32
	// Migration may be left to ListDomains by a CPU that marks names as xl does.
	Migration Migration
	Service   Service
}

// OwnName is the guest's name without the mark of a migration.
func (d Domain) OwnName() string { return strings.TrimSuffix(d.Name, d.Migration.suffix()) }

// Unborn reports whether the domain has been built, or is being built, and has yet to run.
func (d Domain) Unborn() bool { return d.State == Paused && d.CPUTime == 0 }

// ListDomains is CPU.Domains, with Migration filled in for a CPU that gives only names.
func ListDomains(ctx context.Context, s CPU) ([]Domain, error) {
	domains, err := s.Domains(ctx)
	unmarked := func(d Domain) bool { return d.Migration == Settled && MigrationOf(d.Name) != Settled }
	if !slices.ContainsFunc(domains, unmarked) {
		return domains, err
	}
	domains = slices.Clone(domains)
	for i, d := range domains {
		if unmarked(d) {
			domains[i].Migration = MigrationOf(d.Name)
		}
	}
	return domains, err
}

// VCPU is a sample of one virtual CPU. One that is online, not blocked and not
// running is waiting for a CPU or held back by a cap.
type VCPU struct {
	Online  bool
	Blocked bool
	Running bool
	CPUTime time.Duration
}

// CapPercent is a limit in hundredths of one core, for a whole domain.
type CapPercent uint16

// NoCap lets a domain use all its vCPUs.
const NoCap CapPercent = 0

// DefaultWeight is the weight that Xen gives a new domain.
const DefaultWeight uint16 = 256

// Params are a domain's scheduler parameters. Weight is at least 1, and Cap is
// at most 100 for each of MaxVCPUs.
type Params struct {
	Weight uint16
	Cap    CapPercent
}

// GuestMemory is a guest's own account of its memory. The guest can lie.
type GuestMemory struct {
	Total     Bytes
	Available Bytes
}
