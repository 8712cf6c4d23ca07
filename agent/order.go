package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// shutdownPatience is how long a guest has to shut down before it is destroyed.
	shutdownPatience = time.Minute
	shutdownPoll     = 250 * time.Millisecond
	// rebootPause covers the 2 s for which xl leaves a rebooting guest without a domain.
	rebootPause   = 4 * time.Second
	createTimeout = 5 * time.Minute
	maxCreates    = 4
)

var errWithdrawn = errors.New("the order was withdrawn")

// runOrder carries out an order, and forgets it once no directive names it.
func (a *Agent) runOrder(ctx context.Context, id uint64) {
	r := a.journal.await(ctx, func(r *records) bool { return r.order(id) == nil || r.fresh() && r.hasTurn(id) })
	if r == nil {
		return
	}
	record := r.Orders[id]
	if order := r.order(id); order != nil && !record.Done {
		a.obey(ctx, order, record)
	}
	if a.journal.await(ctx, func(r *records) bool { return r.order(id) == nil }) == nil {
		return
	}
	if record = a.journal.read().Orders[id]; record.Action == pb.Action_ACTION_CREATE && record.Started && !record.Done {
		// Nobody has heard of the guest, so nobody else would remove it.
		if err := a.discardUnborn(ctx, record.UUID); err != nil {
			a.config.Logger.Error("a paused guest of a withdrawn order may remain", "order", id, "vm", record.UUID, "error", err)
		}
	}
	if ctx.Err() == nil {
		a.journal.note(func(r *records) {
			if r.order(id) == nil {
				delete(r.Orders, id)
			}
		})
	}
}

// hasTurn reports whether every earlier order for the same guest is over.
func (r *records) hasTurn(id uint64) bool {
	for other, record := range r.Orders {
		if other < id && !record.Done && record.UUID == r.Orders[id].UUID {
			return false
		}
	}
	return true
}

// obey records an order as started, acts, and records the outcome, unless the order is
// withdrawn or the agent stops first.
func (a *Agent) obey(ctx context.Context, order *pb.Order, record orderRecord) {
	ctx, cancel := a.journal.until(ctx, func(r *records) error {
		if r.order(order.Id) == nil {
			return errWithdrawn
		}
		return nil
	})
	defer cancel(nil)
	write := func() bool {
		for ctx.Err() == nil {
			if a.journal.commit(func(r *records) { r.Orders[order.Id] = record }) == nil {
				return true
			}
			pause(ctx, retryInterval, nil)
		}
		return false
	}
	interrupted := record.Started
	if record.Started = true; !write() {
		return
	}
	var err error
	switch order.Action {
	case pb.Action_ACTION_CREATE:
		err = a.create(ctx, order, interrupted)
	case pb.Action_ACTION_UNPAUSE:
		err = a.unpause(ctx, order.VmUuid)
	case pb.Action_ACTION_STOP:
		err = a.stop(ctx, order.VmUuid, shutdownPatience)
	case pb.Action_ACTION_DESTROY:
		err = a.stop(ctx, order.VmUuid, 0)
	default:
		err = fmt.Errorf("this release of the agent does not know action %d", order.Action)
	}
	if record.Done, record.Error = true, describe(err); write() {
		a.reportSoon()
		a.config.Logger.Info("order done", "order", order.Id, "action", order.Action, "vm", order.VmUuid, "error", record.Error)
	}
}

func (a *Agent) create(ctx context.Context, order *pb.Order, interrupted bool) error {
	if interrupted {
		// What an earlier run left may be half built.
		if err := a.discardUnborn(ctx, order.VmUuid); err != nil {
			return err
		}
	}
	copies, err := a.copiesOf(ctx, order.VmUuid)
	if err != nil || slices.ContainsFunc(copies, func(d xenctl.Domain) bool { return d.State != xenctl.Dying }) {
		return err
	}
	release, err := a.reserve(ctx, order.VmUuid, xenctl.Bytes(order.Footprint))
	if err != nil {
		return err
	}
	defer release()
	select {
	case a.creating <- struct{}{}:
		defer func() { <-a.creating }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if err = a.build(ctx, order); err != nil && ctx.Err() == nil {
		err = errors.Join(err, a.discardUnborn(ctx, order.VmUuid))
	}
	return err
}

func (a *Agent) build(ctx context.Context, order *pb.Order) error {
	limited, cancel := context.WithTimeout(ctx, createTimeout)
	defer cancel()
	id, err := a.config.Hypervisor.Create(limited, order.Config)
	if errors.Is(limited.Err(), context.DeadlineExceeded) && err != nil {
		return fmt.Errorf("the toolstack did not build the guest in %v, and may be hung", createTimeout)
	}
	if err != nil {
		return err
	}
	guests, err := a.guests(ctx)
	for _, d := range guests {
		if d.ID == id && d.UUID != order.VmUuid {
			return errors.Join(fmt.Errorf("the config gives the UUID %s, not %s", d.UUID, order.VmUuid), a.destroy(ctx, d))
		}
	}
	return err
}

// discardUnborn destroys the copies of a guest that were built and never ran.
func (a *Agent) discardUnborn(ctx context.Context, uuid string) error {
	copies, err := a.copiesOf(ctx, uuid)
	for _, d := range copies {
		if neverRan(d) && !incoming(d) {
			err = errors.Join(err, a.destroy(ctx, d))
		}
	}
	return err
}

func (a *Agent) unpause(ctx context.Context, uuid string) error {
	copies, err := a.copiesOf(ctx, uuid)
	if err != nil || slices.ContainsFunc(copies, func(d xenctl.Domain) bool { return d.State == xenctl.Running }) {
		return err
	}
	for _, d := range copies {
		if d.State == xenctl.Paused && !incoming(d) {
			return a.call(ctx, "unpausing "+d.Name, func(ctx context.Context) error { return a.config.Hypervisor.Unpause(ctx, d.ID) })
		}
	}
	return errors.New("the guest is not on this host")
}

// stop asks a guest to shut down, and destroys what is left once patience runs out.
func (a *Agent) stop(ctx context.Context, uuid string, patience time.Duration) error {
	deadline, asked := time.Now().Add(patience), map[xenctl.DomainID]bool{}
	for lastSeen := time.Now(); ; {
		copies, err := a.copiesOf(ctx, uuid)
		if err != nil {
			return err
		}
		// A guest that vanishes may have rebooted rather than obeyed.
		waiting := len(copies) == 0 && (len(asked) == 0 && a.memory.mayReturn(uuid) || len(asked) > 0 && time.Since(lastSeen) < rebootPause)
		for _, d := range copies {
			lastSeen = time.Now()
			if !time.Now().Before(deadline) || neverRan(d) {
				err = errors.Join(err, a.destroy(ctx, d))
				continue
			}
			if waiting = true; !asked[d.ID] {
				asked[d.ID] = true
				// A guest that cannot be asked is destroyed in the end.
				_ = a.call(ctx, "shutting down", func(ctx context.Context) error { return a.config.Hypervisor.Shutdown(ctx, d.ID) })
			}
		}
		if err != nil || !waiting {
			a.memory.departed(uuid)
			return err
		}
		if !pause(ctx, shutdownPoll, nil) {
			return ctx.Err()
		}
	}
}
