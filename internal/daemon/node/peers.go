package node

import (
	"maps"
	"net/http"
	"sync"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/wire/mtls"
)

// A client that has not been asked for in this time is dropped.
const peerLifetime = 10 * time.Minute

// peers keeps one HTTP client for each node of a role that is in use.
type peers struct {
	endpoint *mtls.Endpoint
	role     identity.Role
	mutex    sync.Mutex
	clients  map[string]peerClient
	swept    time.Time
}

type peerClient struct {
	*http.Client
	address string
	used    time.Time
}

func newPeers(endpoint *mtls.Endpoint, role identity.Role) *peers {
	return &peers{endpoint: endpoint, role: role, clients: map[string]peerClient{}}
}

func (p *peers) client(name, address string) *http.Client {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	now := time.Now()
	p.sweep(now)
	known, ok := p.clients[name]
	if !ok || known.address != address {
		known.Client = p.endpoint.Client(identity.Identity{Name: name, Role: p.role}, func() []string { return []string{address} })
	}
	p.clients[name] = peerClient{known.Client, address, now}
	return known.Client
}

// sweep need not close anything: a client's connections close by themselves once they are idle.
func (p *peers) sweep(now time.Time) {
	if now.Sub(p.swept) >= peerLifetime {
		p.swept = now
		maps.DeleteFunc(p.clients, func(_ string, client peerClient) bool { return now.Sub(client.used) >= peerLifetime })
	}
}
