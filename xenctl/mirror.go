package xenctl

import "context"

// Mirror is a DRBD resource as one of its two hosts sees it.
type Mirror struct {
	Resource string
	// Mark is the same on both hosts, and differs from that of a namesake on others. Each of its volumes has it in Disk.Within.
	Mark uint64
	// Devices are the paths of its volumes.
	Devices []string
	// State is in DRBD's words, like "WFConnection Primary/Unknown UpToDate/DUnknown".
	State string
	// Only a primary can be opened.
	Primary, PeerPrimary bool
	// Linked says that the hosts are connected, and Current that this host's copy is whole and not known to be old.
	Linked, Current bool
	// StandsAlone says that this host has given up on its peer, or was told to.
	StandsAlone bool
	// InSync says that both copies are current, and that a write completes only once both have it.
	InSync bool
	// Freezes says that a primary which loses its link completes no write until it has leave to go on alone.
	Freezes bool
	// Asking says that DRBD waits for that leave.
	Asking bool
}

// Mirrorer is a Hypervisor that can drive DRBD. Those that Open returns are.
type Mirrorer interface {
	// Mirrors is cheap, and tells how they are at this moment.
	Mirrors(ctx context.Context) ([]Mirror, error)
	// SetPrimary promotes or demotes this host. It never forces DRBD, which demotes no device that is open.
	SetPrimary(ctx context.Context, resource string, primary bool) error
	// AllowTwoPrimaries lets both hosts be primary, or with false goes back to what the resource's file says.
	// A linked peer follows. Hosts that differ in this when they meet again both stand alone.
	AllowTwoPrimaries(ctx context.Context, resource string, allow bool) error
	// Reconnect has a resource that stands alone look for its peer again, with the options of its file. It discards nothing.
	Reconnect(ctx context.Context, resource string) error
	// LetAlone gives or withdraws this host's leave to write without its peer.
	LetAlone(ctx context.Context, resource string, alone bool) error
}
