// Package devcluster runs real controllers and agents in one process, on simulated
// hosts, behind one plain HTTP listener on loopback that acts as an administrator.
//
// A Scenario is a problem, which gives the hosts and the starting placement, and the guests'
// workloads. Only the hypervisors are simulated: gossip, Raft and mutual TLS are real. Tests
// can stop and restart any node by name, and switch a host off.
package devcluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/vcsched/vcsched/agent"
	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/internal/daemon/node"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

const anyPort = "127.0.0.1:0"

// Config describes a cluster. Every field has a default.
type Config struct {
	Scenario
	// Listen is a loopback address; by default any port.
	Listen string
	// Controllers is 1, 3 (the default) or 5. They are named c1, c2 and so on.
	Controllers int
	// Settings, where present, replace the quick ones of a dev cluster and those of the problem.
	Settings *pb.Settings
	// Dir, if set, holds the Raft logs and the agents' state. Otherwise nothing is left on the disk.
	Dir string
	// Controller gives every controller its Fence and hooks.
	Controller controller.Config
	// Agent gives every agent its intervals and hooks. The intervals' defaults grow with the cluster.
	Agent           agent.Config
	ElectionTimeout time.Duration
	ProbeInterval   time.Duration
	// Bandwidth is the bytes that a migration copies in a second, 16 GiB by default.
	Bandwidth int64
	// Hypervisors, by host, take the place of simulated ones.
	Hypervisors map[string]xenctl.Hypervisor
	// SpareHosts are enrolled and not started, for a caller that plays their agents.
	SpareHosts []string
	Version    string
	// Announce gets the URL once the cluster is set up, just before anything may move.
	Announce func(url string)
	// Logger hears the controllers, and AgentLogger the agents.
	Logger, AgentLogger *slog.Logger
}

// Cluster is a running cluster. Its methods are safe for concurrent use.
type Cluster struct {
	// URL is that of the plain listener.
	URL string

	config      Config
	client      *http.Client
	server      *http.Server
	hosts       map[string]*sim.Host
	controllers []*process[*node.Controller]
	agents      map[string]*process[*node.Agent]
	storages    []*consensus.Storage
	spares      map[string]*membership.Enrolment
	closing     sync.Once
}

// Start returns once the cluster has a leader, has heard from every host and has
// been told the problem's rules. ctx bounds only that; call Close to stop it.
func Start(ctx context.Context, config Config) (_ *Cluster, err error) {
	c := &Cluster{config: config.withDefaults(), agents: map[string]*process[*node.Agent]{}, spares: map[string]*membership.Enrolment{}}
	listener, err := listenOnLoopback(c.config.Listen)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = listener.Close()
			c.Close()
		}
	}()
	c.URL = "http://" + listener.Addr().String()
	c.client = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 16}}
	if c.hosts, err = c.config.boot(ctx, c.config.Bandwidth); err != nil {
		return nil, err
	}
	if err := c.found(); err != nil {
		return nil, err
	}
	if err := c.startNodes(ctx); err != nil {
		return nil, err
	}
	if err := c.tell(ctx); err != nil {
		return nil, err
	}
	c.server = c.serve(listener)
	return c, nil
}

func (c Config) withDefaults() Config {
	c.Listen = cmp.Or(c.Listen, anyPort)
	c.Controllers = cmp.Or(c.Controllers, 3)
	c.Bandwidth = cmp.Or(c.Bandwidth, 16<<30)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	c.AgentLogger = cmp.Or(c.AgentLogger, c.Logger)
	// One machine does the work of all the hosts, so the more there are, the less each does.
	hosts, vms := time.Duration(len(c.Problem.Hosts)), time.Duration(len(c.Problem.VMs))
	c.Agent.ReportInterval = cmp.Or(c.Agent.ReportInterval, max(500*time.Millisecond, hosts*5*time.Millisecond))
	c.Agent.SamplePeriod = cmp.Or(c.Agent.SamplePeriod, max(25*time.Millisecond, vms*50*time.Microsecond))
	c.ProbeInterval = cmp.Or(c.ProbeInterval, max(time.Second, hosts*20*time.Millisecond))
	c.ElectionTimeout = cmp.Or(c.ElectionTimeout, max(500*time.Millisecond, hosts*5*time.Millisecond))
	return c
}

// found makes a throw-away CA, enrols every node and writes the first controller's log.
func (c *Cluster) found() error {
	founding, err := membership.NewFounding(nil, c.config.Controllers)
	if err != nil {
		return err
	}
	var controllerNames, hostNames []string
	for i := range c.config.Controllers {
		controllerNames = append(controllerNames, fmt.Sprint("c", i+1))
	}
	for _, host := range c.config.Problem.Hosts {
		hostNames = append(hostNames, host.Name)
	}
	controllers, err := founding.Enrol(identity.Controller, anyPort, controllerNames...)
	if err != nil {
		return err
	}
	agents, err := founding.Enrol(identity.Agent, anyPort, slices.Concat(hostNames, c.config.SpareHosts)...)
	if err != nil {
		return err
	}
	for _, enrolment := range controllers {
		if err := c.addController(enrolment); err != nil {
			return err
		}
	}
	for i, enrolment := range agents {
		if name := enrolment.Credentials().Name; i < len(hostNames) {
			c.addAgent(enrolment, fmt.Sprint("host", i+1))
		} else {
			c.spares[name] = enrolment
		}
	}
	// Nothing may move before the rules are in.
	settings := c.config.settings()
	settings.Mode = pb.Mode_MODE_OBSERVE.Enum()
	return founding.Commit(c.storages[0], controllers[0], settings)
}

