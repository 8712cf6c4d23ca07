package sim

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// This file has what happens to a host behind the back of its agent.

// SetWorkload gives a domain a new workload, whose age starts at zero.
func (h *Host) SetWorkload(id xenctl.DomainID, w Workload) error {
	return h.change(context.Background(), id, func(d *domain, now time.Time) error {
		w.speed = h.config.Speed
		d.Workload, d.Born, d.Backlog = w, now, min(d.Backlog, w.Backlog.Seconds())
		return nil
	})
}

// Reboot takes a guest away, and brings it back two seconds later, after any Teardown and
// BootMenu, with a new id. It keeps its live Params, unless it has an owner.
func (h *Host) Reboot(id xenctl.DomainID) error {
	return h.changeGuest(context.Background(), id, func(d *domain, now time.Time) {
		h.remove(d)
		if d.Teardown > 0 {
			h.leaveZombie(d, now.Add(d.Teardown))
		}
		begins := now.Add(d.Teardown + rebootTime)
		d.menu = nil
		if d.BootMenu > 0 {
			d.menu = emptyDomain(d, xenctl.Paused, begins)
			d.menu.Name = d.Name
		}
		d.state, d.due, d.Backlog, d.Params = xenctl.Running, begins.Add(d.BootMenu), 0, rebuilt(d.Guest)
		clear(d.cpuTime)
		h.rebooting = append(h.rebooting, d)
	})
}

// rebuilt is what a guest's next domain starts with. Only xl builds it from the live one.
func rebuilt(g Guest) xenctl.Params {
	if g.Config.Owner != xenctl.XL {
		return xenctl.Params{Weight: xenctl.DefaultWeight}
	}
	return g.Params
}

// Haunt leaves a zombie of a guest for a while, as when a back end holds on to an earlier domain
// of it: one that is dying, has the guest's UUID but no name, and cannot be destroyed.
func (h *Host) Haunt(uuid string, lasts time.Duration) {
	now := h.lock()
	defer h.mu.Unlock()
	h.settle(now)
	h.lastID = h.lastID%maxDomainID + 1
	earlier := newDomain(Guest{UUID: uuid, Pool: h.config.Pools[0].ID}, now)
	earlier.id = h.lastID
	h.leaveZombie(earlier, now.Add(lasts))
}

func (h *Host) leaveZombie(of *domain, until time.Time) {
	zombie := emptyDomain(of, xenctl.Dying, until)
	zombie.id, zombie.cpuTime[0] = of.id, 1
	if i, taken := h.index(zombie.id); !taken {
		h.domains = slices.Insert(h.domains, i, zombie)
	}
}

// emptyDomain has a guest's UUID, and neither a name nor memory.
func emptyDomain(of *domain, state xenctl.DomainState, due time.Time) *domain {
	d := newDomain(Guest{UUID: of.UUID, Pool: of.Pool}, due)
	d.state, d.due, d.Memory, d.Config.Footprint = state, due, 0, 0
	return d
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

// MoveToPool is xl cpupool-migrate, which resets Params and affinity.
func (h *Host) MoveToPool(id xenctl.DomainID, pool uint32) error {
	if _, found := h.pool(pool); !found {
		return fmt.Errorf("there is no cpupool %d", pool)
	}
	return h.changeGuest(context.Background(), id, func(d *domain, _ time.Time) {
		d.Pool, d.Params, d.Config.Affinity = pool, xenctl.Params{Weight: xenctl.DefaultWeight}, nil
	})
}

// PowerCycle ends every guest at once. It starts none: see RunXendomains.
func (h *Host) PowerCycle() {
	now := h.lock()
	defer h.mu.Unlock()
	h.settle(now)
	h.domains, h.rebooting = h.domains[:1:1], nil
	h.boots++
	clear(h.cache)
	clear(h.moves)
}
