package sim

import (
	"context"
	"fmt"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// This file has what happens to a host behind the back of its agent.

// SetWorkload gives a domain a new workload, whose age starts at zero.
func (h *Host) SetWorkload(id xenctl.DomainID, w Workload) error {
	return h.change(context.Background(), id, func(d *domain, now time.Time) error {
		d.Workload, d.Born, d.Backlog = w, now, min(d.Backlog, w.Backlog.Seconds())
		return nil
	})
}

// Reboot takes a guest away, and brings it back two seconds later with a new id
// and its live Params.
func (h *Host) Reboot(id xenctl.DomainID) error {
	return h.changeGuest(context.Background(), id, func(d *domain, now time.Time) {
		h.remove(d)
		d.state, d.due, d.Backlog = xenctl.Running, now.Add(rebootTime), 0
		clear(d.cpuTime)
		h.rebooting = append(h.rebooting, d)
	})
}

// Rename is xl rename.
func (h *Host) Rename(id xenctl.DomainID, name string) error {
	return h.read(context.Background(), id, func(d *domain, _ time.Time) error {
		if err := h.checkName(name); err != nil {
			return err
		}
		d.Name = name
		return nil
	})
}

// Pin is xl vcpu-pin, for all of a domain's vCPUs. No CPUs means all.
//
// Deprecated: internal to vcsched, and exported by accident.
func (h *Host) Pin(id xenctl.DomainID, cpus ...int) error {
	return h.change(context.Background(), id, func(d *domain, _ time.Time) error {
		d.Config.Affinity = cpus
		return nil
	})
}

// MoveToPool is xl cpupool-migrate, which resets Params and affinity.
func (h *Host) MoveToPool(id xenctl.DomainID, pool uint32) error {
	if _, found := h.pool(pool); !found {
		return fmt.Errorf("there is no cpupool %d", pool)
	}
	return h.changeGuest(context.Background(), id, func(d *domain, _ time.Time) {
		d.Pool, d.Params, d.Config.Affinity = pool, xenctl.Params{Weight: xenctl.DefaultWeight}, nil
	})
}

// PowerCycle ends every guest at once.
func (h *Host) PowerCycle() {
	now := h.lock()
	defer h.mu.Unlock()
	h.settle(now)
	h.domains, h.rebooting = h.domains[:1:1], nil
}
