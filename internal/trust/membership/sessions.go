package membership

import (
	"bytes"
	"context"
	"slices"
	"time"

	"connectrpc.com/connect"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// maxEndedSessions bounds what one user can make the log hold.
	maxEndedSessions = 256
	// clockMargin keeps an ended session on record for a controller whose clock is behind.
	clockMargin = 24 * time.Hour
)

// SessionEnded reports whether the holder of a session has logged out.
func SessionEnded(trust *pb.Trust, id []byte) bool {
	return slices.ContainsFunc(trust.GetEndedSessions(), func(session *pb.EndedSession) bool { return bytes.Equal(session.Id, id) })
}

// EndSession implements the RPC.
func (s *Service) EndSession(ctx context.Context, request *pb.EndSessionRequest) (*pb.EndSessionResponse, error) {
	ending := request.Session
	if len(ending.GetId()) == 0 {
		return nil, failure(connect.CodeInvalidArgument, "the request names no session")
	}
	return &pb.EndSessionResponse{}, s.update(ctx, &event{}, func(trust *pb.Trust) error {
		if SessionEnded(trust, ending.Id) {
			return nil
		}
		trust.EndedSessions = slices.DeleteFunc(trust.EndedSessions, func(session *pb.EndedSession) bool { return time.Since(session.Expires.AsTime()) > clockMargin })
		own := 0
		for _, session := range trust.EndedSessions {
			if session.User == ending.User {
				own++
			}
		}
		if own >= maxEndedSessions {
			return failure(connect.CodeResourceExhausted, "%s has logged out of %d links that have not expired: removing the user ends them all", ending.User, own)
		}
		trust.EndedSessions = append(trust.EndedSessions, ending)
		return nil
	})
}
