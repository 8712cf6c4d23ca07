package node

import (
	"context"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const logoutTimeout = 10 * time.Second

// logouts keeps the sessions that have ended in the log, so that every controller refuses them.
type logouts struct{ *Controller }

func (l logouts) Ended(session pki.Session) bool {
	return membership.SessionEnded(l.log.Furthest().GetTrust(), session.ID)
}

// End returns once this controller refuses the session. Its own gate takes the call to the leader.
func (l logouts) End(ctx context.Context, user string, session pki.Session) error {
	ctx, cancel := context.WithTimeout(ctx, logoutTimeout)
	defer cancel()
	client := l.endpoint.Client(identity.Identity{Name: l.name, Role: identity.Controller}, func() []string { return []string{l.address} })
	defer client.CloseIdleConnections()
	_, err := vcschedv1connect.NewMembershipServiceClient(client, mtls.BaseURL).EndSession(ctx, &pb.EndSessionRequest{
		Session: &pb.EndedSession{Id: session.ID, User: user, Expires: timestamppb.New(session.Expires)},
	})
	for changed := l.log.Changed(); err == nil && !l.Ended(session); changed = l.log.Changed() {
		select {
		case <-changed:
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}
