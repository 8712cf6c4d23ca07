package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/xenctl"
)

// call gives the toolstack a limited time, and says what failed.
func (a *Agent) call(ctx context.Context, what string, do func(context.Context) error) error {
	limited, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	err := do(limited)
	switch {
	case err == nil:
		return nil
	case limited.Err() != nil && ctx.Err() == nil:
		return fmt.Errorf("%s: the toolstack did not answer in %v, and may be hung", what, callTimeout)
	}
	return fmt.Errorf("%s: %w", what, err)
}

// guests lists every domain but dom0.
func (a *Agent) guests(ctx context.Context) (guests []xenctl.Domain, err error) {
	err = a.call(ctx, "listing guests", func(ctx context.Context) error {
		guests, err = a.config.Hypervisor.Domains(ctx)
		return err
	})
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(guests), func(d xenctl.Domain) bool { return d.ID == xenctl.Dom0 }), nil
}

func (a *Agent) copiesOf(ctx context.Context, uuid string) ([]xenctl.Domain, error) {
	guests, err := a.guests(ctx)
	return slices.DeleteFunc(guests, func(d xenctl.Domain) bool { return d.UUID != uuid }), err
}

// survey lists the guests before it reads the free memory, so that a guest
// that grows in between is counted twice rather than not at all.
func (a *Agent) survey(ctx context.Context) (host xenctl.Host, guests []xenctl.Domain, err error) {
	if guests, err = a.guests(ctx); err != nil {
		return host, nil, err
	}
	err = a.call(ctx, "reading the host", func(ctx context.Context) error {
		host, err = a.config.Hypervisor.Host(ctx)
		return err
	})
	return host, guests, err
}

func (a *Agent) destroy(ctx context.Context, d xenctl.Domain) error {
	err := a.call(ctx, "destroying "+d.Name, func(ctx context.Context) error { return a.config.Hypervisor.Destroy(ctx, d.ID) })
	if errors.Is(err, xenctl.ErrNoDomain) {
		return nil
	}
	return err
}

func neverRan(d xenctl.Domain) bool { return d.State == xenctl.Paused && d.CPUTime == 0 }

// incoming reports whether a migration is filling the domain, or has abandoned it.
func incoming(d xenctl.Domain) bool {
	return neverRan(d) && strings.HasSuffix(d.Name, xenctl.IncomingSuffix)
}

func ownName(d xenctl.Domain) string {
	return strings.TrimSuffix(strings.TrimSuffix(d.Name, xenctl.IncomingSuffix), xenctl.MigratedAwaySuffix)
}
