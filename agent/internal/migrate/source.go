package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/agent/internal/mirror"
	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// sizeSlack covers the few pages that Xen gives a running guest for its devices.
const sizeSlack = units.MiB

// send is the source's part in PHASE_COPYING.
func (e *end) send(ctx context.Context, m *pb.Migration) error {
	copies, err := e.Host.CopiesOf(ctx, e.uuid)
	copies = slices.DeleteFunc(copies, func(d xenctl.Domain) bool { return d.State == xenctl.Dying })
	switch {
	case err != nil:
		return err
	case len(copies) == 0:
		return errors.New("the guest is no longer on the source")
	case len(copies) > 1:
		return fmt.Errorf("%d guests on the source have the same UUID", len(copies))
	case copies[0].State != xenctl.Running:
		return errors.New("the guest is not running")
	}
	guest := copies[0].ID
	carried, mirrors, err := e.checkDeparture(ctx, copies[0])
	if err != nil {
		return err
	}
	hold, err := e.Balloon.Hold(ctx, m)
	if err != nil {
		return err
	}
	defer hold.Release()
	if err := e.checkSize(ctx, m); err != nil {
		return err
	}
	if err := mirrors.Claim(ctx); err != nil {
		return err
	}
	conn, err := e.connect(ctx, m, carried)
	if err != nil {
		return fmt.Errorf("connecting to %s at %s: %w", m.Target, m.TargetAddress, err)
	}
	defer conn.Close()
	err = e.Journal.Commit(e.edit(func(r *journal.Migration) { r.Opened, r.Domain, r.Bytes = true, guest, journal.MostBytes(m) }))
	if err != nil {
		return err
	}
	e.logger.Info("sending", "name", m.VmName, "target", m.Target)
	s := newStream(ctx, conn, streamConfig{sending: true, limits: e.limits(m), allowance: m.Allowance, bytes: &e.bytes})
	hold.Guard(s.cut)
	downtime := e.timeDowntime(s, guest, copies[0].Memory-hold.Shrink)
	packed := &packer{wire: s, memory: &e.memory, thrifty: m.Allowance > 0 && m.Allowance < 2*m.Footprint}
	err = e.overStream(s, m, func(ctx context.Context) error { return e.Host.Xen.Send(ctx, guest, packed) })
	if stopped := downtime(); err == nil {
		e.cost = journal.Cost{CopyTime: s.lastActive().Sub(s.began), Downtime: stopped, Shrink: int64(hold.Shrink), Saved: max(0, e.memory.Load()-e.bytes.Load())}
	}
	return err
}

// checkSize is for a guest whose size is held still. The target has set aside only what the plan knew of,
// and would take the rest from another guest's reserve.
func (e *end) checkSize(ctx context.Context, m *pb.Migration) error {
	copies, err := e.Host.CopiesOf(ctx, e.uuid)
	for _, guest := range copies {
		if size := int64(guest.Memory); size > m.Footprint+sizeSlack && guest.State == xenctl.Running {
			return fmt.Errorf("the guest has grown to %s, and the move was planned for %s", units.FormatSize(size), units.FormatSize(m.Footprint))
		}
	}
	return err
}

// checkDeparture looks afresh at what ties a guest to this host, since the controller knew it only from
// a report. It returns what the target should know, and the guest's DRBD resources.
func (e *end) checkDeparture(ctx context.Context, guest xenctl.Domain) (_ *pb.Carried, mirrors mirror.Set, _ error) {
	config, err := e.Host.Config(ctx, guest)
	if err != nil {
		return nil, mirrors, err
	}
	if !config.Can.Move {
		return nil, mirrors, fmt.Errorf("the guest belongs to another toolstack (%s)", config.Owner)
	}
	if err := e.Boot.CheckNotStarted(ctx, guest); err != nil {
		return nil, mirrors, err
	}
	facts, lifted := compat.GuestFacts(config), e.Journal.Read().Directive.GetAssignment().GetVms()[e.uuid].GetLifted()
	if tie := compat.Holding(facts.Ties, lifted); tie != nil {
		return nil, mirrors, fmt.Errorf("the guest has the tie %q: %s", tie.Name, tie.Why)
	}
	if len(facts.Devices) > 0 || facts.PciPassthrough {
		return nil, mirrors, errors.New("the guest has been given a device of its host")
	}
	mirrors = e.Mirrors.Of(e.uuid, facts.Disks)
	toProve := compat.ToProve(facts.Disks, lifted)
	facts.Disks, facts.Ties = slices.DeleteFunc(facts.Disks, func(disk *pb.Disk) bool { return disk.Mirror == "" && !slices.Contains(toProve, disk) }), nil
	carried := cmp.Or(e.Share.Export(e.uuid), new(pb.Carried))
	carried.Facts = facts
	return carried, mirrors, nil
}

// connect returns a stream that the target has accepted.
func (e *end) connect(ctx context.Context, m *pb.Migration, carried *pb.Carried) (net.Conn, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, greetingTimeout, fmt.Errorf("no answer in %v", greetingTimeout))
	defer cancel()
	conn, err := e.DialStream(ctx, m.Target, m.TargetAddress)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	if err = writeHeader(conn, header{migration: e.id, carried: carried}); err == nil {
		err = readAnswer(conn)
	}
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}
