// Package guests is the host as an agent's migrations and orders use it: the toolstack,
// with a limit on the time of each call, and the memory that is spoken for.
//
// A guest is known by its UUID. Each domain with that UUID is a copy of it, and there can
// be none for a moment, while it reboots, or two, while it migrates. A dying domain is no
// copy: it will never run again, and counts only for its memory.
package guests

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// CallTimeout is how long the toolstack may take over one call before it counts as hung.
	CallTimeout = time.Minute
	// RetryInterval spaces attempts, and looks at a guest that is expected to change.
	RetryInterval = time.Second
)

// Host is safe for concurrent use.
type Host struct {
	Name   string
	Xen    xenctl.Hypervisor
	Memory *Memory
}

// NewHost returns a host whose Memory must be shown a report at least once in each interval.
func NewHost(name string, xen xenctl.Hypervisor, interval time.Duration) *Host {
	return &Host{name, xen, newMemory(interval)}
}

// Call gives the toolstack a limited time, and says what failed.
func Call(ctx context.Context, what string, do func(context.Context) error) error {
	return callWithin(ctx, CallTimeout, what, do)
}

func callWithin(ctx context.Context, limit time.Duration, what string, do func(context.Context) error) error {
	limited, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	err := do(limited)
	switch {
	case err == nil:
		return nil
	case limited.Err() != nil && ctx.Err() == nil:
		return fmt.Errorf("%s: the toolstack did not answer in %v, and may be hung", what, units.FormatDuration(limit))
	}
	return fmt.Errorf("%s: %w", what, err)
}

// List lists every domain but dom0.
func (h *Host) List(ctx context.Context) (guests []xenctl.Domain, err error) {
	err = Call(ctx, "listing guests", func(ctx context.Context) error {
		guests, err = xenctl.ListDomains(ctx, h.Xen)
		return err
	})
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(guests), func(d xenctl.Domain) bool { return d.ID == xenctl.Dom0 }), nil
}

// CopiesOf lists the domains with a UUID.
func (h *Host) CopiesOf(ctx context.Context, uuid string) ([]xenctl.Domain, error) {
	guests, err := h.List(ctx)
	return slices.DeleteFunc(guests, func(d xenctl.Domain) bool { return d.UUID != uuid }), err
}

// Survey lists the guests before it reads the free memory, so that a guest
// that grows in between is counted twice rather than not at all.
func (h *Host) Survey(ctx context.Context) (host xenctl.Host, guests []xenctl.Domain, err error) {
	if guests, err = h.List(ctx); err != nil {
		return host, nil, err
	}
	err = Call(ctx, "reading the host", func(ctx context.Context) error {
		host, err = h.Xen.Host(ctx)
		return err
	})
	return host, guests, err
}

// Destroy succeeds if the domain is gone already.
func (h *Host) Destroy(ctx context.Context, d xenctl.Domain) error {
	err := callWithin(ctx, CallTimeout+xenctl.TeardownTime(d.Memory), "destroying "+d.Name, func(ctx context.Context) error { return h.Xen.Destroy(ctx, d.ID) })
	if errors.Is(err, xenctl.ErrNoDomain) {
		return nil
	}
	return err
}

// Config reads a domain's configuration afresh.
func (h *Host) Config(ctx context.Context, d xenctl.Domain) (config xenctl.Config, err error) {
	err = Call(ctx, "reading the configuration of "+d.Name, func(ctx context.Context) error {
		config, err = h.Xen.Config(ctx, d.ID)
		return err
	})
	return config, err
}

// Zombie reports whether a domain has been destroyed, and stays listed only until Xen has let go of it.
func Zombie(d xenctl.Domain) bool { return d.State == xenctl.Dying && d.Name == "" }

// Unpause lets a paused domain run.
func (h *Host) Unpause(ctx context.Context, d xenctl.Domain) error {
	return Call(ctx, "unpausing "+d.Name, func(ctx context.Context) error { return h.Xen.Unpause(ctx, d.ID) })
}

// Incoming reports whether a migration is filling the domain, or has abandoned it.
func Incoming(d xenctl.Domain) bool { return d.Unborn() && d.Migration == xenctl.Incoming }
