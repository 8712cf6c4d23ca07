package dashboard

import (
	"context"

	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// View is one controller's picture of the cluster.
type View interface {
	Overview() *pb.Overview
	Hosts() []*pb.Host
	VMs() []*pb.VM
}

// History gives the series that the pages draw.
type History interface {
	GetHistory(context.Context, *pb.GetHistoryRequest) (*pb.GetHistoryResponse, error)
}

// Dashboard implements vcschedv1connect.DashboardServiceHandler.
type Dashboard struct {
	History
	controller string
	view       func() View
}

// New returns the dashboard of the named controller.
func New(controller string, view func() View, history History) *Dashboard {
	return &Dashboard{history, controller, view}
}

// GetStatus tells who asks, who answers, and how the cluster looks from here.
func (d *Dashboard) GetStatus(ctx context.Context, _ *pb.GetStatusRequest) (*pb.GetStatusResponse, error) {
	caller := identity.FromContext(ctx)
	return &pb.GetStatusResponse{Controller: d.controller, User: caller.Name, Role: string(caller.Role), Overview: d.view().Overview()}, nil
}

// GetMap returns every host with its VMs.
func (d *Dashboard) GetMap(context.Context, *pb.GetMapRequest) (*pb.GetMapResponse, error) {
	view := d.view()
	return mapOf(view.Hosts(), view.VMs()), nil
}
