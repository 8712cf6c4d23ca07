package membership

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/hashicorp/raft"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Recover makes a stopped controller the only one, after quorum is lost for good. It revokes
// the others, so that they cannot come back as a second cluster, and returns their names.
func Recover(ctx context.Context, storage *consensus.Storage, survivor *Enrolment) (lost []string, err error) {
	self := consensus.Member{Name: survivor.Credentials().Name, Address: survivor.Address}
	if err := consensus.Recover(storage, []consensus.Member{self}); err != nil {
		return nil, err
	}
	_, transport := raft.NewInmemTransport(raft.ServerAddress(self.Address))
	log, err := consensus.Open(consensus.Config{
		Name: self.Name, Storage: storage, Transport: transport, Logger: slog.New(slog.DiscardHandler), ElectionTimeout: 50 * time.Millisecond,
	})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	ctx, done := context.WithTimeout(ctx, time.Minute)
	defer done()
	err = errors.New("the recovered log elected no leader")
	log.Lead(ctx, func(ctx context.Context, _ uint64) {
		defer done()
		err = log.Update(ctx, func(edit *consensus.Edit) error {
			return revise(edit.State, func(trust *pb.Trust) error {
				if trust.Controllers[self.Name] == nil {
					return fmt.Errorf("controller %q is not in its own log: recover on another", self.Name)
				}
				for _, member := range byName(trust.Controllers) {
					if member.Name != self.Name {
						revoke(trust, identity.Controller, member.Name)
						lost = append(lost, member.Name)
					}
				}
				edit.Record("vcsched", "cluster.recover", self.Name, "went on without "+strings.Join(lost, ", "))
				return nil
			})
		})
	})
	if err == nil {
		_, err = survivor.Learn(ForHosts(log.State().Trust))
	}
	return lost, err
}
