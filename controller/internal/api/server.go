// Package api answers the cluster's API on the leader.
//
// Every call first has a quorum confirm the leader. A read then answers from a view, and a
// write makes one decision through an editor, in the caller's name. The gate has checked
// the caller's role; only what depends on a request's content is checked here.
package api

import (
	"cmp"
	"context"
	"errors"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/view"
	"github.com/vcsched/vcsched/internal/alert"
	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
	"github.com/vcsched/vcsched/sched"
)

// Leader is the term of leadership that the API works in.
type Leader interface {
	Picture() *picture.Picture
	Findings() view.Findings
	Update(ctx context.Context, decide func(*edit.Editor) error) error
	Admit(ctx context.Context, plan edit.Plan) error
	Advice(id string) *pb.Round
	Wake()
}

// Config is what the API needs of its controller.
type Config struct {
	Log     *consensus.Log
	Reports *picture.Reports
	// Leader returns nil on a follower.
	Leader func() Leader
	// HasMaintenanceCommand means that a cycle need not wait for an operator.
	HasMaintenanceCommand bool
	Plant                 hosts.Plant
	// Algorithms are those that the setting algorithm may name, beside the built-in ones.
	Algorithms    sched.Placers
	AlertRoutes   []alert.Route
	OnHostRemoved func(change *consensus.Edit, host string)
}

type server struct{ Config }

// New returns the API.
func New(config Config) vcschedv1connect.ClusterServiceHandler { return server{config} }

// NewMaintenance returns the part of the API that describes hosts and services them.
func NewMaintenance(config Config) vcschedv1connect.MaintenanceServiceHandler { return server{config} }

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

// admit is write for a decision that starts tasks, which is planned outside the log's lock.
func (s server) admit(ctx context.Context, plan edit.Plan) error {
	leader, err := s.lead(ctx)
	if err != nil {
		return err
	}
	err = leader.Admit(ctx, func(p *picture.Picture) (func(*edit.Editor) error, error) {
		commit, err := plan(p)
		return func(e *edit.Editor) error {
			e.Actor = identity.FromContext(ctx).Name
			return commit(e)
		}, err
	})
	if errors.Is(err, edit.ErrOutdated) {
		return refusal.Conflict("%w; try again", err)
	} else if err == nil {
		leader.Wake()
	}
	return coded(err)
}

// errDryRun discards an edit that has gone well.
var errDryRun = errors.New("dry run")

// draft pictures the cluster as a decision would leave it, and commits nothing.
func (s server) draft(ctx context.Context, decide func(*edit.Editor) error) (*picture.Picture, error) {
	var p *picture.Picture
	err := s.write(ctx, func(e *edit.Editor) error {
		err := decide(e)
		p = e.Picture()
		return cmp.Or(err, errDryRun)
	})
	if errors.Is(err, errDryRun) {
		return p, nil
	}
	return nil, err
}

// writeRule is command for a new rule or pin of some VMs. It first has the planner see, outside
// the log's lock, that their rules can then be met.
func (s server) writeRule(ctx context.Context, vms []string, warnings *[]string, decide func(*edit.Editor) error) error {
	p, err := s.draft(ctx, decide)
	if err != nil {
		return err
	}
	uuids := make([]string, len(vms))
	for i, name := range vms {
		vm, err := p.FindListed(name)
		if err != nil {
			return err
		}
		uuids[i] = vm.UUID
	}
	if err := model.CheckMeetable(ctx, p, uuids); err != nil {
		return err
	}
	return s.command(ctx, warnings, decide)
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
