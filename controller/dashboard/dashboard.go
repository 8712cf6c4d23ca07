package dashboard

import (
	"context"
	"errors"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const sampleInterval = 2 * time.Second

// View is one controller's picture of the cluster.
type View interface {
	Overview() *pb.Overview
	Hosts() []*pb.Host
	VMs() []*pb.VM
}

// Dashboard implements vcschedv1connect.DashboardServiceHandler.
type Dashboard struct {
	controller string
	view       func() View
	started    time.Time

	mu      sync.RWMutex
	history *history
}

// New returns the dashboard of the named controller. It has no history until Run.
func New(controller string, view func() View) *Dashboard {
	return &Dashboard{controller: controller, view: view, started: time.Now(), history: newHistory()}
}

// Run samples the cluster until ctx ends.
func (d *Dashboard) Run(ctx context.Context) {
	ticker := time.NewTicker(sampleInterval)
	defer ticker.Stop()
	for {
		d.sample()
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func (d *Dashboard) sample() {
	now, view := time.Since(d.started), d.view()
	overview, hosts, vms := view.Overview(), view.Hosts(), view.VMs()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.history.record(now, overview, hosts, vms)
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

// GetHistory returns the recent past of one subject; for an unknown one, no series.
func (d *Dashboard) GetHistory(_ context.Context, request *pb.GetHistoryRequest) (*pb.GetHistoryResponse, error) {
	span := request.GetSpan().AsDuration()
	if span < 0 || span > spans[len(spans)-1] {
		return nil, connect.NewError(connect.CodeInvalidArgument, errors.New("span: history covers from 0s to 86400s"))
	}
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.history.read(request, span), nil
}
