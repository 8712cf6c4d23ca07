// Package orders starts and stops guests, as the directive says.
//
// An order is recorded as started before the guest is touched, and as done before the
// controller hears so. Each action succeeds if its result already holds, so an order that a
// crash interrupts is simply run again. The orders for one guest run by rising id.
package orders

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/vcsched/vcsched/agent/internal/balloon"
	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/agent/internal/mirror"
	"github.com/vcsched/vcsched/internal/format/definition"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	createTimeout = 5 * time.Minute
	maxCreates    = 4
)

var errWithdrawn = errors.New("the order was withdrawn")

// Config is all that orders see of their agent.
type Config struct {
	Host     *guests.Host
	Journal  *journal.Journal
	Problems *trouble.Register
	Balloon  *balloon.Keeper
	Mirrors  *mirror.Keeper
	Logger   *slog.Logger
	// ReportSoon says that there is news. It must not block.
	ReportSoon func()
}

// Runner carries out one host's orders. It is safe for concurrent use.
type Runner struct {
	Config
	creating chan struct{} // holds a token for each guest being built
}

// New returns a runner.
func New(config Config) *Runner { return &Runner{config, make(chan struct{}, maxCreates)} }

// Run carries out an order, and forgets it once no directive names it.
func (o *Runner) Run(ctx context.Context, id uint64) {
	r := o.Journal.Await(ctx, func(r *journal.Records) bool { return r.Order(id) == nil || r.Fresh() && r.HasTurn(id) })
	if r == nil {
		return
	}
	record := r.Orders[id]
	if order := r.Order(id); order != nil && !record.Done {
		o.obey(ctx, order, record)
	}
	if o.Journal.Await(ctx, func(r *journal.Records) bool { return r.Order(id) == nil }) == nil {
		return
	}
	record = o.Journal.Read().Orders[id]
	if record.Action == pb.Action_ACTION_CREATE && record.Started && !record.Done {
		// Nobody has heard of the guest, so nobody else would remove it.
		if err := o.discardUnborn(ctx, record.UUID); err != nil {
			o.Logger.Error("a paused guest of a withdrawn order may remain", "order", id, "vm", record.UUID, "error", err)
		}
	}
	if ctx.Err() == nil {
		o.Journal.Note(func(r *journal.Records) {
			if r.Order(id) == nil {
				delete(r.Orders, id)
			}
		})
	}
}

// obey records an order as started, acts, and records the outcome, unless the order is
// withdrawn or the agent stops first.
func (o *Runner) obey(ctx context.Context, order *pb.Order, record journal.Order) {
	ctx, cancel := o.Journal.Until(ctx, func(r *journal.Records) error {
		if r.Order(order.Id) == nil {
			return errWithdrawn
		}
		return nil
	})
	defer cancel(nil)
	write := func() bool {
		for ctx.Err() == nil {
			if o.Journal.Commit(func(r *journal.Records) { r.Orders[order.Id] = record }) == nil {
				return true
			}
			wait.Sleep(ctx, guests.RetryInterval)
		}
		return false
	}
	interrupted := record.Started
	record.Started = true
	if !write() {
		return
	}
	var err error
	switch order.Action {
	case pb.Action_ACTION_CREATE:
		if err = o.create(ctx, order, interrupted); err == nil {
			record.Disks = o.disksOf(ctx, order.VmUuid)
		}
	case pb.Action_ACTION_UNPAUSE:
		err = o.unpause(ctx, order.VmUuid)
	case pb.Action_ACTION_STOP:
		err = o.stop(ctx, order.VmUuid, false)
	case pb.Action_ACTION_DESTROY:
		err = o.stop(ctx, order.VmUuid, true)
	default:
		err = fmt.Errorf("this release of the agent does not know action %d", order.Action)
	}
	record.Done, record.Error = true, trouble.Line(err)
	if write() {
		o.ReportSoon()
		o.Logger.Info("order done", "order", order.Id, "action", order.Action, "vm", order.VmUuid, "error", record.Error)
	}
}

