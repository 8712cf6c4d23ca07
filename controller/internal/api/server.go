// Package api answers the cluster's API on the leader.
//
// Every call first has a quorum confirm the leader. A read then answers from a view, and a
// write makes one decision through an editor, in the caller's name. The gate has checked
// the caller's role; only what depends on a request's content is checked here.
package api

import (
	"context"
	"errors"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/view"
	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// Leader is the term of leadership that the API works in.
type Leader interface {
	Picture() *picture.Picture
	Findings() view.Findings
	Update(ctx context.Context, decide func(*edit.Editor) error) error
	Advice(id string) *pb.Round
	Wake()
}

// Config is what the API needs of its controller.
type Config struct {
	Log     *consensus.Log
	Reports *picture.Reports
	// Leader returns nil on a follower.
	Leader        func() Leader
	OnHostRemoved func(change *consensus.Edit, host string)
}

type server struct{ Config }

// New returns the API.
func New(config Config) vcschedv1connect.ClusterServiceHandler { return server{config} }

// lead returns the leader once a quorum has confirmed it, which makes every answer linearizable.
func (s server) lead(ctx context.Context) (Leader, error) {
	err := s.Log.Verify(ctx)
	leader := s.Leader()
	if err == nil && leader == nil {
		err = consensus.ErrNotLeader
	}
	return leader, coded(err)
}

func (s server) read(ctx context.Context) (view.View, error) {
	leader, err := s.lead(ctx)
	if err != nil {
		return view.View{}, err
	}
	return view.View{Picture: leader.Picture(), Findings: leader.Findings(), Log: s.Log}, nil
}

// write commits a decision in the caller's name.
func (s server) write(ctx context.Context, decide func(*edit.Editor) error) error {
	leader, err := s.lead(ctx)
	if err != nil {
		return err
	}
	err = leader.Update(ctx, func(e *edit.Editor) error {
		e.Actor = identity.FromContext(ctx).Name
		return decide(e)
	})
	if err == nil {
		leader.Wake()
	}
	return coded(err)
}

// show views what an editor has made.
func show(e *edit.Editor) view.View { return view.View{Picture: e.Picture()} }

// coded keeps CodeUnavailable for calls that did nothing, so that they can be tried again.
func coded(err error) error {
	switch {
	case errors.Is(err, consensus.ErrNotLeader):
		return connect.NewError(connect.CodeUnavailable, err)
	case errors.Is(err, consensus.ErrUncertain):
		return connect.NewError(connect.CodeAborted, err)
	}
	return err
}

// answer drops the response of a call that failed.
func answer[T any](response *T, err error) (*T, error) {
	if err != nil {
		return nil, err
	}
	return response, nil
}

func isAdministrator(ctx context.Context) bool {
	return identity.FromContext(ctx).Role == identity.Administrator
}
