package mtls

import (
	"bufio"
	"context"
	"crypto/tls"
	"net"
	"sync"
	"sync/atomic"

	"github.com/vcsched/vcsched/internal/trust/identity"
)

// DialStream opens a migration stream to the agent of a host.
func (e *Endpoint) DialStream(ctx context.Context, host, address string) (net.Conn, error) {
	conn, err := e.dial(ctx, address, protocolStream, identity.Identity{Name: host, Role: identity.Agent})
	if err != nil {
		return nil, err
	}
	return newStream(conn), nil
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
				accept(ctx, socketOf(conn).peer.Name, newStream(conn.(*tls.Conn)))
			})
		}
	}
}

// stream is a TLS connection that makes one system call for many records, where TLS alone makes one for each.
type stream struct {
	*tls.Conn
	batches *batchConn
}

func newStream(conn *tls.Conn) stream {
	s := socketOf(conn)
	s.batches = &batchConn{Reader: bufio.NewReaderSize(s.Conn, batchSize), out: bufio.NewWriterSize(s.Conn, 2*batchSize)}
	return stream{conn, s.batches}
}

func (s stream) Write(p []byte) (int, error) {
	s.batches.coming.Add(int64(len(p)))
	return s.Conn.Write(p)
}

const (
	batchSize = 256 << 10
	// recordOverhead is the least that TLS 1.3 adds to a record.
	recordOverhead = 22
)

// batchConn holds records back while more of the same Write are coming. It flushes
// inside that Write, so deadlines and Close work as they do without it.
type batchConn struct {
	*bufio.Reader
	out    *bufio.Writer
	coming atomic.Int64
}

func (b *batchConn) Write(record []byte) (int, error) {
	n, err := b.out.Write(record)
	carried := min(int64(len(record)-recordOverhead), b.coming.Load())
	if b.coming.Add(-carried) == 0 && err == nil {
		err = b.out.Flush()
	}
	return n, err
}
