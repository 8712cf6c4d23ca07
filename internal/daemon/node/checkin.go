package node

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/time/rate"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/gate"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const (
	checkInEvery   = time.Minute
	checkInTimeout = 20 * time.Second
	firstRetry     = 50 * time.Millisecond
	slowestRetry   = 5 * time.Second
	// quietStart is how long a node fails to check in before that is worth a warning.
	quietStart = 5 * time.Second
)

// ErrRemoved ends a node that has been removed from its cluster.
var ErrRemoved = errors.New("this node was removed from the cluster: to bring it back, run 'vcsched join --force' with a new token")

// contact is how one kind of node checks in.
type contact struct {
	controllers func() []string
	// renew replaces the certificate if that is due.
	renew func(context.Context, vcschedv1connect.MembershipServiceClient) error
	// stranded is true while the node has reason to check in sooner.
	stranded func() bool
	// mark is how far the node knows the cluster to have come, and answered takes the leader's word on it.
	mark     func() *pb.Mark
	answered func(*pb.CheckInResponse) error
}

// keepInTouch checks in with the cluster, which catches the node up on whatever it
// missed while it was away. It returns why the node must stop, or nil when ctx ends.
func (m *member) keepInTouch(ctx context.Context, contact contact) error {
	complain := rate.Sometimes{Interval: checkInEvery}
	retry, lastGood := firstRetry, time.Now()
	for {
		response, err := m.checkIn(ctx, contact)
		if response != nil {
			if err := contact.answered(response); err != nil {
				return err
			}
		}
		if refusal, ok := errors.AsType[*connect.Error](err); ok && refusal.Meta().Get(gate.RevokedHeader) != "" {
			return ErrRemoved
		}
		if err != nil && ctx.Err() == nil && time.Since(lastGood) > quietStart {
			complain.Do(func() { m.logger.Warn("cannot check in with the cluster", "error", err) })
		}
		if err == nil && contact.stranded() {
			_ = m.gossip.Join(gossipSeeds(m.config.Enrolment.Trust())...)
		}
		if urgent := func() bool { return contact.stranded() || m.config.Enrolment.Outdated() }; err == nil && !urgent() {
			for due := time.Now().Add(jitter(checkInEvery)); time.Now().Before(due) && !urgent(); {
				if !wait.Sleep(ctx, time.Second) {
					return nil
				}
			}
			retry, lastGood = firstRetry, time.Now()
		}
		if !wait.Sleep(ctx, jitter(retry)) {
			return nil
		}
		retry = min(retry*3/2, slowestRetry)
	}
}

func (m *member) checkIn(ctx context.Context, contact contact) (*pb.CheckInResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, checkInTimeout)
	defer cancel()
	// One controller that is cut off from the rest must not be the only one ever asked.
	client := m.endpoint.Client(identity.Identity{Role: identity.Controller}, func() []string {
		addresses := contact.controllers()
		rand.Shuffle(len(addresses), func(i, j int) { addresses[i], addresses[j] = addresses[j], addresses[i] })
		return addresses
	})
	defer client.CloseIdleConnections()
	cluster := vcschedv1connect.NewMembershipServiceClient(client, mtls.BaseURL)
	renewErr := contact.renew(ctx, cluster)
	if renewErr != nil {
		renewErr = fmt.Errorf("renew the certificate: %w", renewErr)
	}
	response, err := cluster.CheckIn(ctx, &pb.CheckInRequest{Address: m.address, GossipAddress: m.gossip.Address(), Standing: m.config.Enrolment.Standing(), Mark: contact.mark()})
	m.adopt(response.GetTrust())
	return response, errors.Join(err, renewErr)
}

func jitter(d time.Duration) time.Duration { return d/2 + rand.N(d) }
