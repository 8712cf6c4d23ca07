// Package node wires the libraries into a running controller or agent. A node
// has no global state, so a process can run many.
//
// A member is what both kinds have: an enrolment, a port, a place in the gossip pool and a
// gate. Each checks in with the leader from time to time, to renew its certificate and learn
// what it has missed. Run works in an errgroup, so the first task to fail ends the node.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/gate"
	"github.com/vcsched/vcsched/internal/wire/gossip"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Config is what both kinds of node need. Only Enrolment is required.
type Config struct {
	Enrolment *membership.Enrolment
	// Address is the HOST:PORT at which others reach the node, by default the enrolment's. Port 0 picks one.
	Address string
	// Listen is the IP to bind, if that is not the host of Address.
	Listen string
	// GossipPort is for TCP and UDP. 0 picks one.
	GossipPort int
	// Controllers are addresses to try beside those that the node has learnt.
	Controllers []string
	// ProbeInterval sets the pace of gossip's failure detection.
	ProbeInterval time.Duration
	Version       string
	Logger        *slog.Logger
}

// member is what the two kinds of node share.
type member struct {
	config   Config
	name     string
	address  string
	logger   *slog.Logger
	endpoint *mtls.Endpoint
	listener *mtls.Listener
	gossip   *gossip.Node
	gate     *gate.Gate

	adopting sync.Mutex
	// trustVersion is that of the revocations and the gossip keys in force.
	trustVersion atomic.Uint64
}

// open binds the node's ports. onReport is set on controllers.
func (m *member) open(config Config, role identity.Role, onReport func([]byte, time.Duration)) (err error) {
	credentials, trust := config.Enrolment.Credentials(), config.Enrolment.Trust()
	if credentials.Role != role {
		return fmt.Errorf("these are the credentials of %s, not of the %s", credentials.Peer, role)
	}
	m.config, m.name = config, credentials.Name
	m.logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	m.endpoint = mtls.NewEndpoint(credentials)
	m.endpoint.SetRevoked(trust.GetRevoked())
	if err := m.endpoint.SetAuthorities(trust.GetAuthorities(), trust.GetSuccessions()); err != nil {
		return err
	}
	m.trustVersion.Store(trust.GetVersion())
	if m.listener, m.address, err = m.listen(cmp.Or(config.Address, config.Enrolment.Address), config.Listen); err != nil {
		return err
	}
	if err := config.Enrolment.Mend(); err != nil {
		m.logger.Error("cannot bring the node's files up to date", "error", err)
	}
	host, _, _ := net.SplitHostPort(m.address)
	m.gossip, err = gossip.Start(gossip.Config{
		Name: string(role) + "/" + m.name, Cluster: credentials.Cluster, Keys: trust.GetGossipKeys(),
		Bind: net.JoinHostPort(m.listener.Addr().IP.String(), strconv.Itoa(config.GossipPort)), Advertise: host,
		Seeds: gossipSeeds(trust), OnReport: onReport, ProbeInterval: config.ProbeInterval, Logger: m.logger,
	})
	if err != nil {
		return errors.Join(err, m.listener.Close())
	}
	return nil
}

// listen binds an address, or another IP at its port, and returns the address with the port that it got.
func (m *member) listen(address, ip string) (*mtls.Listener, string, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, "", err
	}
	listener, err := m.endpoint.Listen(net.JoinHostPort(cmp.Or(ip, host), port), m.logger)
	if err != nil {
		return nil, "", fmt.Errorf("%w: stop what holds the port, or give another --address", err)
	}
	return listener, net.JoinHostPort(host, strconv.Itoa(listener.Addr().Port)), nil
}

func (m *member) close() {
	_ = m.listener.Close()
	_ = m.gossip.Close()
	m.endpoint.Close()
}

func gossipSeeds(trust *pb.HostTrust) []string {
	var seeds []string
	for _, controller := range trust.GetControllers() {
		if controller.GossipAddress != "" {
			seeds = append(seeds, controller.GossipAddress)
		}
	}
	return seeds
}

// adopt puts a trust in force, unless a newer one is.
func (m *member) adopt(trust *pb.HostTrust) {
	m.adopting.Lock()
	defer m.adopting.Unlock()
	if trust.GetVersion() <= m.trustVersion.Load() {
		return
	}
	m.endpoint.SetRevoked(trust.Revoked)
	keyErr := errors.Join(m.gossip.SetKeys(trust.GossipKeys), m.endpoint.SetAuthorities(trust.Authorities, trust.Successions))
	m.trustVersion.Store(trust.Version)
	if _, err := m.config.Enrolment.Learn(trust); err != nil || keyErr != nil {
		m.logger.Error("cannot keep the cluster's keys and revocations", "error", errors.Join(err, keyErr))
	}
}

func (m *member) useRenewed(credentials *pki.Credentials) error {
	m.endpoint.SetCredentials(credentials)
	m.logger.Debug("renewed the certificate", "until", credentials.Expires)
	return m.config.Enrolment.SetCredentials(credentials)
}

func (m *member) knownControllers() []string {
	return slices.Concat(membership.Addresses(m.config.Enrolment.Trust()), m.config.Controllers)
}

// Name is the node's name; an agent's is its host's.
func (m *member) Name() string { return m.name }

// Address is where the node serves TLS.
func (m *member) Address() string { return m.address }

// Gossip is the node's member of the gossip pool.
func (m *member) Gossip() *gossip.Node { return m.gossip }

// Routes lists everything that the node serves over HTTP.
func (m *member) Routes() []gate.Route { return m.gate.Routes() }

// infallible makes a task for an errgroup of work that only its context ends.
func infallible(ctx context.Context, work func(context.Context)) func() error {
	return func() error {
		work(ctx)
		return nil
	}
}
