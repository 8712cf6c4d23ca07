package mirror

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// reconnects is few, since each attempt at a split brain calls the operator's handler for it.
const reconnects = 3

// Set is the resources of one guest. The methods of an empty one do nothing.
type Set struct {
	keeper    *Keeper
	uuid      string
	resources []string
}

// Of returns the resources among a guest's disks, without those that the operator has declared shared, and so promotes.
func (k *Keeper) Of(uuid string, disks []*pb.Disk) Set {
	s, declared := Set{keeper: k, uuid: uuid}, k.Journal.Read().Directive.GetMirrors().GetDeclared()
	for _, disk := range disks {
		if disk.Mirror != "" && !slices.Contains(declared, disk.Mirror) && !slices.Contains(s.resources, disk.Mirror) {
			s.resources = append(s.resources, disk.Mirror)
		}
	}
	return s
}

// Named is Of for disks that no host has looked at, since their guest is yet to be built.
func (k *Keeper) Named(ctx context.Context, uuid string, disks []xenctl.Disk) (Set, error) {
	mirrors, err := k.list(ctx)
	for i, disk := range disks {
		if len(mirrors) == 0 || err != nil {
			break
		}
		err = guests.Call(ctx, "looking for "+disk.Target, func(ctx context.Context) (err error) {
			disks[i], err = k.Host.Xen.FindDisk(ctx, disk)
			return err
		})
		if name, scripted := strings.CutPrefix(disk.Name(), "drbd:"); scripted && mirrors[name].Resource != "" {
			disks[i].Mirror = name
		}
	}
	return k.Of(uuid, compat.Disks(disks)), err
}

func (k *Keeper) list(ctx context.Context) (map[string]xenctl.Mirror, error) {
	if k.xen == nil {
		return nil, nil
	}
	mirrors, err := k.xen.Mirrors(ctx)
	byName := make(map[string]xenctl.Mirror, len(mirrors))
	for _, m := range mirrors {
		byName[m.Resource] = m
	}
	return byName, err
}

// each stops at the first error.
func (s Set) each(ctx context.Context, do func(xenctl.Mirror) error) error {
	if len(s.resources) == 0 {
		return nil
	}
	mirrors, err := s.keeper.list(ctx)
	for _, resource := range s.resources {
		m, up := mirrors[resource]
		if err == nil && !up {
			err = fmt.Errorf("the DRBD resource %s is not up on %s", resource, s.keeper.Host.Name)
		}
		if err == nil {
			err = do(m)
		}
	}
	return err
}

// CheckSync fails unless both hosts have every write.
func (s Set) CheckSync(ctx context.Context) error { return s.each(ctx, checkSync) }

func checkSync(m xenctl.Mirror) error {
	if !m.InSync {
		return fmt.Errorf("the DRBD resource %s is not in sync: %s", m.Resource, m.State)
	}
	return nil
}

// Claim is for the source of a move, before its target calls Open. That changes both hosts, and with the link down each must undo it alone.
func (s Set) Claim(ctx context.Context) error {
	return s.each(ctx, func(m xenctl.Mirror) error {
		if err := checkSync(m); err != nil {
			return err
		}
		return s.claim(ctx, m.Resource, true)
	})
}

// Open allows two primaries for a move to this host.
func (s Set) Open(ctx context.Context) error {
	if err := s.Claim(ctx); err != nil {
		return err
	}
	k := s.keeper
	return s.each(ctx, func(m xenctl.Mirror) error {
		return guests.Call(ctx, "allowing two primaries", func(ctx context.Context) error { return k.xen.AllowTwoPrimaries(ctx, m.Resource, true) })
	})
}

// Join makes the target of a move primary beside its source. With the link down, that would split the mirror.
func (s Set) Join(ctx context.Context) error {
	return s.each(ctx, func(m xenctl.Mirror) error {
		if err := checkSync(m); err != nil {
			return err
		}
		return s.keeper.setPrimary(ctx, m, true)
	})
}

// Take makes this host the one primary, for a start.
func (s Set) Take(ctx context.Context) error {
	return s.each(ctx, func(m xenctl.Mirror) error {
		// The resource's file may allow two primaries, and DRBD would promote a copy that is still being filled.
		if m.PeerPrimary || !m.Current {
			return fmt.Errorf("the DRBD resource %s cannot be taken: %s", m.Resource, m.State)
		}
		if err := s.claim(ctx, m.Resource, false); err != nil {
			return err
		}
		return s.keeper.setPrimary(ctx, m, true)
	})
}

