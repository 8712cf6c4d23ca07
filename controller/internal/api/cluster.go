package api

import (
	"context"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/format/problemfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// maxEventWait keeps a waiting call within the listeners' timeouts.
const maxEventWait = 20 * time.Second

func (s server) GetOverview(ctx context.Context, _ *pb.GetOverviewRequest) (*pb.GetOverviewResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	return &pb.GetOverviewResponse{Overview: v.Overview()}, nil
}

func (s server) GetSnapshot(ctx context.Context, _ *pb.GetSnapshotRequest) (*pb.GetSnapshotResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	problem := model.Snapshot(v.Picture)
	if len(problem.Hosts) == 0 {
		return nil, refusal.Conflict("no host has reported yet")
	}
	var text strings.Builder
	err = problemfile.WriteJSON(&text, problem)
	return answer(&pb.GetSnapshotResponse{Problem: text.String()}, err)
}

func (s server) Explain(ctx context.Context, request *pb.ExplainRequest) (*pb.ExplainResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	if request.Vm == "" {
		return &pb.ExplainResponse{Lines: v.ExplainRound()}, nil
	}
	vm, err := v.FindListed(request.Vm)
	host, noHost := v.FindHost(request.Vm)
	switch job := v.State.Jobs[request.Vm]; {
	case err == nil:
		return &pb.ExplainResponse{Lines: v.ExplainVM(vm)}, nil
	case noHost == nil:
		return &pb.ExplainResponse{Lines: v.ExplainHost(host)}, nil
	case job != nil:
		return &pb.ExplainResponse{Lines: v.ExplainJob(job)}, nil
	case connect.CodeOf(err) == connect.CodeNotFound:
		return nil, refusal.NotFound("no VM is named %.100q, nor any host or job; 'vcsched vm list' shows the VMs", request.Vm)
	}
	return nil, err
}

func (s server) ListEvents(ctx context.Context, request *pb.ListEventsRequest) (*pb.ListEventsResponse, error) {
	if _, err := s.lead(ctx); err != nil {
		return nil, err
	}
	timeout := time.After(min(request.Wait.AsDuration(), maxEventWait))
	for {
		changed := s.Log.Changed()
		if events := selectEvents(s.Log.State().Events, request); len(events) > 0 {
			return &pb.ListEventsResponse{Events: events}, nil
		}
		select {
		case <-changed:
		case <-timeout:
			return &pb.ListEventsResponse{}, nil
		case <-ctx.Done():
			// Either the caller has gone, or this controller is stopping and another can answer.
			return nil, coded(consensus.ErrNotLeader)
		}
	}
}

func selectEvents(all []*pb.Event, request *pb.ListEventsRequest) []*pb.Event {
	var events []*pb.Event
	for _, event := range all {
		if event.Id > request.GetAfter() && (request.Subject == "" || event.Subject == request.Subject || slices.Contains(event.Hosts, request.Subject)) {
			events = append(events, event)
		}
	}
	switch limit := int(request.Limit); {
	case limit == 0 || limit >= len(events):
		return events
	case request.After == nil:
		return events[len(events)-limit:]
	default:
		return events[:limit]
	}
}
