package node

import (
	"context"
	"crypto/x509"
	"errors"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/gate"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// ControllerConfig describes a controller's node.
type ControllerConfig struct {
	Config
	// Storage is required, and stays the caller's to close.
	Storage         *consensus.Storage
	ElectionTimeout time.Duration
	// HistoryFile is where the history is kept. Without one it ends with the node.
	HistoryFile string
	// Controller may have a Fence and hooks. The node fills in the rest.
	Controller controller.Config
}

// Controller is a controller's node.
type Controller struct {
	member
	controllerMonitoring
	log        *consensus.Log
	transport  mtls.RaftTransport
	controller *controller.Controller
	membership *membership.Service
	// assembled keeps early reports from a controller that is still being built.
	assembled atomic.Bool
	followed  atomic.Pointer[followedTrust]
	complain  rate.Sometimes
}

// followedTrust is a trust from the log, with its part for hosts.
type followedTrust struct {
	whole *pb.Trust
	hosts *pb.HostTrust
}

// NewController binds the node's ports and opens its log, and holds both until Run returns.
func NewController(config ControllerConfig) (*Controller, error) {
	c := &Controller{complain: rate.Sometimes{First: 3, Interval: time.Minute}}
	err := c.open(config.Config, identity.Controller, c.onReport)
	if err != nil {
		return nil, err
	}
	c.transport = c.listener.Raft(c.address)
	c.log, err = consensus.Open(consensus.Config{
		Name: c.name, Storage: config.Storage, Transport: c.transport, Logger: c.logger, ElectionTimeout: config.ElectionTimeout,
	})
	if err != nil {
		_ = c.transport.Close()
		c.close()
		return nil, err
	}
	if c.log.Abstains() {
		c.logger.Warn("this controller's data directory is a copy, which may be old, so it votes only once it has caught up or has heard from every other controller")
	}
	c.endpoint.SetFormerIssuers(func(peer pki.Peer) []*x509.Certificate {
		return membership.FormerIssuers(c.log.Furthest().GetTrust(), peer)
	})
	c.membership = &membership.Service{
		Self: c.endpoint.Credentials(), Log: c.log, Running: c.runningVMs, Probe: c.endpoint.Probe, Logger: c.logger,
		Reports: membership.NewReports(func() *pb.Trust { return c.log.State().GetTrust() }),
	}
	agents := newPeers(c.endpoint, identity.Agent)
	inner := config.Controller
	inner.Log, inner.ClusterID, inner.Logger = c.log, c.endpoint.Credentials().Cluster, c.logger
	inner.HostTrust, inner.OnHostRemoved, inner.Alerts = c.hostTrust, membership.ForgetHost, c.membership.Alerts
	inner.Knock = knock
	inner.Dial = func(host, address string) vcschedv1connect.AgentServiceClient {
		return vcschedv1connect.NewAgentServiceClient(agents.client(host, address), mtls.BaseURL)
	}
	c.instrument(&inner, config.HistoryFile)
	c.controller = controller.New(inner)
	c.gate = gate.New(c.endpoint, slices.Concat(c.apiRoutes(), c.monitoringRoutes()), logouts{c})
	c.assembled.Store(true)
	return c, nil
}

// Run works until ctx ends or the node fails. It must be called, once.
func (c *Controller) Run(ctx context.Context) error {
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(infallible(ctx, c.listener.HTTP(c.upToDate(c.gate))))
	tasks.Go(infallible(ctx, c.listener.Serve))
	tasks.Go(infallible(ctx, c.membership.Run))
	tasks.Go(infallible(ctx, c.runMonitoring))
	tasks.Go(func() error { return c.schedule(ctx) })
	tasks.Go(func() error { return c.followLog(ctx) })
	tasks.Go(func() error {
		return c.keepInTouch(ctx, contact{controllers: c.otherControllers, renew: c.renew, stranded: c.unseated, mark: c.log.Mark, answered: c.stopIfLost})
	})
	<-ctx.Done()
	c.close()
	closeErr := errors.Join(c.transport.Close(), c.log.Close())
	return errors.Join(tasks.Wait(), closeErr)
}

// schedule runs the controller once the expected number of them have come together.
func (c *Controller) schedule(ctx context.Context) error {
	for {
		changed := c.log.Changed()
		if c.log.State().GetTrust().GetFormed() {
			return c.controller.Run(ctx)
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil
		}
	}
}

func (c *Controller) followLog(ctx context.Context) error {
	for {
		changed := c.log.Changed()
		if err := c.log.Err(); err != nil {
			return err
		}
		c.adoptFromLog()
		if c.endpoint.Check(c.endpoint.Credentials().Peer) != nil {
			return ErrRemoved
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil
		}
	}
}

func (c *Controller) adoptFromLog() {
	if trust := c.log.State().GetTrust(); trust.GetVersion() > c.trustVersion.Load() {
		c.adopt(c.hostTrust(trust))
	}
}

// upToDate makes a revocation hold for the very next request, and tells members where the controllers are.
func (c *Controller) upToDate(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c.adoptFromLog()
		if _, err := c.endpoint.Caller(r); err == nil {
			w.Header().Set(membership.ControllersHeader, strings.Join(membership.Addresses(c.config.Enrolment.Trust()), " "))
		}
		next.ServeHTTP(w, r)
	})
}

