package journal

import (
	"cmp"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// Records is what an agent must remember through a restart. One that a journal has
// handed out never changes.
type Records struct {
	// Incarnation numbers this run of the agent.
	Incarnation uint64
	// Directive is the last one accepted, or nil.
	Directive  *pb.Directive `json:"-"`
	Migrations map[uint64]Migration
	Orders     map[uint64]Order
	// Mirrors is by the name of a DRBD resource.
	Mirrors map[string]Mirror `json:",omitempty"`

	superseded chan struct{}
}

// Migration is this host's end of a migration.
type Migration struct {
	UUID   string
	Target bool `json:",omitzero"`
	// Ready means that the target has said so.
	Ready bool `json:",omitzero"`
	// Opened means that the toolstack may have been given the stream.
	Opened bool `json:",omitzero"`
	// Domain is the source's copy. It is zero if that is not known.
	Domain xenctl.DomainID `json:",omitzero"`
	// Zombies are the guest's dying domains that the target had before it opened.
	Zombies []xenctl.DomainID `json:",omitzero"`
	// Released means that the target's copy may have been let run.
	Released bool `json:",omitzero"`
	Closed   bool `json:",omitzero"`
	// Stranded means that the source's copy is still suspended by this migration.
	Stranded bool `json:",omitzero"`
	// Bytes is an upper bound until the end is closed.
	Bytes int64  `json:",omitzero"`
	Error string `json:",omitzero"`
	// Cost is what a source has measured of a stream that succeeded.
	Cost Cost `json:",omitzero"`
}

// Cost is what a move took, besides bytes.
type Cost struct {
	CopyTime, Downtime time.Duration
	// Shrink is how far below its size the guest crossed.
	Shrink int64
	// Saved is the bytes that compression kept off the link.
	Saved int64 `json:",omitzero"`
}

// Order is how far an order has come.
type Order struct {
	UUID   string
	Action pb.Action
	// Started is on disk before the guest is touched, so an order that is Started and not Done may be half done.
	Started bool   `json:",omitzero"`
	Done    bool   `json:",omitzero"`
	Error   string `json:",omitzero"`
	// Disks are those of the guest that the order built.
	Disks []xenctl.Disk `json:",omitzero"`
}

// Mirror is a claim on a DRBD resource, which may have been promoted for a guest's move or start.
type Mirror struct {
	// UUID is empty once only Reconnects is left.
	UUID string
	// TwoPrimaries means that they may have been allowed.
	TwoPrimaries bool `json:",omitzero"`
	// Reconnects is how many more times the resource is connected again, if it stands alone before it has met its peer.
	Reconnects int `json:",omitzero"`
}

// Superseded is closed once there are newer records.
func (r *Records) Superseded() <-chan struct{} { return r.superseded }

// Fresh reports whether the directive was meant for this run of the agent. An
// older one may have been overtaken, so no guest is started or stopped on its word.
func (r *Records) Fresh() bool { return r.Directive != nil && r.Directive.Incarnation == r.Incarnation }

// Migration returns nil for one that is no longer named.
func (r *Records) Migration(id uint64) *pb.Migration {
	for _, m := range r.Directive.GetMigrations() {
		if m.GetId() == id {
			return m
		}
	}
	return nil
}

// Order returns nil for one that is no longer named.
func (r *Records) Order(id uint64) *pb.Order {
	for _, o := range r.Directive.GetOrders() {
		if o.GetId() == id {
			return o
		}
	}
	return nil
}

// HasTurn reports whether every earlier order for the same guest is over.
func (r *Records) HasTurn(id uint64) bool {
	for other, record := range r.Orders {
		if other < id && !record.Done && record.UUID == r.Orders[id].UUID {
			return false
		}
	}
	return true
}

// HasOpenEnd reports whether another migration of a guest has yet to tidy up, and could take
// the next one's copy for its own.
func (r *Records) HasOpenEnd(uuid string, except uint64) bool {
	for id, record := range r.Migrations {
		if id != except && record.UUID == uuid && record.Opened && !record.Closed {
			return true
		}
	}
	return false
}

// Unsettled reports whether a guest has a migration or an order whose outcome the cluster has yet to take.
func (r *Records) Unsettled(uuid string) bool {
	return slices.ContainsFunc(r.Directive.GetMigrations(), func(m *pb.Migration) bool { return m.VmUuid == uuid }) ||
		slices.ContainsFunc(r.Directive.GetOrders(), func(order *pb.Order) bool { return order.VmUuid == uuid })
}

// Busy reports whether a migration or an order may yet act on a guest.
func (r *Records) Busy(uuid string) bool {
	for _, record := range r.Migrations {
		if record.UUID == uuid && !record.Closed {
			return true
		}
	}
	for _, record := range r.Orders {
		if record.UUID == uuid && !record.Done {
			return true
		}
	}
	return false
}

// Accept takes a directive, and starts a record for each migration and order that is new.
func (r *Records) Accept(d *pb.Directive) {
	blank := r.Directive == nil
	r.Directive = d
	for _, m := range d.Migrations {
		if _, known := r.Migrations[m.Id]; !known {
			r.Migrations[m.Id] = firstRecord(m, m.Target == d.Host, blank)
		}
	}
	for _, o := range d.Orders {
		if _, known := r.Orders[o.Id]; !known {
			r.Orders[o.Id] = Order{UUID: o.VmUuid, Action: o.Action}
		}
	}
}

// firstRecord assumes the worst of a migration in which this host may have
// played a part that it has forgotten.
func firstRecord(m *pb.Migration, target, blank bool) Migration {
	forgotten := blank && enum.PastPreparing(m.Phase)
	if target {
		// Copying begins only after the target has recorded that it is ready.
		forgotten = forgotten || m.Phase == pb.Phase_PHASE_COPYING || m.TargetAddress != ""
	}
	record := Migration{UUID: m.VmUuid, Target: target, Opened: forgotten, Released: forgotten && target}
	if forgotten && !target {
		record.Bytes = MostBytes(m)
	}
	return record
}

// MostBytes is what a source owns up to when it has lost count.
func MostBytes(m *pb.Migration) int64 { return cmp.Or(m.Allowance, m.Estimate) }
