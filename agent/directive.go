package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/agent/internal/journal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Direct implements vcschedv1connect.AgentServiceHandler. The caller must have made
// sure that a controller sent the request.
func (a *Agent) Direct(_ context.Context, request *pb.DirectRequest) (*pb.DirectResponse, error) {
	directive := proto.CloneOf(request.GetDirective())
	if err := a.checkContent(directive); err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	a.directing.Lock()
	defer a.directing.Unlock()
	before := a.journal.Read()
	if directive.Incarnation > before.Incarnation {
		// An earlier run got further, so the records were lost and the clock went back.
		a.journal.Note(func(r *journal.Records) { r.Incarnation = directive.Incarnation + 1 })
		a.reportSoon()
	}
	if err := checkAge(directive, before); err != nil {
		return nil, connect.NewError(connect.CodeFailedPrecondition, err)
	}
	if !proto.Equal(directive, before.Directive) {
		if err := a.journal.Commit(func(r *journal.Records) { r.Accept(directive) }); err != nil {
			return nil, connect.NewError(connect.CodeUnavailable, err)
		}
		a.reportSoon()
	}
	if !before.Fresh() || !proto.Equal(directive.Assignment, before.Directive.Assignment) {
		a.share.Assign(directive.Assignment, committedAt(directive, before))
		a.balloon.Wake()
	}
	if a.config.OnTrust != nil && directive.Trust != nil && (!before.Fresh() || !proto.Equal(directive.Trust, before.Directive.Trust)) {
		a.config.OnTrust(directive.Trust)
	}
	return &pb.DirectResponse{Progress: a.progress()}, nil
}

// committedAt is zero for a run's first directive, whose commit may be long past.
func committedAt(d *pb.Directive, before *journal.Records) time.Time {
	if !before.Fresh() || d.CommittedAt == nil {
		return time.Time{}
	}
	return d.CommittedAt.AsTime()
}

func (a *Agent) checkContent(d *pb.Directive) error {
	host := a.config.Host
	switch {
	case d == nil:
		return errors.New("the request has no directive")
	case d.ClusterId != a.config.ClusterID:
		return fmt.Errorf("the directive is of cluster %q, and this agent is in %q", d.ClusterId, a.config.ClusterID)
	case d.Host != host:
		return fmt.Errorf("the directive is for host %q, and this is %q", d.Host, host)
	}
	for _, m := range d.Migrations {
		if m.GetVmUuid() == "" || (m.GetSource() == host) == (m.GetTarget() == host) {
			return fmt.Errorf("migration %d does not move a guest between %q and another host", m.GetId(), host)
		}
	}
	for _, o := range d.Orders {
		if o.GetVmUuid() == "" || o.GetHost() != host {
			return fmt.Errorf("order %d is not for a guest of %q", o.GetId(), host)
		}
	}
	return nil
}

func checkAge(d *pb.Directive, r *journal.Records) error {
	if d.Incarnation != r.Incarnation {
		return fmt.Errorf("the directive is for incarnation %d of the agent, and this is %d", d.Incarnation, r.Incarnation)
	}
	last := r.Directive
	if cmp.Or(cmp.Compare(d.Term, last.GetTerm()), cmp.Compare(d.Revision, last.GetRevision())) < 0 {
		return fmt.Errorf("the directive is of term %d, revision %d, and the agent has seen term %d, revision %d",
			d.Term, d.Revision, last.GetTerm(), last.GetRevision())
	}
	return nil
}