// hostTrust is asked for every host in every round, so it keeps its last answer.
func (c *Controller) hostTrust(trust *pb.Trust) *pb.HostTrust {
	last := c.followed.Load()
	if last == nil || last.whole != trust {
		last = &followedTrust{trust, membership.ForHosts(trust)}
		c.followed.Store(last)
	}
	return last.hosts
}

func (c *Controller) onReport(message []byte, delay time.Duration) {
	if !c.assembled.Load() {
		return
	}
	if report, err := c.membership.Reports.Open(message, delay); err == nil {
		c.controller.Observe(report)
	} else if c.log.IsLeader() {
		// A follower may only be behind.
		c.complain.Do(func() { c.logger.Warn("refused a report", "error", err) })
	}
}

func (c *Controller) runningVMs() (uuids []string) {
	for _, vm := range c.controller.View().VMs() {
		if vm.Report != nil && !vm.Stale {
			uuids = append(uuids, vm.Uuid)
		}
	}
	return uuids
}

func (c *Controller) stopIfLost(response *pb.CheckInResponse) error {
	if response.Lost {
		return c.log.Abandon()
	}
	return nil
}

// otherControllers lists where to check in. That is here too, once this controller knows a leader.
func (c *Controller) otherControllers() []string {
	if _, known := c.log.Leader(); known {
		return []string{c.address}
	}
	return slices.DeleteFunc(c.knownControllers(), func(address string) bool { return address == c.address })
}

// unseated is true while this controller follows no leader, or gossips with nobody though it could.
func (c *Controller) unseated() bool {
	_, led := c.log.Leader()
	return !led || len(c.log.Members()) > 1 && c.gossip.Stats().Members == 1
}

// renew needs no other controller, so a cluster that was off for long can start again.
func (c *Controller) renew(context.Context, vcschedv1connect.MembershipServiceClient) error {
	saveErr := c.config.Enrolment.FollowAuthority(c.log.Furthest().GetTrust())
	old, authority := c.endpoint.Credentials(), c.config.Enrolment.Authority()
	host, _, _ := net.SplitHostPort(c.address)
	if !old.DueForRenewal(time.Now()) && old.Certificate.VerifyHostname(host) == nil && old.Authority.Equal(authority.Certificate) {
		return saveErr
	}
	credentials, err := authority.Credentials(old.PrivateKey(), pki.Grant{
		Cluster: old.Cluster, Identity: old.Identity, Address: c.address, Now: time.Now(), Lifetime: pki.NodeLifetime,
	})
	if err != nil {
		return err
	}
	return c.useRenewed(credentials)
}

// Leave hands over leadership, and tells the gossip pool that the node is about to stop.
func (c *Controller) Leave() {
	if successor := c.membership.Successor(); c.log.IsLeader() && successor != "" {
		if err := c.log.Transfer(successor); err != nil {
			c.logger.Warn("cannot hand over leadership", "error", err)
		}
	}
	_ = c.gossip.Leave()
}

// Log returns the node's replica.
func (c *Controller) Log() *consensus.Log { return c.log }

// Controller returns the controller that the node runs.
func (c *Controller) Controller() *controller.Controller { return c.controller }

// As serves the node's routes to one caller, for whom whoever serves it vouches.
func (c *Controller) As(caller identity.Identity) http.Handler { return c.gate.As(caller) }
