package node

import (
	"context"
	"errors"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/vcsched/vcsched/agent"
	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/internal/gate"
	"github.com/vcsched/vcsched/internal/metrics"
)

type controllerMonitoring struct{ metrics *metrics.Controller }

// instrument adds hooks to a controller that is about to be built.
func (c *Controller) instrument(*controller.Config) {
	c.metrics = metrics.NewController(c.name, c.config.Version)
}

func (c *Controller) monitoringRoutes() []gate.Route {
	return monitoringRoutes(c.metrics, func() error {
		if _, known := c.log.Leader(); !known {
			return errors.New("no leader")
		}
		return nil
	})
}

func (c *Controller) runMonitoring(context.Context) {}

// Metrics returns the node's metrics.
func (c *Controller) Metrics() prometheus.Gatherer { return c.metrics }

type agentMonitoring struct{ metrics *metrics.Agent }

// instrument adds hooks to an agent that is about to be built.
func (a *Agent) instrument(*agent.Config) { a.metrics = metrics.NewAgent(a.name, a.config.Version) }

func (a *Agent) monitoringRoutes() []gate.Route {
	return monitoringRoutes(a.metrics, func() error {
		if a.agent.Report().GetLoad() == nil {
			return errors.New("the guests have not been listed yet")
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
