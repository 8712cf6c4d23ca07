package mtls

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/ratelimit"
)

// Limits on one port's connections. A stranger is a peer that has not shown a valid certificate.
// Members are counted apart, so that strangers cannot use up their share.
const (
	maxStrangers          = 4096
	maxStrangersPerSource = 256
	maxPerMember          = 256
	// Connections from one source that end their handshake as strangers.
	strangersPerSecond = 50
	strangersBurst     = 500
)

type admission struct {
	rates     *ratelimit.Buckets[netip.Addr]
	mutex     sync.Mutex
	strangers int
	// counts are by source address for strangers, and by key for members.
	counts map[any]int
}

func newAdmission() *admission {
	return &admission{rates: ratelimit.New[netip.Addr](strangersPerSecond, strangersBurst), counts: map[any]int{}}
}

// ticket is one connection's place in the counts.
type ticket struct {
	*admission
	source netip.Addr
	// account is nil once the connection has left.
	account any
}

func (a *admission) enter(remote net.Addr) (*ticket, error) {
	source := remote.(*net.TCPAddr).AddrPort().Addr().Unmap()
	if a.rates.For(source).Tokens() < 1 {
		return nil, errors.New("too many connections without credentials from this address")
	}
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if a.strangers >= maxStrangers || a.counts[source] >= maxStrangersPerSource {
		return nil, errors.New("too many open connections without credentials")
	}
	a.strangers++
	a.counts[source]++
	return &ticket{a, source, source}, nil
}

func (t *ticket) charge() { t.rates.For(t.source).Allow() }

func (t *ticket) identify(peer pki.Peer) error {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if t.account == nil {
		return net.ErrClosed
	}
	if t.counts[peer.Key] >= maxPerMember {
		return fmt.Errorf("%s has too many open connections", peer)
	}
	t.release()
	t.account = peer.Key
	t.counts[peer.Key]++
	return nil
}

func (t *ticket) leave() {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.release()
}

func (t *ticket) release() {
	if t.account == t.source {
		t.strangers--
	}
	t.counts[t.account]--
	if t.counts[t.account] <= 0 {
		delete(t.counts, t.account)
	}
	t.account = nil
}