func (o *Runner) create(ctx context.Context, order *pb.Order, interrupted bool) error {
	if interrupted {
		// What an earlier run left may be half built.
		if err := o.discardUnborn(ctx, order.VmUuid); err != nil {
			return err
		}
	}
	copies, err := o.Host.CopiesOf(ctx, order.VmUuid)
	if err != nil || slices.ContainsFunc(copies, func(d xenctl.Domain) bool { return d.State != xenctl.Dying }) {
		return err
	}
	// Merely opening another guest's image can write to it, so this comes before the guest is built.
	if err := o.Host.ProveDisks(ctx, order.Disks); err != nil {
		return err
	}
	release, err := o.Balloon.ReserveStart(ctx, order)
	if err != nil {
		return err
	}
	defer release()
	select {
	case o.creating <- struct{}{}:
		defer func() { <-o.creating }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if err := o.promote(ctx, order); err != nil {
		return err
	}
	if err = o.build(ctx, order); err != nil && ctx.Err() == nil {
		err = errors.Join(err, o.discardUnborn(ctx, order.VmUuid))
	}
	return err
}

// promote makes this host primary for the guest's disks on DRBD.
func (o *Runner) promote(ctx context.Context, order *pb.Order) error {
	defined, _ := definition.Parse(order.Config) // the toolstack says what is wrong with it
	mirrors, err := o.Mirrors.Named(ctx, order.VmUuid, defined.Config().Disks)
	if err != nil {
		return err
	}
	return mirrors.Take(ctx)
}

func (o *Runner) build(ctx context.Context, order *pb.Order) error {
	limited, cancel := context.WithTimeout(ctx, createTimeout)
	defer cancel()
	id, err := o.Host.Xen.Create(limited, xenctl.Definition{Toolstack: xenctl.Owner(order.Toolstack), Text: order.Config})
	if errors.Is(limited.Err(), context.DeadlineExceeded) && err != nil {
		return fmt.Errorf("the toolstack did not build the guest in %v, and may be hung", units.FormatDuration(createTimeout))
	}
	if err != nil {
		return err
	}
	domains, err := o.Host.List(ctx)
	for _, d := range domains {
		if d.ID == id && d.UUID != order.VmUuid {
			return errors.Join(fmt.Errorf("the config gives the UUID %s, not %s", d.UUID, order.VmUuid), o.Host.Destroy(ctx, d))
		}
	}
	return err
}

// disksOf tells the controller what the disks of a guest that was just built lead to, before it lets that run.
// Without an answer the controller goes by their names.
func (o *Runner) disksOf(ctx context.Context, uuid string) []xenctl.Disk {
	copies, _ := o.Host.CopiesOf(ctx, uuid)
	for _, d := range copies {
		if d.State != xenctl.Dying {
			config, _ := o.Host.Config(ctx, d)
			return config.Disks
		}
	}
	return nil
}

// discardUnborn destroys the copies of a guest that were built and never ran.
func (o *Runner) discardUnborn(ctx context.Context, uuid string) error {
	copies, err := o.Host.CopiesOf(ctx, uuid)
	for _, d := range copies {
		if d.Unborn() && !guests.Incoming(d) {
			err = errors.Join(err, o.Host.Destroy(ctx, d))
		}
	}
	return err
}

func (o *Runner) unpause(ctx context.Context, uuid string) error {
	copies, err := o.Host.CopiesOf(ctx, uuid)
	if err != nil || slices.ContainsFunc(copies, func(d xenctl.Domain) bool { return d.State == xenctl.Running }) {
		return err
	}
	for _, d := range copies {
		if d.State == xenctl.Paused && !guests.Incoming(d) {
			return o.Host.Unpause(ctx, d)
		}
	}
	return errors.New("the guest is not on this host")
}
