package controller

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/api"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/view"
	"github.com/vcsched/vcsched/internal/alert"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/sched"
)

// Config wires a controller to the rest of its node. Log and Dial are required.
type Config struct {
	Log *consensus.Log
	// ClusterID and Settings are committed by the first leader of a new cluster.
	ClusterID string
	Settings  *pb.Settings
	// Dial returns a client for a host's agent. It is called for each directive, and must not block.
	Dial func(host, address string) vcschedv1connect.AgentServiceClient
	// HostTrust picks what agents are told of the cluster's trust.
	HostTrust func(*pb.Trust) *pb.HostTrust
	// Fence returns nil only once the host is known to be off. Without it, only an operator fences.
	Fence func(ctx context.Context, host string) error
	// Knock reports whether the machine at an agent's address answers at all. A host whose machine does is not fenced.
	Knock func(ctx context.Context, address string) bool
	// BMCs, if not nil, confirm that hosts in standby are off, and wake them. A host that has one is fenced through it first.
	BMCs hosts.BMCs
	// Maintain services a host that a cycle has drained, and returns nil once that has gone well.
	// It is called again if its leader falls meanwhile. Without it, a cycle waits for an operator.
	Maintain func(ctx context.Context, host string) error
	// Algorithms are those that the setting algorithm may name, beside the built-in ones.
	Algorithms sched.Placers
	// OnRound and OnMigrationEnd are called on the leader, and must not block.
	OnRound        func(*pb.Round)
	OnMigrationEnd func(*pb.Migration)
	// Alerts, if set, gives the node's own alerts, which a leader shows among its others.
	Alerts func() []*pb.Alert
	// AlertRoutes are where this controller sends alerts while it leads.
	AlertRoutes []alert.Route
	// OnHostRemoved adds to the edit that removes a host.
	OnHostRemoved func(edit *consensus.Edit, host string)
	Logger        *slog.Logger
}

// Controller is one member of the cluster's control plane.
type Controller struct {
	config  Config
	reports picture.Reports
	// leader is set while this controller leads.
	leader atomic.Pointer[leader]
}

// New returns a controller that does nothing until Run.
func New(config Config) *Controller {
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	if config.BMCs == nil {
		config.BMCs = hosts.NoBMCs{}
	}
	return &Controller{config: config}
}

// Run leads whenever the log lets it, until ctx ends. It returns an error only if
// the log holds something that this release cannot read.
func (c *Controller) Run(ctx context.Context) error {
	log := c.config.Log
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		defer stop()
		for changed := log.Changed(); log.Err() == nil; changed = log.Changed() {
			select {
			case <-changed:
			case <-ctx.Done():
				return
			}
		}
	}()
	log.Lead(ctx, func(ctx context.Context, term uint64) {
		l := newLeader(c, term)
		c.leader.Store(l)
		defer c.leader.Store(nil)
		l.run(ctx)
	})
	return log.Err()
}

// Observe takes a report over. Reports may come late, twice or out of order.
func (c *Controller) Observe(report *pb.Report) {
	previous, kept := c.reports.Add(report)
	l := c.leader.Load()
	if !kept || l == nil {
		return
	}
	if previous.GetIncarnation() != report.Incarnation {
		l.pushNow.Ring()
	}
	if !proto.Equal(previous.GetProgress(), report.Progress) {
		l.reconcileNow.Ring()
	}
}

// API returns the cluster's API. It answers only on the leader, and trusts the
// identity in each call's context; the caller checks the role of each route.
func (c *Controller) API() vcschedv1connect.ClusterServiceHandler {
	return api.New(c.apiConfig())
}

// MaintenanceAPI is API for the routes that describe hosts and service them.
func (c *Controller) MaintenanceAPI() vcschedv1connect.MaintenanceServiceHandler {
	return api.NewMaintenance(c.apiConfig())
}

// CapacityAPI says how many more VMs fit.
func (c *Controller) CapacityAPI() vcschedv1connect.CapacityServiceHandler {
	return api.NewCapacity(c.apiConfig())
}

// PowerAPI is API for the routes that work the hosts' BMCs.
func (c *Controller) PowerAPI() vcschedv1connect.PowerServiceHandler {
	return api.NewPower(c.apiConfig())
}

func (c *Controller) apiConfig() api.Config {
	return api.Config{
		Log: c.config.Log, Reports: &c.reports, OnHostRemoved: c.config.OnHostRemoved, HasMaintenanceCommand: c.config.Maintain != nil,
		Plant: c.config.plant(), AlertRoutes: c.config.AlertRoutes, Algorithms: c.config.Algorithms,
		Leader: func() api.Leader {
			if l := c.leader.Load(); l != nil {
				return l
			}
			return nil
		},
	}
}

// View is one controller's picture of the cluster. What it returns must not be changed.
type View struct{ view view.View }

// View pictures the cluster now. Only a leader knows the last round and N+1.
func (c *Controller) View() *View {
	log := c.config.Log
	v := view.View{Picture: picture.New(log.State(), c.reports.All(), log.Now(), log.Term()), Log: log}
	if l := c.leader.Load(); l != nil {
		v.Findings = l.Findings()
	}
	return &View{v}
}

// Overview sums the cluster up.
func (v *View) Overview() *pb.Overview { return v.view.Overview() }

// Alerts lists what needs an operator, the most urgent first.
func (v *View) Alerts() []*pb.Alert { return v.view.Alerts() }

// Hosts lists the hosts by name.
func (v *View) Hosts() []*pb.Host { return v.view.ShowHosts(v.view.Hosts...) }

// VMs lists the guests, host by host.
func (v *View) VMs() []*pb.VM { return v.view.ShowVMs(v.view.Listed()...) }
