package migrate

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/vcsched/vcsched/agent/internal/journal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// send is the source's part in PHASE_COPYING.
func (e *end) send(ctx context.Context, m *pb.Migration) error {
	copies, err := e.Host.CopiesOf(ctx, e.uuid)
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
	conn, err := e.connect(ctx, m)
	if err != nil {
		return fmt.Errorf("connecting to %s at %s: %w", m.Target, m.TargetAddress, err)
	}
	defer conn.Close()
	err = e.Journal.Commit(e.edit(func(r *journal.Migration) { r.Opened, r.Domain, r.Bytes = true, guest, journal.MostBytes(m) }))
	if err != nil {
		return err
	}
	e.logger.Info("sending", "name", m.VmName, "target", m.Target)
	limits := e.Journal.Read().Directive.GetLimits()
	s := newStream(ctx, conn, streamConfig{sending: true, limits: limits, allowance: m.Allowance, bytes: &e.bytes})
	return e.overStream(s, func(ctx context.Context) error { return e.Host.Xen.Send(ctx, guest, s) })
}

// connect returns a stream that the target has accepted.
func (e *end) connect(ctx context.Context, m *pb.Migration) (net.Conn, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, greetingTimeout, fmt.Errorf("no answer in %v", greetingTimeout))
	defer cancel()
	conn, err := e.DialStream(ctx, m.Target, m.TargetAddress)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	if err = writeHeader(conn, header{migration: e.id, carried: e.Share.Export(e.uuid)}); err == nil {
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
