package api

import (
	"context"
	"errors"
	"time"

	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// countPatience bounds a count, with its wait for others.
const countPatience = 25 * time.Second

type capacityServer struct {
	server
	// turn lets one count run at a time, so that viewers cannot take the leader's CPU from its rounds.
	turn chan struct{}
}

// NewCapacity returns the part of the API that says how many more VMs fit.
func NewCapacity(config Config) vcschedv1connect.CapacityServiceHandler {
	return capacityServer{server{config}, make(chan struct{}, 1)}
}

func (s capacityServer) GetCapacity(ctx context.Context, request *pb.GetCapacityRequest) (*pb.GetCapacityResponse, error) {
	if err := readText(request, request.Text); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, countPatience)
	defer cancel()
	response, err := s.count(ctx, request)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, refusal.Conflict("the count did not end in %v; 'vcsched snapshot | vcsched capacity -' has no such limit", countPatience)
	}
	return response, err
}

func (s capacityServer) count(ctx context.Context, request *pb.GetCapacityRequest) (*pb.GetCapacityResponse, error) {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	return jobs.Capacity(ctx, v.Picture, request)
}
