package sim

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// Config describes a host. Every field has a default.
type Config struct {
	// CPU is the cores that guests can use, 4 by default. If it is not whole,
	// dom0 takes the rest of the last core.
	CPU float64
	// Speed is the work that one core does, 1 by default. A workload's needs are in cores of speed 1.
	Speed float64
	// Memory is what guests may use, 64 GiB by default. dom0 has its own.
	Memory xenctl.Bytes
	// Scheduler is that of the only pool, credit2 by default.
	Scheduler string
	// ThreadsPerCore is only reported: its siblings do not slow each other.
	ThreadsPerCore int
	// Pools replaces CPU and Scheduler. dom0 is in the first.
	Pools []xenctl.Pool
	// Dom0 gives dom0's workload, vCPUs and affinity. By default it is idle.
	Dom0 Guest

	XenVersion  string   // 4.17.5 by default
	CPUVendor   string   // GenuineIntel by default
	CPUFeatures []uint32 // none by default
	Bridges     []string // xenbr0 by default
	Shares      []string // none by default
	// NoPVMigration makes it a Xen without shadow paging.
	NoPVMigration bool
	// GuestFeatures are what its guests boot with. A guest that arrives loses any others, as in Xen.
	GuestFeatures []uint32
	// MissingFiles are the kernels and the like that dom0 lacks. It has all others.
	MissingFiles []string
	// UnsizedDom0 is only reported: give such a host little Memory too.
	UnsizedDom0 bool
	// SavesGuests has SaveGuests save them, as Debian's xendomains does.
	SavesGuests bool
	// Libvirt gives it that toolstack beside xl.
	Libvirt bool

	// Bandwidth is the memory that a migration copies in a second, 2 GiB by default.
	Bandwidth xenctl.Bytes
	// Storage is where its guests' disks are, by default its own. NoHandover moves guests as plain xl does, with no flush.
	Storage    *Storage
	NoHandover bool
	// Parse reads the text of a definition for Create.
	Parse func(config string) (Guest, error)
}

const dom0Memory = 1 << 30

// Host is a simulated Xen host.
type Host struct {
	config Config

	mu        sync.Mutex
	domains   []*domain // by rising id
	rebooting []*domain
	lastID    xenctl.DomainID
	calls     Calls
	boots     int
	// ballooning is set while some domain is not at its target.
	ballooning bool
	autostarts []autostart
	// defined and moves are libvirt's, by UUID.
	defined        map[string]Guest
	moves          map[string]openMove
	libvirtStopped bool
	mirrors        []*Mirror
	// links has what Link has set, by target.
	links map[string]xenctl.Disk
	// cache holds disks by their IDs.
	cache map[string]cached
	// Every domain's rate is constant from since until until.
	since, until time.Time
}

var (
	_ xenctl.Hypervisor = (*Host)(nil)
	_ xenctl.Booter     = (*Host)(nil)
	_ xenctl.Resizer    = (*Host)(nil)
)

// New returns a host with no guests.
func New(config Config) *Host {
	config.Memory = cmp.Or(config.Memory, 64<<30)
	config.Bandwidth = cmp.Or(config.Bandwidth, 2<<30)
	config.Storage = cmp.Or(config.Storage, &Storage{})
	config.XenVersion = cmp.Or(config.XenVersion, "4.17.5")
	config.CPUVendor = cmp.Or(config.CPUVendor, "GenuineIntel")
	if config.Bridges == nil {
		config.Bridges = []string{"xenbr0"}
	}
	dom0 := config.Dom0
	if len(config.Pools) == 0 {
		cores := cmp.Or(config.CPU, 4)
		pool := xenctl.Pool{Name: "Pool-0", Scheduler: cmp.Or(config.Scheduler, "credit2")}
		for cpu := range int(math.Ceil(cores)) {
			pool.CPUs = append(pool.CPUs, cpu)
		}
		config.Pools = []xenctl.Pool{pool}
		if rest := math.Ceil(cores) - cores; rest > 0 {
			dom0.Workload, dom0.Params.Weight = Steady(rest), math.MaxUint16
		}
	}
	dom0.Name, dom0.UUID = "Domain-0", "00000000-0000-0000-0000-000000000000"
	dom0.Memory, dom0.Pool, dom0.Config.Type = dom0Memory, config.Pools[0].ID, "pv"
	now := time.Now()
	return &Host{
		config: config, domains: []*domain{newDomain(dom0, now)}, since: now, until: now,
		cache: map[string]cached{}, defined: map[string]Guest{}, moves: map[string]openMove{},
	}
}

// lock takes the host's lock and brings the host up to the present, which it returns.
func (h *Host) lock() time.Time {
	h.mu.Lock()
	now := time.Now()
	h.advance(now)
	h.runBalloons(now)
	return now
}

// read calls look with one domain.
func (h *Host) read(ctx context.Context, id xenctl.DomainID, look func(d *domain, now time.Time) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	now := h.lock()
	defer h.mu.Unlock()
	i, found := h.index(id)
	if !found {
		return fmt.Errorf("domain %d: %w", id, xenctl.ErrNoDomain)
	}
	return look(h.domains[i], now)
}

// change is read for an edit that may alter how CPU is divided.
func (h *Host) change(ctx context.Context, id xenctl.DomainID, edit func(d *domain, now time.Time) error) error {
	return h.read(ctx, id, func(d *domain, now time.Time) error {
		h.settle(now)
		return edit(d, now)
	})
}

func (h *Host) index(id xenctl.DomainID) (int, bool) {
	return slices.BinarySearchFunc(h.domains, id, func(d *domain, id xenctl.DomainID) int { return cmp.Compare(d.id, id) })
}

func (h *Host) pool(id uint32) (xenctl.Pool, bool) {
	i := slices.IndexFunc(h.config.Pools, func(p xenctl.Pool) bool { return p.ID == id })
	if i < 0 {
		return xenctl.Pool{}, false
	}
	return h.config.Pools[i], true
}

func (h *Host) freeMemory() xenctl.Bytes {
	free := h.config.Memory
	for _, d := range h.domains[1:] {
		free -= d.Config.Footprint
	}
	return free
}
