// Package mtls carries all of a node's TCP traffic but gossip over TLS 1.3, on one port.
// It checks who is at the other end, and cuts a connection whose peer is revoked or expires.
//
// An Endpoint holds one member's credentials and the list of revoked keys. The handshake
// picks the protocol: HTTP, Raft or a migration's stream. A stranger is a peer that has shown
// no valid certificate; strangers are counted apart, so that they cannot crowd members out.
package mtls

import (
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vcsched/vcsched/internal/trust/pki"
)

var (
	// ErrAnonymous means that the peer showed no certificate.
	ErrAnonymous = errors.New("no credentials were given")
	// ErrRevoked means that the peer is no longer a member.
	ErrRevoked = errors.New("removed from the cluster, and its credentials are revoked")
)

// Endpoint is one member's end of its connections. It is safe for concurrent use.
type Endpoint struct {
	credentials atomic.Pointer[pki.Credentials]
	// authorities is nil until the CA is replaced.
	authorities   atomic.Pointer[authorities]
	formerIssuers atomic.Pointer[func(pki.Peer) []*x509.Certificate]

	mutex   sync.Mutex
	revoked map[pki.KeyID]bool
	open    map[*socket]*time.Timer
}

// NewEndpoint returns an endpoint that has heard of no revocation.
func NewEndpoint(credentials *pki.Credentials) *Endpoint {
	endpoint := &Endpoint{open: map[*socket]*time.Timer{}}
	endpoint.SetCredentials(credentials)
	return endpoint
}

// Credentials returns those in use.
func (e *Endpoint) Credentials() *pki.Credentials { return e.credentials.Load() }

// SetCredentials changes the certificate of the connections to come.
func (e *Endpoint) SetCredentials(credentials *pki.Credentials) { e.credentials.Store(credentials) }

// SetRevoked replaces the list of revoked keys, and cuts their holders' connections.
func (e *Endpoint) SetRevoked(ids [][]byte) {
	revoked := make(map[pki.KeyID]bool, len(ids))
	for _, id := range ids {
		if len(id) == len(pki.KeyID{}) {
			revoked[pki.KeyID(id)] = true
		}
	}
	e.mutex.Lock()
	e.revoked = revoked
	e.mutex.Unlock()
	e.cut(func(s *socket) bool { return revoked[s.peer.Key] })
}

// Close cuts every authenticated connection.
func (e *Endpoint) Close() { e.cut(func(*socket) bool { return true }) }

func (e *Endpoint) cut(doomed func(*socket) bool) {
	e.mutex.Lock()
	sockets := slices.Collect(maps.Keys(e.open))
	e.mutex.Unlock()
	for _, s := range sockets {
		if doomed(s) {
			_ = s.Close()
		}
	}
}

// Check returns an error if the peer has been revoked.
func (e *Endpoint) Check(peer pki.Peer) error {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	return e.checkLocked(peer)
}

func (e *Endpoint) checkLocked(peer pki.Peer) error {
	if e.revoked[peer.Key] {
		return fmt.Errorf("%s was %w", peer, ErrRevoked)
	}
	return nil
}

// track watches a verified socket until it closes. It checks for revocation
// again, so that one that came during the handshake is not missed.
func (e *Endpoint) track(s *socket) error {
	e.mutex.Lock()
	if err := e.checkLocked(s.peer); err != nil {
		e.mutex.Unlock()
		return err
	}
	expiry := time.AfterFunc(time.Until(s.peer.Expires), func() { _ = s.Close() })
	e.open[s] = expiry
	e.mutex.Unlock()
	s.afterClose(func() {
		expiry.Stop()
		e.mutex.Lock()
		defer e.mutex.Unlock()
		delete(e.open, s)
	})
	if e.disowned(s) {
		return errors.New("the CA was replaced during the handshake")
	}
	return nil
}