func (c *Cluster) nodeConfig(enrolment *membership.Enrolment, logger *slog.Logger) node.Config {
	return node.Config{
		Enrolment: enrolment, ProbeInterval: c.config.ProbeInterval, Version: c.config.Version,
		Logger: logger.With("node", enrolment.Credentials().Name),
	}
}

func (c *Cluster) addController(enrolment *membership.Enrolment) (err error) {
	storage, history := consensus.MemoryStorage(), ""
	if c.config.Dir != "" {
		history = filepath.Join(c.config.Dir, enrolment.Credentials().Name, "history.db")
		if storage, err = consensus.CreateStorage(filepath.Join(c.config.Dir, enrolment.Credentials().Name)); err != nil {
			return err
		}
	}
	c.storages = append(c.storages, storage)
	c.controllers = append(c.controllers, &process[*node.Controller]{
		config: c.nodeConfig(enrolment, c.config.Logger),
		build: func(config node.Config) (*node.Controller, error) {
			return node.NewController(node.ControllerConfig{Config: config, Storage: storage, HistoryFile: history, ElectionTimeout: c.config.ElectionTimeout, Controller: c.config.Controller})
		},
	})
	return nil
}

func (c *Cluster) addAgent(enrolment *membership.Enrolment, folder string) {
	name, inner := enrolment.Credentials().Name, c.config.Agent
	inner.Hypervisor = c.config.Hypervisors[name]
	if inner.Hypervisor == nil {
		inner.Hypervisor, inner.NewHost = machine{c.hosts[name], c, name}, true
	}
	if c.config.Dir != "" {
		inner.Dir = filepath.Join(c.config.Dir, folder)
	}
	c.agents[name] = &process[*node.Agent]{
		config: c.nodeConfig(enrolment, c.config.AgentLogger),
		build: func(config node.Config) (*node.Agent, error) {
			return node.NewAgent(node.AgentConfig{Config: config, Agent: inner})
		},
	}
}

// startNodes starts the controllers one by one, telling each where the others are, and then the agents.
func (c *Cluster) startNodes(ctx context.Context) error {
	var trust *pb.HostTrust
	for _, controller := range c.controllers {
		if err := controller.startKnowing(trust); err != nil {
			return err
		}
		err := waitFor(ctx, "controller "+controller.name()+" to join", func() bool {
			trust = controller.config.Enrolment.Trust()
			return slices.ContainsFunc(trust.Controllers, func(m *pb.Member) bool { return m.Name == controller.name() && m.GossipAddress != "" })
		})
		if err != nil {
			return err
		}
	}
	for _, agent := range c.agents {
		if err := cmp.Or(ctx.Err(), agent.startKnowing(trust)); err != nil {
			return err
		}
	}
	for _, spare := range c.spares {
		_, _ = spare.Learn(trust)
	}
	return nil
}

// Close stops everything, and returns when it has stopped.
func (c *Cluster) Close() {
	c.closing.Do(func() {
		if c.server != nil {
			_ = c.server.Close()
		}
		c.client.CloseIdleConnections()
		var stops sync.WaitGroup
		for _, controller := range c.controllers {
			stops.Go(controller.stop)
		}
		for _, agent := range c.agents {
			stops.Go(agent.stop)
		}
		stops.Wait()
		for _, storage := range c.storages {
			_ = storage.Close()
		}
	})
}

// Client returns a client of the API, through the plain listener.
func (c *Cluster) Client() vcschedv1connect.ClusterServiceClient {
	return vcschedv1connect.NewClusterServiceClient(c.client, c.URL)
}

// Membership returns a client of the membership service, through the plain listener.
func (c *Cluster) Membership() vcschedv1connect.MembershipServiceClient {
	return vcschedv1connect.NewMembershipServiceClient(c.client, c.URL)
}

// ErrNotLoopback refuses to let other machines reach a listener that asks for no login.
var ErrNotLoopback = errors.New("dev asks for no login, so it listens only on loopback, like 127.0.0.1:7480")

func listenOnLoopback(address string) (net.Listener, error) {
	host, port, err := net.SplitHostPort(address)
	if host == "" || host == "localhost" {
		host = "127.0.0.1"
	}
	if err != nil || !net.ParseIP(host).IsLoopback() {
		return nil, fmt.Errorf("cannot listen on %q: %w", address, ErrNotLoopback)
	}
	return net.Listen("tcp", net.JoinHostPort(host, port))
}

func waitFor(ctx context.Context, what string, done func() bool) error {
	for pause := 5 * time.Millisecond; !done(); pause = min(pause*5/4, 250*time.Millisecond) {
		select {
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s: %w", what, ctx.Err())
		case <-time.After(pause):
		}
	}
	return nil
}
