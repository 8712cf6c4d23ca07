package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/vcsched/vcsched/agent/internal/journal"
	"github.com/vcsched/vcsched/agent/internal/mirror"
	"github.com/vcsched/vcsched/internal/decide/compat"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// arrival is a stream whose header has been read and not yet answered.
type arrival struct {
	conn    net.Conn
	carried *pb.Carried
}

// Accept takes a migration's stream from a host that the caller has
// authenticated. It closes the connection, and returns once it is done with it.
func (all *Ends) Accept(ctx context.Context, peerHost string, conn net.Conn) {
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(greetingTimeout))
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	head, err := readHeader(conn)
	stop()
	if err == nil {
		err = all.deliver(head, peerHost, conn)
	}
	if err != nil {
		all.config.Logger.Warn("refused a migration stream", "peer", peerHost, "error", err)
		_ = writeAnswer(conn, err)
	}
}

// deliver hands a stream to the end that awaits it, and waits for that end.
func (all *Ends) deliver(head header, peerHost string, conn net.Conn) error {
	m, e := all.config.Journal.Read().Migration(head.migration), all.find(head.migration)
	if e == nil || !e.target || m == nil || m.Source != peerHost {
		return fmt.Errorf("no migration %d from %q to this host is committed", head.migration, peerHost)
	}
	if e.ready.Load() && e.claimed.CompareAndSwap(false, true) {
		select {
		case e.arrivals <- arrival{conn, head.carried}:
			<-e.carried
			return nil
		case <-e.carried:
		}
	}
	return fmt.Errorf("migration %d does not await a stream", head.migration)
}

// receive is the target's part, from PHASE_PREPARING on.
func (e *end) receive(ctx context.Context, m *pb.Migration) error {
	if _, err := e.checkArrival(ctx, m, nil); err != nil {
		return err
	}
	release, err := e.Balloon.ReserveArrival(ctx, m)
	if err != nil {
		return err
	}
	defer release()
	if err := e.Journal.Commit(e.edit(func(r *journal.Migration) { r.Ready = true })); err != nil {
		return err
	}
	e.ready.Store(true)
	e.ReportSoon()

	var in arrival
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case in = <-e.arrivals:
	}
	// Someone may have used xl since.
	guest := in.carried.GetFacts()
	zombies, err := e.checkArrival(ctx, m, guest)
	if err == nil {
		err = e.Host.CheckRoom(ctx)
	}
	mirrors := e.Mirrors.Of(e.uuid, guest.GetDisks())
	if err == nil {
		err = mirrors.Open(ctx)
	}
	if err == nil {
		err = e.Share.Import(e.uuid, in.carried)
	}
	if err == nil {
		err = e.Journal.Commit(e.edit(func(r *journal.Migration) { r.Opened, r.Zombies = true, zombies }))
	}
	if err := errors.Join(err, writeAnswer(in.conn, err), in.conn.SetDeadline(time.Time{})); err != nil {
		return err
	}
	e.logger.Info("receiving", "name", m.VmName, "source", m.Source)
	s := newStream(ctx, in.conn, streamConfig{limits: e.limits(m), bytes: &e.bytes})
	return e.overStream(s, m, func(ctx context.Context) error {
		return e.Host.Xen.Receive(ctx, xenctl.Owner(guest.GetOwner()), &unpacker{wire: s, left: mostMemory(m.Footprint)}, xenctl.Gate{
			Attach:  func() error { return mirrors.Join(ctx) },
			Release: func() error { return e.openGate(ctx, guest.GetDisks(), mirrors) },
		})
	})
}

// openGate lets the copy run, once that is on disk.
func (e *end) openGate(ctx context.Context, disks []*pb.Disk, mirrors mirror.Set) error {
	// The toolstack has only now opened the disks, and a link or a mount may have changed during the copy.
	if err := e.Host.ProveDisks(ctx, disks); err != nil {
		return err
	}
	if err := mirrors.CheckSync(ctx); err != nil {
		return err
	}
	if m := e.Journal.Read().Migration(e.id); m == nil || m.Phase == pb.Phase_PHASE_ROLLING_BACK {
		return errCalledOff
	}
	e.Host.Memory.Expect(e.uuid)
	return e.Journal.Commit(e.edit(func(r *journal.Migration) { r.Released, r.Bytes = true, e.bytes.Load() }))
}

// checkArrival checks what the controller could only know from a report, except memory. The
// guest's facts are nil until the source has sent them. It returns the guest's zombies here.
func (e *end) checkArrival(ctx context.Context, m *pb.Migration, guest *pb.VMFacts) (zombies []xenctl.DomainID, _ error) {
	host, domains, err := e.Host.Survey(ctx)
	if err != nil {
		return nil, err
	}
	guest = cmp.Or(guest, &pb.VMFacts{Bridges: m.Bridges})
	facts := compat.HostFacts(host, domains)
	if facts.MissingFiles, err = e.Boot.MissingFiles(ctx, guest.BootFiles); err != nil {
		return nil, err
	}
	if why := compat.WhyUnfit(guest, facts, "the target"); why != "" {
		return nil, errors.New(why)
	}
	if err := e.Host.ProveDisks(ctx, guest.Disks); err != nil {
		return nil, err
	}
	for _, port := range guest.Ports {
		if !e.Host.Xen.PortIsFree(int(port)) {
			return nil, fmt.Errorf("the guest's display listens on port %d, which is taken on the target", port)
		}
	}
	for _, d := range domains {
		switch {
		case d.UUID == m.VmUuid && d.State != xenctl.Dying:
			return nil, fmt.Errorf("the target already has a guest of that UUID, named %q", d.Name)
		case d.OwnName() == m.VmName:
			return nil, fmt.Errorf("the target already has a guest named %q", d.Name)
		case d.UUID == m.VmUuid:
			zombies = append(zombies, d.ID)
		}
	}
	return zombies, nil
}
