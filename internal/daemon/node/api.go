package node

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/format/policyfile"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/wire/gate"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// apiRoutes are those that the leader answers.
func (c *Controller) apiRoutes() []gate.Route {
	controllers := newPeers(c.endpoint, identity.Controller)
	forwarder := &gate.Forwarder{Self: c.name, Log: c.log, WhyLeaderless: c.whyLeaderless, Client: func(leader consensus.Member) *http.Client {
		return controllers.client(leader.Name, leader.Address)
	}}
	scheduling := func(file protoreflect.FileDescriptor, handler handlerMaker) []gate.Route {
		service := gate.Service{
			Descriptor: file.Services().Get(0),
			Handler: func(options ...connect.HandlerOption) (string, http.Handler) {
				return handler(append(options, connect.WithInterceptors(connect.UnaryInterceptorFunc(c.onceFormed)))...)
			},
			Method: clusterMethod, Forwarder: forwarder,
		}
		return service.Routes()
	}
	members := gate.Service{
		Descriptor: pb.File_vcsched_v1_membership_proto.Services().ByName("MembershipService"),
		Handler:    serving[vcschedv1connect.MembershipServiceHandler](vcschedv1connect.NewMembershipServiceHandler, c.membership),
		Method:     membership.Method, Forwarder: forwarder,
	}
	return slices.Concat(
		scheduling(pb.File_vcsched_v1_api_proto, serving(vcschedv1connect.NewClusterServiceHandler, c.controller.API())),
		scheduling(pb.File_vcsched_v1_maintenance_proto, serving(vcschedv1connect.NewMaintenanceServiceHandler, c.controller.MaintenanceAPI())),
		scheduling(pb.File_vcsched_v1_power_proto, serving(vcschedv1connect.NewPowerServiceHandler, c.controller.PowerAPI())),
		scheduling(pb.File_vcsched_v1_capacity_proto, serving(vcschedv1connect.NewCapacityServiceHandler, c.controller.CapacityAPI())),
		members.Routes(),
	)
}

type handlerMaker = func(...connect.HandlerOption) (string, http.Handler)

// serving binds a generated constructor to a service.
func serving[S any](construct func(S, ...connect.HandlerOption) (string, http.Handler), service S) handlerMaker {
	return func(options ...connect.HandlerOption) (string, http.Handler) { return construct(service, options...) }
}

// whyLeaderless names the controllers that do not answer this one, and the way back. It returns nil if all do.
func (c *Controller) whyLeaderless(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	members := c.log.Members()
	missing := make([]string, len(members))
	var probes sync.WaitGroup
	for i, member := range members {
		probes.Go(func() {
			if member.Name != c.name && c.endpoint.Probe(ctx, member.Address, identity.Identity{Name: member.Name, Role: identity.Controller}) != nil {
				missing[i] = member.Name + " at " + member.Address
			}
		})
	}
	probes.Wait()
	missing = slices.DeleteFunc(missing, func(name string) bool { return name == "" })
	if len(missing) == 0 {
		return nil
	}
	if c.log.Abstains() {
		return fmt.Errorf("no controller leads: %s started from a copy of its data directory, so it votes only once it has heard from %s. Guests keep running. "+
			"Start those controllers, or if they are lost for good, stop the rest and run 'vcsched cluster recover' on the one with the newest data", c.name, strings.Join(missing, " and "))
	}
	return fmt.Errorf("no controller leads: that takes %d of the %d, and %s cannot reach %s. Guests keep running. "+
		"Start those controllers, or if they are lost for good, stop %[3]s and run 'vcsched cluster recover' there",
		len(members)/2+1, len(members), c.name, strings.Join(missing, " or "))
}

func clusterMethod(name string) gate.Method {
	switch {
	case strings.HasPrefix(name, "Get"), strings.HasPrefix(name, "List"), name == "Explain":
		return gate.Method{Access: gate.Viewers, Repeatable: true}
	case name == "SubmitJob", name == "ScaleJob", name == "StopJob":
		return gate.Method{Access: gate.Submitters}
	case name == "ApplyPolicy":
		// The file's text is escaped in JSON, and the configs that it names come with it.
		return gate.Method{Access: gate.Administrators, MaxBody: 4 * policyfile.MaxBytes, Repeatable: true}
	}
	return gate.Method{Access: gate.Administrators}
}

func (c *Controller) onceFormed(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		if trust := c.log.State().GetTrust(); !trust.GetFormed() {
			return nil, connect.NewError(connect.CodeFailedPrecondition, fmt.Errorf(
				"the cluster has %d of the %d controllers that it expects, and waits for the rest: join them, or run 'vcsched cluster expect 1'",
				len(c.log.Members()), trust.GetExpectedControllers()))
		}
		return next(ctx, request)
	}
}
