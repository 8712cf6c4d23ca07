package mtls

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"sync"

	"github.com/vcsched/vcsched/internal/trust/pki"
)

// socket is the TCP connection under a TLS one. It remembers who the peer is.
type socket struct {
	net.Conn
	// The handshake sets peer, or refusal to why there is none.
	peer    pki.Peer
	refusal error
	// chain is what the peer showed, and verifiedUnder what was known of the CAs then.
	chain         []*x509.Certificate
	verifiedUnder *authorities
	// batches is set on a migration stream, before it is used.
	batches *batchConn

	mutex   sync.Mutex
	closed  bool
	cleanup []func()
}

func socketOf(conn net.Conn) *socket { return conn.(*tls.Conn).NetConn().(*socket) }

func (s *socket) Read(p []byte) (int, error) {
	if s.batches != nil {
		return s.batches.Read(p)
	}
	return s.Conn.Read(p)
}

func (s *socket) Write(p []byte) (int, error) {
	if s.batches != nil {
		return s.batches.Write(p)
	}
	return s.Conn.Write(p)
}

func (s *socket) Close() error {
	s.mutex.Lock()
	cleanup := s.cleanup
	s.closed, s.cleanup = true, nil
	s.mutex.Unlock()
	for _, f := range cleanup {
		f()
	}
	return s.Conn.Close()
}

// afterClose calls f once when the socket closes, or now if it has.
func (s *socket) afterClose(f func()) {
	s.mutex.Lock()
	closed := s.closed
	s.cleanup = append(s.cleanup, f)
	s.mutex.Unlock()
	if closed {
		f()
	}
}
