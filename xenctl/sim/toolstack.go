package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

const (
	shutdownTime = 200 * time.Millisecond
	rebootTime   = 2 * time.Second // xl sleeps this long between the two domains
	maxDomainID  = 0x7fef
)

// Start boots a guest.
func (h *Host) Start(g Guest) (xenctl.DomainID, error) { return h.build(g, xenctl.Running) }

// Create implements xenctl.Toolstack, with Config.Parse.
func (h *Host) Create(ctx context.Context, definition xenctl.Definition) (xenctl.DomainID, error) {
	if err := cmp.Or(ctx.Err(), h.checkToolstack(definition.Toolstack)); err != nil {
		return 0, err
	}
	if h.config.Parse == nil {
		return 0, errors.New("this simulated host has no parser for definitions")
	}
	g, err := h.config.Parse(definition.Text)
	if err != nil {
		return 0, err
	}
	if g.Config.Owner = definition.Toolstack; g.Config.Owner == xenctl.Libvirt {
		g.Config.Definition = definition.Text
	}
	return h.build(g, xenctl.Paused)
}

func (h *Host) build(g Guest, state xenctl.DomainState) (xenctl.DomainID, error) {
	now := h.lock()
	defer h.mu.Unlock()
	h.settle(now)
	d := newDomain(g, now)
	d.state = state
	err := h.boot(d)
	if err == nil {
		h.define(d.Guest, state == xenctl.Paused)
	}
	return d.id, err
}

// boot adds a domain that starts from its kernel, and not from another host's memory.
func (h *Host) boot(d *domain) error {
	for _, file := range d.Config.BootFiles {
		if slices.Contains(h.config.MissingFiles, file) {
			return fmt.Errorf("guest %q: there is no file %s", d.Name, file)
		}
	}
	if err := h.openDisks(d); err != nil {
		return err
	}
	d.Config.CPUFeatures = slices.Clone(h.config.GuestFeatures)
	// xl reboots a guest at its present target.
	d.hold(d.Target)
	d.Kernel.OnDemand = d.Kernel.OnDemand || d.Target < d.MaxMemory && d.Config.Type != "pv"
	return h.add(d)
}

// add gives a domain the next free id, if it fits. Like Xen, it allows a repeated UUID.
func (h *Host) add(d *domain) error {
	d.Workload.speed = h.config.Speed
	if err := h.checkName(d.Name); err != nil {
		return err
	}
	if name := d.Config.Pool; name != "" {
		i := slices.IndexFunc(h.config.Pools, func(p xenctl.Pool) bool { return p.Name == name })
		if i < 0 {
			return fmt.Errorf("guest %q: there is no cpupool %q", d.Name, name)
		}
		d.Pool = h.config.Pools[i].ID
	}
	pool, found := h.pool(d.Pool)
	if !found {
		return fmt.Errorf("guest %q: there is no cpupool %d", d.Name, d.Pool)
	}
	for _, pin := range d.Config.Pins {
		if !slices.ContainsFunc(pin, func(cpu int) bool { return slices.Contains(pool.CPUs, cpu) }) {
			return fmt.Errorf("guest %q: its cpupool has none of the CPUs %v", d.Name, pin)
		}
	}
	if free := h.freeMemory(); d.Config.Footprint > free {
		return fmt.Errorf("guest %q needs %d MiB of memory, and %d MiB are free", d.Name, d.Config.Footprint>>20, free>>20)
	}
	if len(h.domains) > maxDomainID {
		return errors.New("no domain id is free")
	}
	if !pool.HasCaps() {
		d.Params = xenctl.Params{Weight: xenctl.DefaultWeight}
	}
	for {
		h.lastID = h.lastID%maxDomainID + 1
		if i, taken := h.index(h.lastID); !taken {
			d.id = h.lastID
			h.domains = slices.Insert(h.domains, i, d)
			return nil
		}
	}
}

func (h *Host) checkName(name string) error {
	if name == "" {
		return errors.New("a guest needs a name")
	}
	if slices.ContainsFunc(h.domains, func(d *domain) bool { return d.Name == name }) {
		return fmt.Errorf("a domain named %q already exists", name)
	}
	return nil
}

func (h *Host) remove(d *domain) {
	if d != nil {
		h.letGo(d)
	}
	h.domains = slices.DeleteFunc(h.domains, func(other *domain) bool { return other == d })
}

