package xenctl

import "time"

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

// The toolstack adds these to a guest's name during a migration.
const (
	// IncomingSuffix marks a copy that has never run.
	IncomingSuffix = "--incoming"
	// MigratedAwaySuffix marks a suspended copy whose twin may have been told to run.
	MigratedAwaySuffix = "--migratedaway"
)

// Domain is a sample of one domain.
type Domain struct {
	ID DomainID
	// UUID is in lower case with hyphens. It survives reboots and migrations.
	UUID  string
	Name  string
	State DomainState
	// CPUTime is summed over vCPUs, and restarts with each new ID.
	CPUTime     time.Duration
	OnlineVCPUs int
	MaxVCPUs    int
	// Memory is what the guest holds now, without Xen's overhead.
	Memory Bytes
	Pool   uint32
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

// Config is the part of a guest's configuration that bears on scheduling and migration.
type Config struct {
	// Type is "pv", "pvh" or "hvm".
	Type string
	// Footprint is the memory that Xen needs to build the guest, overhead included.
	Footprint Bytes
	// Affinity lists the physical CPUs that the guest may use. Empty means all of its pool.
	Affinity       []int
	Disks          []Disk
	Bridges        []string
	Interfaces     []string // the guest's network devices in dom0
	PCIPassthrough bool
	VNUMA          bool
	NoMigrate      bool
}

// Disk is a guest's block device.
type Disk struct {
	Target   string
	Writable bool
	// Share names the network storage that holds the disk, the same on every
	// host that mounts it. It is empty when the disk cannot be shown to be shared.
	// It equals Target for a disk that needs no mount, such as rbd:pool/image.
	Share string
}

// GuestMemory is a guest's own account of its memory. The guest can lie.
type GuestMemory struct {
	Total     Bytes
	Available Bytes
}
