package node

import (
	"net/http"
	"sync"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/wire/mtls"
)

// peers keeps one HTTP client for each node of a role.
type peers struct {
	endpoint *mtls.Endpoint
	role     identity.Role
	mutex    sync.Mutex
	clients  map[string]peerClient
}

type peerClient struct {
	*http.Client
	address string
}

func newPeers(endpoint *mtls.Endpoint, role identity.Role) *peers {
	return &peers{endpoint: endpoint, role: role, clients: map[string]peerClient{}}
}

func (p *peers) client(name, address string) *http.Client {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if known, ok := p.clients[name]; !ok || known.address != address {
		client := p.endpoint.Client(identity.Identity{Name: name, Role: p.role}, func() []string { return []string{address} })
		p.clients[name] = peerClient{client, address}
	}
	return p.clients[name].Client
}
