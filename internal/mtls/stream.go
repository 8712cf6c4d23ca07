package mtls

import (
	"context"
	"crypto/tls"
	"net"
	"sync"

	"github.com/vcsched/vcsched/internal/identity"
)

// DialStream opens a migration stream to the agent of a host.
func (e *Endpoint) DialStream(ctx context.Context, host, address string) (net.Conn, error) {
	conn, err := e.dial(ctx, address, protocolStream, identity.Identity{Name: host, Role: identity.Agent})
	if err != nil {
		return nil, err
	}
	return stream{conn}, nil
}

// Streams adds migration streams to the port, and returns the function that serves them
// until ctx ends. accept gets each with the host whose agent opened it, and bounds its size and idle time.
func (l *Listener) Streams(accept func(ctx context.Context, host string, conn net.Conn)) (serve func(ctx context.Context)) {
	q := l.open(protocolStream)
	return func(ctx context.Context) {
		var streams sync.WaitGroup
		defer streams.Wait()
		context.AfterFunc(ctx, q.close)
		for {
			conn, err := q.Accept()
			if err != nil {
				return
			}
			streams.Go(func() {
				defer conn.Close()
				accept(ctx, socketOf(conn).peer.Name, stream{conn.(*tls.Conn)})
			})
		}
	}
}

type stream struct{ *tls.Conn }
