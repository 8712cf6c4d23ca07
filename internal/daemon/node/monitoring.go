package node

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/vcsched/vcsched/agent"
	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/controller/dashboard"
	"github.com/vcsched/vcsched/controller/history"
	"github.com/vcsched/vcsched/internal/daemon/metrics"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/wire/gate"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// oldestListing is the age past which an agent's list of guests makes it unready.
const oldestListing = time.Minute

type controllerMonitoring struct {
	metrics   *metrics.Controller
	dashboard *dashboard.Dashboard
	history   *history.History
}

// instrument adds hooks to a controller that is about to be built.
func (c *Controller) instrument(config *controller.Config, historyFile string) {
	controllers := newPeers(c.endpoint, identity.Controller)
	c.history = history.New(history.Config{
		Path: historyFile, Logger: c.logger, View: func() history.View { return c.controller.View() },
		Peers: func() (others []vcschedv1connect.HistoryCopyServiceClient) {
			for _, member := range c.log.Members() {
				if member.Name != c.name {
					others = append(others, vcschedv1connect.NewHistoryCopyServiceClient(controllers.client(member.Name, member.Address), mtls.BaseURL))
				}
			}
			return others
		},
	})
	c.dashboard = dashboard.New(c.name, func() dashboard.View { return c.controller.View() }, c.history)
	c.metrics = metrics.NewController(c.name, c.config.Version)
	c.metrics.WatchCluster(func() metrics.View { return c.controller.View() }, c.log.IsLeader)
	c.metrics.WatchRaft(c.log.Stats, c.knowsLeader)
	c.metrics.WatchGossip(c.gossip.Stats)
	c.metrics.WatchCredentials(c.endpoint.Credentials)
	c.metrics.WatchMembers(c.membership.Overdue, func() []string { return consensus.Losses(c.log.State()) }, c.log.IsLeader)
	config.OnRound = both(c.metrics.OnRound, config.OnRound)
	config.OnMigrationEnd = both(c.metrics.OnMigrationEnd, config.OnMigrationEnd)
}

func (c *Controller) knowsLeader() bool {
	_, known := c.log.Leader()
	return known
}

func (c *Controller) monitoringRoutes() []gate.Route {
	local := func(service protoreflect.ServiceDescriptor, access gate.Access, handler handlerMaker) []gate.Route {
		return gate.Service{Descriptor: service, Handler: handler, Method: func(string) gate.Method { return gate.Method{Access: access} }}.Routes()
	}
	past := pb.File_vcsched_v1_history_proto.Services()
	services := slices.Concat(
		local(pb.File_vcsched_v1_dashboard_proto.Services().Get(0), gate.Viewers,
			serving[vcschedv1connect.DashboardServiceHandler](vcschedv1connect.NewDashboardServiceHandler, c.dashboard)),
		local(past.ByName("HistoryService"), gate.Viewers,
			serving[vcschedv1connect.HistoryServiceHandler](vcschedv1connect.NewHistoryServiceHandler, c.history)),
		local(past.ByName("HistoryCopyService"), gate.Controllers,
			serving[vcschedv1connect.HistoryCopyServiceHandler](vcschedv1connect.NewHistoryCopyServiceHandler, c.history)),
	)
	pages := []gate.Route{
		{Pattern: "GET /{$}", Access: gate.Public, Handler: dashboard.Pages()},
		{Pattern: "GET /static/", Access: gate.Public, Handler: dashboard.Pages()},
	}
	return slices.Concat(services, pages, monitoringRoutes(c.metrics, func() error {
		if !c.knowsLeader() {
			return errors.New("no leader")
		}
		return nil
	}))
}

func (c *Controller) runMonitoring(ctx context.Context) { c.history.Run(ctx) }

// Metrics returns the node's metrics.
func (c *Controller) Metrics() prometheus.Gatherer { return c.metrics }

type agentMonitoring struct{ metrics *metrics.Agent }

// instrument adds hooks to an agent that is about to be built.
func (a *Agent) instrument(config *agent.Config) {
	a.metrics = metrics.NewAgent(a.name, a.config.Version)
	a.metrics.WatchReport(func() *pb.Report { return a.agent.Report() })
	a.metrics.WatchGossip(a.gossip.Stats)
	a.metrics.WatchCredentials(a.endpoint.Credentials)
	config.OnReaction = both(a.metrics.OnReaction, config.OnReaction)
	config.OnAssignment = both(a.metrics.OnAssignment, config.OnAssignment)
	theirs := config.OnCap
	config.OnCap = func(took time.Duration, err error) {
		a.metrics.OnCap(took, err)
		if theirs != nil {
			theirs(took, err)
		}
	}
}

func (a *Agent) monitoringRoutes() []gate.Route {
	return monitoringRoutes(a.metrics, func() error {
		if report := a.agent.Report(); report.GetLoad() == nil || report.GetAge().AsDuration() > oldestListing {
			return errors.New("the guests have not been listed in the last minute")
		}
		return nil
	})
}

// Metrics returns the node's metrics.
func (a *Agent) Metrics() prometheus.Gatherer { return a.metrics }

func monitoringRoutes(node prometheus.Gatherer, ready func() error) []gate.Route {
	return []gate.Route{
		{Pattern: "GET /metrics", Access: gate.Viewers, Handler: metrics.Handler(node)},
		{Pattern: "GET /healthz", Access: gate.Public, Handler: metrics.Alive()},
		{Pattern: "GET /readyz", Access: gate.Public, Handler: metrics.Probe(ready)},
	}
}

// both calls our hook and then the caller's, which may be nil.
func both[T any](ours, theirs func(T)) func(T) {
	return func(value T) {
		ours(value)
		if theirs != nil {
			theirs(value)
		}
	}
}
