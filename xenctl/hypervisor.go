package xenctl

import (
	"context"
	"errors"
	"io"
)

// Hypervisor is one host, with all its toolstacks. Its methods are safe for concurrent use, and
// return when their context ends, even if a toolstack hangs.
//
// A call about a domain goes to the toolstack that owns the domain, and one that makes a domain
// names its toolstack. Config.Can says which calls a guest's toolstack takes.
type Hypervisor interface {
	CPU
	Inspector
	Toolstack
	Mover
}

// CPU samples domains and sets their shares, whoever owns them. Its calls are cheap enough
// for many times a second, except through the xl back end.
type CPU interface {
	Host(ctx context.Context) (Host, error)
	// Domains lists every domain, dom0 included, by rising id.
	Domains(ctx context.Context) ([]Domain, error)
	VCPUs(ctx context.Context, id DomainID) ([]VCPU, error)
	Params(ctx context.Context, id DomainID) (Params, error)
	SetParams(ctx context.Context, id DomainID, params Params) error
}

// Inspector reads what guests ask of a host, whoever owns them, and what the host has. Its calls can take seconds.
type Inspector interface {
	Config(ctx context.Context, id DomainID) (Config, error)
	// FindDisk returns what the target of a disk, as some host has described it, leads to on this one.
	FindDisk(ctx context.Context, disk Disk) (Disk, error)
	// PortIsFree reports whether a guest's display could listen on a TCP port.
	PortIsFree(port int) bool
	// GuestMemory is zero when the guest reports nothing that makes sense.
	GuestMemory(ctx context.Context, id DomainID) (GuestMemory, error)
}

// Toolstack starts and stops guests. Its calls can take seconds.
type Toolstack interface {
	// Create builds a guest, and leaves it paused.
	Create(ctx context.Context, definition Definition) (DomainID, error)
	Pause(ctx context.Context, id DomainID) error
	Unpause(ctx context.Context, id DomainID) error
	// Shutdown asks the guest to stop, and does not wait for it.
	Shutdown(ctx context.Context, id DomainID) error
	// Destroy also takes a copy that a move has left behind, with all that the toolstack keeps of it on this host.
	Destroy(ctx context.Context, id DomainID) error
}

// Mover moves guests over a stream that the caller owns, and so can count, pace and encrypt. A toolstack
// that moves in phases says them to its other end over the same stream. Ending the context closes the
// stream, which is the only safe way to cancel. Send and Receive close the stream, and return only when
// the toolstack can do no more with it.
type Mover interface {
	// Send returns nil when the guest runs on the other side. After an error
	// the guest here is running or suspended; Domains tells which.
	// The guest leaves only once its storage has every write that it saw completed.
	Send(ctx context.Context, id DomainID, stream io.ReadWriteCloser) error
	// Receive takes a guest through a gate. After an error a copy may remain.
	// The guest reads nothing of its disks that this host had cached before.
	Receive(ctx context.Context, owner Owner, stream io.ReadWriteCloser, gate Gate) error
	// Tidy ends what a guest's last Send or Receive has left open, in this process or a dead one, and fails until
	// the toolstack can do no more with that move. It may resume a source that has not given its permission,
	// and destroy a copy that was not released.
	Tidy(ctx context.Context, uuid string) error
	// Resume restarts a guest that a failed Send left suspended, under its own name.
	// The caller must know that no other copy ran or can run.
	Resume(ctx context.Context, id DomainID) error
	// Quiesce waits until no Send or Receive of an earlier, dead process can act.
	Quiesce(ctx context.Context) error
}

// Gate is how the caller of Receive takes part in the handover. An error from either call fails the move.
type Gate struct {
	// Attach is called when the source has suspended the guest and flushed its disks, before this host opens them. It may be nil.
	Attach func() error
	// Release is called when the sender has given its permission to run the guest, and before the toolstack
	// hears of it. Unless it has returned nil, the copy here never runs.
	Release func() error
}

var (
	// ErrNoXen means that this machine is not a Xen control domain.
	ErrNoXen = errors.New("this machine is not a Xen host")
	// ErrNoDomain means that the domain is gone.
	ErrNoDomain = errors.New("no such domain")
	// ErrNoCaps means that the scheduler of the domain's pool has no caps.
	ErrNoCaps = errors.New("the scheduler has no caps")
)
