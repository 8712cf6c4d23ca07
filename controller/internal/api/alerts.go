package api

import (
	"context"
	"sync"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/alert"
	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func (s server) ListAlerts(ctx context.Context, _ *pb.ListAlertsRequest) (*pb.ListAlertsResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	return &pb.ListAlertsResponse{Alerts: v.Alerts()}, nil
}

func (s server) TestAlerts(ctx context.Context, _ *pb.TestAlertsRequest) (*pb.TestAlertsResponse, error) {
	if _, err := s.lead(ctx); err != nil {
		return nil, err
	}
	leader, _ := s.Log.Leader()
	if len(s.AlertRoutes) == 0 {
		return nil, refusal.Conflict("%s leads, and sends alerts nowhere: set alertmanager, alert_webhook or alert_command in each controller's configuration file, and restart it", leader.Name)
	}
	trial := alert.Kind{Name: "Test", Severity: alert.Warning}.About(leader.Name, "%s ran 'vcsched alert test'; nothing is wrong", identity.FromContext(ctx).Name)
	notice := &pb.Notice{Alert: trial, StartedAt: timestamppb.Now()}
	response := &pb.TestAlertsResponse{Controller: leader.Name}
	var trials sync.WaitGroup
	for _, route := range s.AlertRoutes {
		result := &pb.RouteTrial{Route: route.Name()}
		response.Trials = append(response.Trials, result)
		trials.Go(func() { result.Error = trouble.Line(route.Try(ctx, s.Log.State().ClusterId, notice)) })
	}
	trials.Wait()
	return response, nil
}
