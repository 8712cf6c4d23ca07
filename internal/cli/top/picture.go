// Package top shows a cluster live in a terminal.
//
// It fetches a Picture from a Source at intervals, and draws it as a summary above sections
// of rows, which are laid out to fit the window.
package top

import (
	"context"
	"encoding/json"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const (
	fetchDeadline = 10 * time.Second
	// mostRows is how many VMs and events can be scrolled through.
	mostRows = 200
)

// Source is a controller to ask.
type Source struct {
	Cluster   vcschedv1connect.ClusterServiceClient
	Dashboard vcschedv1connect.DashboardServiceClient
}

// Picture is the cluster at one time.
type Picture struct {
	time     time.Time
	overview *pb.Overview
	hosts    []*pb.Host
	// Lowest yield first.
	vms    []*pb.VM
	jobs   []*pb.Job
	events []*pb.Event
	// The minimum yield's history.
	trend []float32
}

// Fetch asks for a picture.
func (s Source) Fetch(ctx context.Context) (*Picture, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchDeadline)
	defer cancel()
	overview, err := s.Cluster.GetOverview(ctx, &pb.GetOverviewRequest{})
	if err != nil {
		return nil, err
	}
	p := &Picture{time: time.Now(), overview: overview.GetOverview()}
	var group errgroup.Group
	group.Go(func() error {
		answer, err := s.Cluster.ListHosts(ctx, &pb.ListHostsRequest{})
		p.hosts = answer.GetHosts()
		return err
	})
	group.Go(func() error {
		answer, err := s.Cluster.ListVMs(ctx, &pb.ListVMsRequest{ByYield: true, Limit: mostRows})
		p.vms = answer.GetVms()
		return err
	})
	group.Go(func() error {
		answer, err := s.Cluster.ListJobs(ctx, &pb.ListJobsRequest{})
		p.jobs = answer.GetJobs()
		return err
	})
	group.Go(func() error {
		answer, err := s.Cluster.ListEvents(ctx, &pb.ListEventsRequest{Limit: mostRows})
		p.events = answer.GetEvents()
		return err
	})
	group.Go(func() error {
		answer, err := s.Dashboard.GetHistory(ctx, &pb.GetHistoryRequest{})
		for _, series := range answer.GetSeries() {
			if series.GetName() == "min_yield" {
				p.trend = series.GetValues()
			}
		}
		return err
	})
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return p, nil
}

// MarshalJSON writes the API's messages with the schema's own field names.
func (p *Picture) MarshalJSON() ([]byte, error) {
	return json.Marshal(map[string]any{
		"overview": message{p.overview}, "hosts": messages(p.hosts), "vms": messages(p.vms),
		"jobs": messages(p.jobs), "events": messages(p.events),
	})
}

type message struct{ proto.Message }

func (m message) MarshalJSON() ([]byte, error) {
	return protojson.MarshalOptions{UseProtoNames: true, EmitDefaultValues: true}.Marshal(m.Message)
}

func messages[M proto.Message](list []M) []message {
	wrapped := make([]message, len(list))
	for i, m := range list {
		wrapped[i] = message{m}
	}
	return wrapped
}
