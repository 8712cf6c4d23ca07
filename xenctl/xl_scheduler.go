package xenctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
)

// xlScheduler is the CPU that works on any Xen, at one process or more a call.
type xlScheduler struct {
	*xl
	reason  string
	machine machine
	// creditFirst is set when the last domain that answered was under credit.
	creditFirst atomic.Bool

	mu       sync.Mutex
	maxVCPUs map[incarnation]int
}

// incarnation tells a domain from an earlier one that had its id.
type incarnation struct {
	id   DomainID
	uuid string
}

func (s *xlScheduler) Host(ctx context.Context) (Host, error) {
	info, err := s.run(ctx, "info")
	if err != nil {
		return Host{}, err
	}
	host, err := parseInfo(info)
	if err != nil {
		return Host{}, err
	}
	host.Backend, host.BackendReason = BackendXL, s.reason
	if host.Pools, err = s.pools(ctx); err != nil {
		return Host{}, err
	}
	return host, s.machine.describe(&host)
}

func (s *xlScheduler) pools(ctx context.Context) ([]Pool, error) {
	pools, err := s.namedPools(ctx)
	if err != nil {
		return nil, err
	}
	summary, err := s.run(ctx, "cpupool-list")
	if err != nil {
		return nil, err
	}
	cpus, err := s.run(ctx, "cpupool-list", "-c")
	if err != nil {
		return nil, err
	}
	return pools, parsePools(summary, cpus, pools)
}

// namedPools has only ids and names. xl prints no ids.
func (x *xl) namedPools(ctx context.Context) ([]Pool, error) {
	children, err := x.store.List(ctx, "/local/pool")
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	pools := []Pool{{ID: 0}}
	for _, child := range children {
		if id, _ := strconv.ParseUint(child, 10, 32); id != 0 {
			pools = append(pools, Pool{ID: uint32(id)})
		}
	}
	slices.SortFunc(pools, func(a, b Pool) int { return cmp.Compare(a.ID, b.ID) })
	return pools, x.namePools(ctx, pools)
}

func (x *xl) namePools(ctx context.Context, pools []Pool) error {
	for i, pool := range pools {
		name, err := x.store.Read(ctx, fmt.Sprintf("/local/pool/%d/name", pool.ID))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		pools[i].Name = cmp.Or(name, fmt.Sprint("Pool-", pool.ID))
	}
	return nil
}

func (s *xlScheduler) Domains(ctx context.Context) ([]Domain, error) {
	pools, err := s.namedPools(ctx)
	if err != nil {
		return nil, err
	}
	list, err := s.run(ctx, "list", "-v", "-c")
	if err != nil {
		return nil, err
	}
	domains, err := parseDomains(list, pools)
	if err != nil {
		return nil, err
	}
	return domains, s.countVCPUs(ctx, domains)
}

// countVCPUs fills in MaxVCPUs, which takes another xl when a domain is new.
func (s *xlScheduler) countVCPUs(ctx context.Context, domains []Domain) (err error) {
	s.mu.Lock()
	before := s.maxVCPUs
	s.mu.Unlock()
	counts := map[incarnation]int{}
	var vcpus map[DomainID][]listedVCPU
	for i, d := range domains {
		key := incarnation{d.ID, d.UUID}
		counts[key] = before[key]
		if counts[key] == 0 {
			if vcpus == nil {
				if vcpus, err = s.listVCPUs(ctx); err != nil {
					return err
				}
			}
			counts[key] = len(vcpus[d.ID])
		}
		domains[i].MaxVCPUs = max(counts[key], d.OnlineVCPUs)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.maxVCPUs = counts
	return nil
}

func (x *xl) listVCPUs(ctx context.Context, domain ...string) (map[DomainID][]listedVCPU, error) {
	list, err := x.run(ctx, append([]string{"vcpu-list"}, domain...)...)
	if err != nil {
		return nil, err
	}
	return parseVCPUs(list)
}

func (s *xlScheduler) VCPUs(ctx context.Context, id DomainID) ([]VCPU, error) {
	listed, err := s.listVCPUs(ctx, id.argument())
	if len(listed[id]) == 0 {
		return nil, explain(ctx, s, id, cmp.Or(err, errors.New("xl lists no vCPUs")))
	}
	vcpus := make([]VCPU, len(listed[id]))
	for i, v := range listed[id] {
		vcpus[i] = v.VCPU
	}
	return vcpus, nil
}

func (s *xlScheduler) Params(ctx context.Context, id DomainID) (Params, error) {
	output, err := s.sched(ctx, id)
	if err != nil {
		return Params{}, err
	}
	return parseParams(output)
}

func (s *xlScheduler) SetParams(ctx context.Context, id DomainID, params Params) error {
	// libxl checks the cap against the vCPUs before it changes anything.
	if err := params.check(id, maxCPUs); err != nil {
		return err
	}
	_, err := s.sched(ctx, id, "-w", fmt.Sprint(params.Weight), "-c", fmt.Sprint(params.Cap))
	return err
}

func (p Params) check(id DomainID, vcpus int) error {
	if p.Weight == 0 {
		return fmt.Errorf("domain %d: a weight must be at least 1", id)
	}
	if int(p.Cap) > 100*vcpus {
		return fmt.Errorf("domain %d: a cap of %d is more than its %d vCPUs can use", id, p.Cap, vcpus)
	}
	return nil
}

// sched tries both schedulers, since Xen refuses the wrong one and asking which is right costs four more calls.
func (s *xlScheduler) sched(ctx context.Context, id DomainID, args ...string) (string, error) {
	var errs []error
	creditFirst := s.creditFirst.Load()
	for _, credit := range []bool{creditFirst, !creditFirst} {
		command := "sched-credit2"
		if credit {
			command = "sched-credit"
		}
		output, err := s.run(ctx, append([]string{command, "-d", id.argument()}, args...)...)
		if err == nil {
			s.creditFirst.Store(credit)
			return output, nil
		}
		errs = append(errs, err)
	}
	domain, err := findDomain(ctx, s, id)
	if errors.Is(err, ErrNoDomain) {
		return "", err
	}
	pools, _ := s.pools(ctx)
	if err == nil && slices.ContainsFunc(pools, func(p Pool) bool { return p.ID == domain.Pool && !p.HasCaps() }) {
		return "", fmt.Errorf("domain %d: %w", id, ErrNoCaps)
	}
	return "", fmt.Errorf("%w; %w", errs[0], errs[1])
}

func findDomain(ctx context.Context, scheduler CPU, id DomainID) (Domain, error) {
	domains, err := scheduler.Domains(ctx)
	if err != nil {
		return Domain{}, err
	}
	for _, d := range domains {
		if d.ID == id {
			return d, nil
		}
	}
	return Domain{}, noDomain(id)
}

func noDomain(id DomainID) error { return fmt.Errorf("domain %d: %w", id, ErrNoDomain) }

// explain replaces xl's error if the cause is that the domain is gone.
func explain(ctx context.Context, scheduler CPU, id DomainID, err error) error {
	if err == nil {
		return nil
	}
	if _, gone := findDomain(ctx, scheduler, id); errors.Is(gone, ErrNoDomain) {
		return gone
	}
	return err
}
