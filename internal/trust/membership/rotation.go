package membership

import (
	"context"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// How long a stage of a rotation lasts. A host that misses it catches up when it checks in.
const (
	// stageAtLeast lets the other controllers apply the stage.
	stageAtLeast = 500 * time.Millisecond
	// stageForSilent waits for hosts that have not reported lately.
	stageForSilent = 10 * time.Second
	// stageForSlow waits for hosts that report and have not got the keys.
	stageForSlow = 2 * time.Minute
)

func beginRotation(trust *pb.Trust) {
	if trust.Rotation == pb.Rotation_ROTATION_SPREADING {
		// Nobody sends with that key yet, and a node that is now removed may have it.
		trust.GossipKeys = trust.GossipKeys[:len(trust.GossipKeys)-1]
	}
	trust.GossipKeys = append(trust.GossipKeys, pki.Random(gossipKeySize))
	trust.Rotation = pb.Rotation_ROTATION_SPREADING
}

func advanceRotation(trust *pb.Trust) {
	keys := trust.GossipKeys
	if last := len(keys) - 1; trust.Rotation == pb.Rotation_ROTATION_SPREADING {
		trust.GossipKeys, trust.Rotation = slices.Concat(keys[last:], keys[:last]), pb.Rotation_ROTATION_SWITCHING
	} else {
		trust.GossipKeys, trust.Rotation = keys[:1], pb.Rotation_ROTATION_UNSPECIFIED
	}
}

// RotateGossipKey implements the RPC.
func (s *Service) RotateGossipKey(ctx context.Context, _ *pb.RotateGossipKeyRequest) (*pb.RotateGossipKeyResponse, error) {
	return &pb.RotateGossipKeyResponse{}, s.update(ctx, &event{"cluster.rotate", "", "began to change the gossip key"}, func(trust *pb.Trust) error {
		beginRotation(trust)
		return nil
	})
}

// rotateKeys carries rotations through, until ctx ends.
func (s *Service) rotateKeys(ctx context.Context) {
	var version uint64
	var since time.Time
	for ctx.Err() == nil {
		changed := s.Log.Changed()
		var poll <-chan time.Time
		if trust := s.Log.State().GetTrust(); trust.GetRotation() != pb.Rotation_ROTATION_UNSPECIFIED {
			if trust.Version != version {
				version, since = trust.Version, time.Now()
			}
			if time.Since(since) >= s.stageLength(trust) {
				s.advance(ctx, version)
			}
			poll = time.After(stageAtLeast / 2)
		}
		select {
		case <-changed:
		case <-poll:
		case <-ctx.Done():
		}
	}
}

func (s *Service) stageLength(trust *pb.Trust) time.Duration {
	length := stageAtLeast
	for host := range trust.Agents {
		if last := s.Reports.last(host); last.trustVersion < trust.Version {
			if last.recent() {
				return stageForSlow
			}
			length = stageForSilent
		}
	}
	return length
}

func (s *Service) advance(ctx context.Context, version uint64) {
	record := &event{}
	err := s.update(ctx, record, func(trust *pb.Trust) error {
		if trust.Version == version {
			advanceRotation(trust)
			if trust.Rotation == pb.Rotation_ROTATION_UNSPECIFIED {
				*record = event{"cluster.rotate", "", "the gossip key has changed"}
			}
		}
		return nil
	})
	if err != nil && ctx.Err() == nil {
		s.Logger.Warn("cannot advance the change of the gossip key", "error", err)
	}
}