func (k *Keeper) setPrimary(ctx context.Context, m xenctl.Mirror, primary bool) error {
	if m.Primary == primary {
		return nil
	}
	what := map[bool]string{true: "promoting", false: "demoting"}[primary]
	err := guests.Call(ctx, what+" the DRBD resource "+m.Resource, func(ctx context.Context) error { return k.xen.SetPrimary(ctx, m.Resource, primary) })
	if err == nil {
		k.Logger.Info(what+" a DRBD resource", "resource", m.Resource)
	}
	return err
}

func (k *Keeper) inTurn(ctx context.Context, do func() error) error {
	select {
	case k.turn <- struct{}{}:
		defer func() { <-k.turn }()
		return do()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (s Set) claim(ctx context.Context, resource string, two bool) error {
	return s.keeper.inTurn(ctx, func() error {
		return s.keeper.Journal.Commit(func(r *journal.Records) {
			old := r.Mirrors[resource]
			r.Mirrors[resource] = journal.Mirror{UUID: s.uuid, TwoPrimaries: two || old.TwoPrimaries, Reconnects: old.Reconnects}
		})
	})
}

// keepUndoing ends each claim whose work is over.
func (k *Keeper) keepUndoing(ctx context.Context) {
	for k.Journal.Await(ctx, func(r *journal.Records) bool { return len(r.Mirrors) > 0 }) != nil {
		r := k.Journal.Read()
		for _, resource := range slices.Sorted(maps.Keys(r.Mirrors)) {
			err := k.inTurn(ctx, func() error { return k.undo(ctx, resource) })
			if ctx.Err() == nil {
				k.Problems.Note(trouble.Key{Kind: "drbd", Subject: resource}, err)
			}
		}
		wait.SleepOr(ctx, guests.RetryInterval, r.Superseded())
	}
}

// undo demotes a resource whose guest is not here, and forbids two primaries once there is only one.
func (k *Keeper) undo(ctx context.Context, resource string) error {
	r := k.Journal.Read()
	claim := r.Mirrors[resource]
	if claim.UUID == "" {
		return k.reconnect(ctx, resource, claim.Reconnects)
	} else if r.Busy(claim.UUID) {
		return nil
	}
	copies, listErr := k.Host.CopiesOf(ctx, claim.UUID)
	mirrors, err := k.list(ctx)
	if err = errors.Join(listErr, err); err != nil {
		return err
	}
	m := mirrors[resource]
	switch copies = slices.DeleteFunc(copies, guests.Zombie); {
	case !m.Primary:
	case slices.ContainsFunc(copies, running):
		if m.PeerPrimary {
			return nil // DRBD forbids two primaries only once the peer has stepped down
		}
	case len(copies) > 0, k.Host.Memory.MayReturn(claim.UUID, time.Time{}):
		// It may yet run here. One that is rebooting could not open a secondary.
		return nil
	default:
		// If this is the only primary, and in use, then somebody has started another guest on it.
		if err := k.setPrimary(ctx, m, false); err != nil && (m.PeerPrimary || claim.TwoPrimaries) {
			return err
		}
	}
	if claim.TwoPrimaries && m.Resource != "" {
		err := guests.Call(ctx, "forbidding two primaries of "+resource, func(ctx context.Context) error { return k.xen.AllowTwoPrimaries(ctx, resource, false) })
		if err != nil {
			return err
		}
		claim.Reconnects = reconnects
	}
	k.ReportSoon()
	return k.reconnect(ctx, resource, claim.Reconnects)
}

// reconnect sees a resource through to its peer. If the link came back while both hosts were
// primary, or while only one had forbidden two primaries again, then DRBD has given up on it.
func (k *Keeper) reconnect(ctx context.Context, resource string, left int) error {
	mirrors, err := k.list(ctx)
	if err != nil {
		return err
	}
	switch m, up := mirrors[resource]; {
	case !up || m.Linked:
		left = 0
	case m.StandsAlone && left > 0:
		left--
		k.Logger.Info("connecting a DRBD resource again", "resource", resource)
		err = guests.Call(ctx, "connecting "+resource, func(ctx context.Context) error { return k.xen.Reconnect(ctx, resource) })
	}
	if left == 0 {
		k.Journal.Note(func(r *journal.Records) { delete(r.Mirrors, resource) })
	} else if rest := (journal.Mirror{Reconnects: left}); k.Journal.Read().Mirrors[resource] != rest {
		k.Journal.Note(func(r *journal.Records) { r.Mirrors[resource] = rest })
	}
	return err
}
