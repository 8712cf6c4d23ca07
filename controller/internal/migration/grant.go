package migration

import (
	"cmp"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file keeps the budget. A move is granted its bytes as it starts, and gives back what it has not used as soon as its stream is over.

// inFlight is the most that a source can have counted and its target not: the buffers of two sockets.
const inFlight = 32 * units.MiB

// grant returns the allowance of a move that is about to start with the rest of its convoy, which is 0 for no limit.
// It reports false if the budget could not carry them.
func (s step) grant(convoy []*pb.Move, underWay bool) (allowance int64, granted bool) {
	free := s.p.Grantable()
	if free < 0 || s.m.IgnoreBudget {
		return 0, true
	}
	need := Need(s.p, convoy)
	if underWay { // to stay behind would split its group
		need = Cost(s.p, convoy[:1])
	}
	// A slow move must not hold the whole budget, and one that dirties much must not be cut while there is plenty.
	return min(free, picture.MostBytes(s.m.Footprint), max(free/2, 2*need)), free >= need
}

// charge counts a move at its real bytes once it can send no more, though it may be long before both ends say what they hold.
func (s step) charge() step {
	source, target := s.account(s.m.Source), s.account(s.m.Target)
	lostCount := cmp.Or(s.m.Allowance, s.m.Estimate)
	var bytes int64
	switch {
	case s.m.ChargedSince != nil:
		return s
	case source.GetClosed() && source != fenced:
		bytes = source.Bytes
	case target.GetClosed() && target != fenced && source == nil:
		// The source is silent, and has nobody to send to.
		bytes = min(max(s.p.Crossed(s.m), target.Bytes+inFlight), max(lostCount, target.Bytes))
	case s.m.Phase == pb.Phase_PHASE_UNKNOWN && source == nil && s.age() > s.deadline():
		// Neither end can be heard, and by now the source has cut the stream by itself.
		bytes = lostCount
	default:
		return s
	}
	charged := s.enter(s.m.Phase, s.m.Error)
	charged.Bytes, charged.ChargedSince = bytes, durationpb.New(s.e.Now)
	if source.GetError() != "" && s.m.Phase == pb.Phase_PHASE_COPYING && s.age() >= s.deadline() {
		charged.CopyTime = durationpb.New(s.age()) // so that the link is known to be too slow
	}
	s.m = charged
	return s
}
