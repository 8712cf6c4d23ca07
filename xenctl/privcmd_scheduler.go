package xenctl

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/google/uuid"

	"github.com/vcsched/vcsched/xenctl/internal/privcmd"
)

// nameLifetime is how long a running guest's name is trusted. Asking xenstore costs far more than a hypercall.
const nameLifetime = 2 * time.Second

// privcmdScheduler is the CPU that asks Xen directly.
type privcmdScheduler struct {
	conn    *privcmd.Conn
	xl      *xl
	fixed   Host // what does not change while Xen runs
	machine machine

	mu    sync.Mutex
	known map[DomainID]namedDomain // never changed in place
}

type namedDomain struct {
	Domain
	named time.Time
}

func (s *privcmdScheduler) Host(ctx context.Context) (Host, error) {
	host := s.fixed
	host.Backend, host.BackendReason, host.CPUFeatures, host.Pools = BackendPrivcmd, "", slices.Clone(host.CPUFeatures), nil
	// Microcode can be loaded while Xen runs. Without an answer, CPUFeatures stand in.
	host.GuestFeatures, _ = s.conn.HostFeatures()
	total, free, err := s.conn.Memory()
	if err != nil {
		return Host{}, err
	}
	host.TotalMemory, host.FreeMemory = Bytes(total*privcmd.PageSize), Bytes(free*privcmd.PageSize)
	pools, err := s.conn.Pools(0, math.MaxInt)
	if err != nil {
		return Host{}, err
	}
	for _, pool := range pools {
		host.Pools = append(host.Pools, Pool{ID: pool.ID, Scheduler: pool.Scheduler.String(), CPUs: pool.CPUs})
	}
	if err := errors.Join(ctx.Err(), s.xl.namePools(ctx, host.Pools), s.machine.describe(&host)); err != nil {
		return Host{}, err
	}
	return host, nil
}

// featuresOf leaves out the bits that the toolstack sets whatever the CPU, as for a guest's topology.
func (s *privcmdScheduler) featuresOf(id DomainID) []uint32 {
	offered, hostErr := s.conn.HostFeatures()
	features, err := s.conn.DomainFeatures(uint16(id))
	if hostErr != nil || err != nil {
		return nil
	}
	for i := range features {
		features[i] &= offered[i]
	}
	return features
}

func (s *privcmdScheduler) lastSeen() map[DomainID]namedDomain {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.known
}

func (s *privcmdScheduler) Domains(ctx context.Context) ([]Domain, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	infos, err := s.conn.Domains(0, math.MaxInt)
	if err != nil {
		return nil, err
	}
	before, now := s.lastSeen(), time.Now()
	domains, known := make([]Domain, len(infos)), make(map[DomainID]namedDomain, len(infos))
	for i, info := range infos {
		d := namedDomain{named: now, Domain: Domain{
			ID: DomainID(info.ID), UUID: uuid.UUID(info.UUID).String(),
			State:   domainState(info.Dying, info.Shutdown, info.Suspended, info.Paused),
			CPUTime: time.Duration(info.Nanoseconds), OnlineVCPUs: int(info.OnlineVCPUs), MaxVCPUs: int(info.MaxVCPUs),
			Memory: Bytes(info.Pages * privcmd.PageSize), Pool: info.Pool,
		}}
		// A migration renames only domains that are not running.
		if old := before[d.ID]; old.UUID == d.UUID && old.State == Running && d.State == Running && now.Sub(old.named) < nameLifetime {
			d.Name, d.named = old.Name, old.named
		} else if d.Name, err = s.xl.store.Read(ctx, fmt.Sprintf("/local/domain/%d/name", d.ID)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		d.Migration = MigrationOf(d.Name)
		domains[i], known[d.ID] = d.Domain, d
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.known = known
	return domains, nil
}

func (s *privcmdScheduler) domain(ctx context.Context, id DomainID) (privcmd.Domain, error) {
	if err := ctx.Err(); err != nil {
		return privcmd.Domain{}, err
	}
	infos, err := s.conn.Domains(uint16(id), 1)
	if err != nil {
		return privcmd.Domain{}, err
	}
	if len(infos) == 0 || infos[0].ID != uint16(id) {
		return privcmd.Domain{}, noDomain(id)
	}
	return infos[0], nil
}

func (s *privcmdScheduler) VCPUs(ctx context.Context, id DomainID) ([]VCPU, error) {
	count := s.lastSeen()[id].MaxVCPUs
	if count == 0 || ctx.Err() != nil {
		info, err := s.domain(ctx, id)
		if err != nil {
			return nil, err
		}
		count = int(info.MaxVCPUs)
	}
	vcpus := make([]VCPU, count)
	for i := range vcpus {
		v, err := s.conn.VCPU(uint16(id), i)
		if err != nil {
			return nil, hypercallError(id, err)
		}
		vcpus[i] = VCPU{v.Online, v.Online && v.Blocked, v.Running, time.Duration(v.Nanoseconds)}
	}
	return vcpus, nil
}

// scheduler asks every time, because the operator can move a domain to another pool.
func (s *privcmdScheduler) scheduler(ctx context.Context, id DomainID) (_ privcmd.Scheduler, vcpus int, _ error) {
	info, err := s.domain(ctx, id)
	if err != nil {
		return 0, 0, err
	}
	pools, err := s.conn.Pools(info.Pool, 1)
	switch {
	case err != nil:
		return 0, 0, err
	case len(pools) == 0 || pools[0].ID != info.Pool: // a domain leaves its pool as it dies
		return 0, 0, noDomain(id)
	case !(Pool{Scheduler: pools[0].Scheduler.String()}).HasCaps():
		return 0, 0, fmt.Errorf("domain %d: %w", id, ErrNoCaps)
	}
	return pools[0].Scheduler, int(info.MaxVCPUs), nil
}

func (s *privcmdScheduler) Params(ctx context.Context, id DomainID) (Params, error) {
	scheduler, _, err := s.scheduler(ctx, id)
	if err != nil {
		return Params{}, err
	}
	weight, limit, err := s.conn.Params(uint16(id), scheduler)
	return Params{weight, CapPercent(limit)}, hypercallError(id, err)
}

func (s *privcmdScheduler) SetParams(ctx context.Context, id DomainID, params Params) error {
	scheduler, vcpus, err := s.scheduler(ctx, id)
	if err != nil {
		return err
	}
	if err := params.check(id, vcpus); err != nil {
		return err
	}
	return hypercallError(id, s.conn.SetParams(uint16(id), scheduler, params.Weight, uint16(params.Cap)))
}

func hypercallError(id DomainID, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, syscall.ESRCH):
		return noDomain(id)
	default:
		return fmt.Errorf("domain %d: %w", id, err)
	}
}