// finishTransitions ends the shutdowns and reboots that are due, and returns the time to the next.
func (h *Host) finishTransitions() time.Duration {
	next := forever
	isDue := func(d *domain) bool {
		wait := d.due.Sub(h.since)
		if wait > 0 {
			next = min(next, wait)
		}
		return wait <= 0
	}
	h.domains = slices.DeleteFunc(h.domains, func(d *domain) bool { return d.state == xenctl.Dying && isDue(d) })
	h.rebooting = slices.DeleteFunc(h.rebooting, func(d *domain) bool {
		if d.menu != nil && d.menu.id == 0 && isDue(d.menu) {
			_ = h.add(d.menu)
		}
		if !isDue(d) {
			return false
		}
		h.remove(d.menu)
		_ = h.boot(d) // as with xl, a guest whose memory was taken meanwhile stays down, as does one without its kernel
		return true
	})
	return next
}

// changeGuest is change for what cannot be done to dom0.
func (h *Host) changeGuest(ctx context.Context, id xenctl.DomainID, edit func(d *domain, now time.Time)) error {
	if id == xenctl.Dom0 {
		return errors.New("dom0 is not a guest")
	}
	return h.change(ctx, id, func(d *domain, now time.Time) error {
		edit(d, now)
		return nil
	})
}

// Config implements xenctl.Inspector.
func (h *Host) Config(ctx context.Context, id xenctl.DomainID) (config xenctl.Config, err error) {
	err = h.read(ctx, id, func(d *domain, _ time.Time) error {
		if d.Memory == 0 {
			return fmt.Errorf("domain %d has no configuration", id)
		}
		config = d.Config
		config.Can, config.Disks = config.Owner.Can(), slices.Clone(config.Disks)
		for i, disk := range config.Disks {
			config.Disks[i] = h.find(disk)
		}
		if h.libvirtStopped {
			config.Definition = ""
		}
		if d.Kernel.OnDemand {
			config.Ties = append(slices.Clip(config.Ties), xenctl.OnDemand)
		}
		return nil
	})
	return config, err
}

// PortIsFree implements xenctl.Inspector.
func (h *Host) PortIsFree(port int) bool {
	h.lock()
	defer h.mu.Unlock()
	return !slices.ContainsFunc(h.domains, func(d *domain) bool { return slices.Contains(d.Config.Ports, port) })
}

// GuestMemory implements xenctl.Inspector.
func (h *Host) GuestMemory(ctx context.Context, id xenctl.DomainID) (memory xenctl.GuestMemory, err error) {
	err = h.read(ctx, id, func(d *domain, _ time.Time) error {
		memory = d.Reported
		return nil
	})
	return memory, err
}

// Pause implements xenctl.Toolstack.
func (h *Host) Pause(ctx context.Context, id xenctl.DomainID) error {
	return h.changeGuest(ctx, id, func(d *domain, _ time.Time) {
		if d.state == xenctl.Running {
			d.state = xenctl.Paused
		}
	})
}

// Unpause implements xenctl.Toolstack. As in Xen, it does not end a suspension.
func (h *Host) Unpause(ctx context.Context, id xenctl.DomainID) error {
	return h.changeGuest(ctx, id, func(d *domain, _ time.Time) {
		if d.state == xenctl.Paused {
			d.state = xenctl.Running
		}
	})
}

// Shutdown implements xenctl.Toolstack. Only a running guest hears the request.
func (h *Host) Shutdown(ctx context.Context, id xenctl.DomainID) error {
	return h.changeGuest(ctx, id, func(d *domain, now time.Time) {
		if d.state == xenctl.Running {
			d.state, d.due = xenctl.Dying, now.Add(shutdownTime)
			h.letGo(d)
		}
	})
}

// Destroy implements xenctl.Toolstack.
func (h *Host) Destroy(ctx context.Context, id xenctl.DomainID) error {
	return h.changeGuest(ctx, id, func(d *domain, _ time.Time) {
		if d.state != xenctl.Dying || d.Name != "" { // a zombie has been destroyed already
			h.remove(d)
		}
		if xenctl.MigrationOf(d.Name) != xenctl.Settled {
			h.endMove(d.UUID, true)
		}
		h.rebooting = slices.DeleteFunc(h.rebooting, func(r *domain) bool { return r.menu == d })
	})
}
