// Package inventory is the one place that knows what a host has: its domains, their
// configurations, and dom0's links and memory. Reports and the fast loop both read it.
//
// Listing the domains is cheap, and is done by whoever asks. Reading a configuration starts a
// process, so Run does that in the background, and never holds up a cap or a report.
package inventory

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/monitor"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	defaultPeriod = 25 * time.Millisecond
	// xlPeriod suits a back end that starts a process for each sample.
	xlPeriod = 500 * time.Millisecond
	// hostPeriods is how often the host is read while its domains stay the same.
	hostPeriods = 200
)

// Config is what an Inventory needs.
type Config struct {
	Hypervisor xenctl.Hypervisor
	Problems   *trouble.Register
	// Period is the mean time between samples of the guests, and scales every other time. Zero picks one that suits the back end.
	Period time.Duration
	// Dom0 says that this process runs in the host's dom0, whose memory and links it then reads.
	Dom0 bool
}

// Inventory is safe for concurrent use.
type Inventory struct {
	config Config
	wake   wait.Bell
	// listing holds a token during a listing, so that an older one never replaces a newer.
	listing  chan struct{}
	hostRead time.Time

	mu       sync.Mutex
	last     Snapshot
	subjects map[xenctl.DomainID]*subject
	// departed has, by UUID, the configurations of guests that may be rebooting.
	departed map[string]departure
	memory   xenctl.GuestMemory
	uplinks  []monitor.Link
}

// Snapshot is a host at one listing. It must not be changed.
type Snapshot struct {
	Host xenctl.Host
	// Domains has dom0 first, and the rest by rising id.
	Domains []Domain
	// Shape changes whenever anything about the domains does, but for their CPU times and details.
	Shape uint64
	// Period is Config.Period, or the one that suits the host.
	Period time.Duration
}

// Domain is a domain with what has been read of it so far.
type Domain struct {
	xenctl.Domain
	Details
}

// Details are what the slow reads have found of a guest.
type Details struct {
	// Config is nil until it has been read. A guest that has rebooted has its last one until then.
	Config *xenctl.Config
	// Overhead is the part of the config's footprint that stays when the guest is resized.
	Overhead xenctl.Bytes
	// Traffic is in bytes a second.
	Traffic float64
}

// New returns an inventory that has listed nothing yet.
func New(config Config) (*Inventory, error) {
	if config.Period != 0 && (config.Period < time.Millisecond || config.Period > time.Hour) {
		return nil, fmt.Errorf("the sampling period is %v, and must be between 1ms and 1h", config.Period)
	}
	return &Inventory{config: config, wake: wait.NewBell(), listing: make(chan struct{}, 1), departed: map[string]departure{}}, nil
}

// List returns the domains as they are after the call began.
func (i *Inventory) List(ctx context.Context) (Snapshot, error) {
	select {
	case i.listing <- struct{}{}:
		defer func() { <-i.listing }()
	case <-ctx.Done():
		return Snapshot{}, ctx.Err()
	}
	domains, err := xenctl.ListDomains(ctx, i.config.Hypervisor)
	if err != nil {
		return Snapshot{}, fmt.Errorf("listing domains: %w", err)
	}
	next := i.Last()
	same := slices.EqualFunc(next.Domains, domains, func(old Domain, d xenctl.Domain) bool {
		old.CPUTime = d.CPUTime
		return old.Domain == d
	})
	// The free memory changes with the domains.
	if !same || time.Since(i.hostRead) > hostPeriods*next.Period {
		if next.Host, err = i.config.Hypervisor.Host(ctx); err != nil {
			return Snapshot{}, fmt.Errorf("reading the host: %w", err)
		}
		i.hostRead, next.Period = time.Now(), cmp.Or(i.config.Period, defaultPeriod)
		if next.Host.Backend == xenctl.BackendXL {
			next.Period = cmp.Or(i.config.Period, xlPeriod)
		}
	}

	i.mu.Lock()
	defer i.mu.Unlock()
	if !same {
		next.Shape++
		i.follow(domains)
	}
	next.Domains = make([]Domain, len(domains))
	for n, d := range domains {
		next.Domains[n] = Domain{d, i.subjects[d.ID].Details}
	}
	i.last = next
	return next, nil
}

// Last returns what List last returned. It has no domains before that.
func (i *Inventory) Last() Snapshot {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.last
}

// Describe returns what is known of a domain so far.
func (i *Inventory) Describe(id xenctl.DomainID) Details {
	i.mu.Lock()
	defer i.mu.Unlock()
	if known := i.subjects[id]; known != nil {
		return known.Details
	}
	return Details{}
}

// UnlessStopping drops an error that only comes of the agent being stopped.
func UnlessStopping(ctx context.Context, err error) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		return nil
	}
	return err
}
