package sim

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// Host implements xenctl.CPU.
func (h *Host) Host(ctx context.Context) (xenctl.Host, error) {
	h.lock()
	defer h.mu.Unlock()
	h.calls.Reads++
	return xenctl.Host{
		Backend:        "sim",
		XenVersion:     h.config.XenVersion,
		CPUVendor:      h.config.CPUVendor,
		CPUFeatures:    slices.Clone(h.config.CPUFeatures),
		MigratesPV:     !h.config.NoPVMigration,
		TotalMemory:    h.config.Memory + dom0Memory,
		FreeMemory:     h.freeMemory(),
		Pools:          slices.Clone(h.config.Pools),
		ThreadsPerCore: h.config.ThreadsPerCore,
		Libvirt:        h.libvirtHealth(),
		Bridges:        slices.Clone(h.config.Bridges),
		GuestFeatures:  slices.Clone(h.config.GuestFeatures), UnsizedDom0: h.config.UnsizedDom0,
		Shares: slices.Clone(h.config.Shares),
	}, ctx.Err()
}

// Domains implements xenctl.CPU.
func (h *Host) Domains(ctx context.Context) ([]xenctl.Domain, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	now := h.lock()
	defer h.mu.Unlock()
	h.calls.Reads++
	domains := make([]xenctl.Domain, len(h.domains))
	for i, d := range h.domains {
		domains[i] = xenctl.Domain{
			ID: d.id, UUID: d.UUID, Name: d.Name, State: d.state, Migration: xenctl.MigrationOf(d.Name),
			OnlineVCPUs: d.VCPUs, MaxVCPUs: d.MaxVCPUs, Memory: d.Memory, Pool: d.Pool, Service: d.Service,
		}
		for v := range d.cpuTime {
			domains[i].CPUTime += d.vcpu(v, h.since, now).CPUTime
		}
	}
	return domains, nil
}

// VCPUs implements xenctl.CPU.
func (h *Host) VCPUs(ctx context.Context, id xenctl.DomainID) (vcpus []xenctl.VCPU, err error) {
	err = h.read(ctx, id, func(d *domain, now time.Time) error {
		h.calls.Reads += d.MaxVCPUs
		vcpus = make([]xenctl.VCPU, d.MaxVCPUs)
		for i := range vcpus {
			vcpus[i] = d.vcpu(i, h.since, now)
		}
		return nil
	})
	return vcpus, err
}

// Params implements xenctl.CPU.
func (h *Host) Params(ctx context.Context, id xenctl.DomainID) (params xenctl.Params, err error) {
	err = h.read(ctx, id, func(d *domain, _ time.Time) error {
		h.calls.Reads++
		params = d.Params
		return h.checkCaps(d)
	})
	return params, err
}

// paramsDelay is the most that new Params wait for the scheduler's next accounting.
const paramsDelay = 10 * time.Millisecond

// SetParams implements xenctl.CPU.
func (h *Host) SetParams(ctx context.Context, id xenctl.DomainID, params xenctl.Params) error {
	return h.read(ctx, id, func(d *domain, now time.Time) error {
		h.calls.Writes++
		if err := h.checkCaps(d); err != nil {
			return err
		}
		if params.Weight == 0 || int(params.Cap) > 100*d.MaxVCPUs {
			return fmt.Errorf("domain %d: weight %d or cap %d is out of range", id, params.Weight, params.Cap)
		}
		d.Params = params
		if heeded := now.Add(paramsDelay); heeded.Before(h.until) {
			h.until = heeded
		}
		return nil
	})
}

func (h *Host) checkCaps(d *domain) error {
	if pool, _ := h.pool(d.Pool); !pool.HasCaps() {
		return fmt.Errorf("domain %d: %w", d.id, xenctl.ErrNoCaps)
	}
	return nil
}
