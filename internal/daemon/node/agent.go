package node

import (
	"context"
	"net/http"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"github.com/vcsched/vcsched/agent"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/wire/gate"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const maxDirective = 32 * units.MiB

// AgentConfig describes an agent's node.
type AgentConfig struct {
	Config
	// Agent needs its Hypervisor. The node fills in who it is and how it talks.
	Agent agent.Config
	// MigrationAddress is a HOST:PORT on a separate network for incoming streams. Empty uses Address.
	MigrationAddress string
}

// Agent is the node on one host.
type Agent struct {
	member
	agentMonitoring
	agent *agent.Agent
	// streams is the main listener, unless migrations have their own.
	streams *mtls.Listener
}

// NewAgent binds the node's ports, which it holds until Run returns.
func NewAgent(config AgentConfig) (*Agent, error) {
	a := &Agent{}
	err := a.open(config.Config, identity.Agent, nil)
	if err != nil {
		return nil, err
	}
	inner := config.Agent
	inner.Host, inner.ClusterID, inner.Version, inner.Logger = a.name, a.endpoint.Credentials().Cluster, config.Version, a.logger
	inner.Publish, inner.DialStream, inner.OnTrust = a.publish, a.endpoint.DialStream, a.adopt
	a.streams, inner.Address, inner.MigrationAddress = a.listener, a.address, a.address
	if config.MigrationAddress != "" && config.MigrationAddress != a.address {
		if a.streams, inner.MigrationAddress, err = a.listen(config.MigrationAddress, ""); err != nil {
			a.close()
			return nil, err
		}
	}
	a.instrument(&inner)
	if a.agent, err = agent.New(inner); err != nil {
		_ = a.streams.Close()
		a.close()
		return nil, err
	}
	directives := gate.Service{
		Descriptor: pb.File_vcsched_v1_agent_proto.Services().ByName("AgentService"),
		Handler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return vcschedv1connect.NewAgentServiceHandler(a.agent, options...)
		},
		Method: func(string) gate.Method { return gate.Method{Access: gate.Controllers, MaxBody: maxDirective} },
	}
	a.gate = gate.New(a.endpoint, append(directives.Routes(), a.monitoringRoutes()...), nil)
	return a, nil
}

// Run works until ctx ends or the node fails. It must be called, once.
func (a *Agent) Run(ctx context.Context) error {
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(infallible(ctx, a.listener.HTTP(a.gate)))
	tasks.Go(infallible(ctx, a.streams.Streams(a.agent.AcceptStream)))
	// The agent cuts its own streams, at a moment that is safe.
	ports, closePorts := context.WithCancel(context.WithoutCancel(ctx))
	tasks.Go(func() error { a.listener.Serve(ports); return nil })
	if a.streams != a.listener {
		tasks.Go(func() error { a.streams.Serve(ports); return nil })
	}
	tasks.Go(func() error {
		defer a.close()
		defer closePorts()
		return a.agent.Run(ctx)
	})
	tasks.Go(func() error {
		return a.keepInTouch(ctx, contact{
			controllers: a.knownControllers, renew: a.renew, stranded: func() bool { return a.gossip.Stats().Controllers == 0 },
			mark: a.config.Enrolment.Mark, answered: a.keepMark,
		})
	})
	return tasks.Wait()
}

func (a *Agent) publish(report *pb.Report) {
	message, err := a.config.Enrolment.Seal(report, a.trustVersion.Load())
	if err == nil {
		err = a.gossip.Publish(message)
	}
	if err != nil {
		a.logger.Error("cannot send the report", "error", err)
	}
}

// keepMark makes the agent a witness of how far the cluster has come. A loss that it has shown is on record by now.
func (a *Agent) keepMark(response *pb.CheckInResponse) error {
	if err := a.config.Enrolment.SetMark(response.Mark); err != nil {
		a.logger.Warn("cannot keep the cluster's mark", "error", err)
	}
	return nil
}

func (a *Agent) renew(ctx context.Context, cluster vcschedv1connect.MembershipServiceClient) error {
	credentials := a.endpoint.Credentials()
	if !credentials.DueForRenewal(time.Now()) && !a.config.Enrolment.Outdated() {
		return nil
	}
	response, err := cluster.Renew(ctx, &pb.RenewRequest{})
	if err != nil {
		return err
	}
	if credentials, err = credentials.Renewed(response.Certificate, response.AuthorityCertificate); err != nil {
		return err
	}
	return a.useRenewed(credentials)
}

// Leave tells the controllers and the gossip pool that the node is about to stop.
func (a *Agent) Leave() {
	a.agent.SayGoodbye()
	_ = a.gossip.Leave()
}

// Agent returns the agent that the node runs.
func (a *Agent) Agent() *agent.Agent { return a.agent }

// As serves the node's routes to one caller, for whom whoever serves it vouches.
func (a *Agent) As(caller identity.Identity) http.Handler { return a.gate.As(caller) }
