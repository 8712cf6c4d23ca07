package history

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const (
	// The first copy waits for the cluster to be known. The others come often enough for a gap
	// to be filled before coarser steps are made of it.
	firstCopy, copyInterval = 5 * time.Second, 2 * time.Minute
	callPatience            = time.Minute
	// idsPerCall keeps a request within the API's limit.
	idsPerCall = 50_000
)

type peer = vcschedv1connect.HistoryCopyServiceClient

func (h *History) keepCopying(ctx context.Context) {
	for pause := firstCopy; h.Peers != nil && wait.Sleep(ctx, pause); pause = copyInterval {
		for _, other := range h.Peers() {
			// A controller that is away is nothing to report here, and is asked again.
			if err := h.copyFrom(ctx, other); err != nil {
				h.Logger.Debug("cannot copy history", "error", err)
			}
		}
	}
}

// copyFrom takes the frames in which another controller has seen more. The first tier's are gone too soon to be worth it.
func (h *History) copyFrom(ctx context.Context, other peer) error {
	// asked has the ids that need no asking about: most are known, and those of hosts and jobs have no subject.
	asked := map[uint64]bool{}
	for tier := 1; tier < len(tiers); tier++ {
		theirs, err := call(ctx, other.ListFrames, &pb.ListFramesRequest{Tier: uint32(tier)})
		if err != nil || theirs.Format != format || len(theirs.Rows) != len(theirs.Times) || len(theirs.Seen) != len(theirs.Times) {
			return cmp.Or(err, errors.New("its history is in another format"))
		}
		var ours []entry
		if err := h.view(func(s session) { ours = s.entries(tier) }); err != nil {
			return err
		}
		for _, time := range h.wanted(tier, ours, theirs) {
			if err := h.copyFrame(ctx, other, tier, time, asked); err != nil {
				return err
			}
		}
	}
	return nil
}

// wanted lists their frames that are fuller than ours and would not be trimmed at once, the oldest first.
func (h *History) wanted(tier int, ours []entry, theirs *pb.ListFramesResponse) (times []int64) {
	// Two controllers sample at different moments, so their frames differ a little where neither has missed anything.
	margin := 1.01 + 10/float32(tiers[tier].step)
	best, better := map[int64]entry{}, map[int64]bool{}
	for _, e := range ours {
		best[e.time] = e
	}
	for n, time := range theirs.Times {
		if time == floor(tier, time) && theirs.Seen[n] > margin*best[time].seen {
			best[time], better[time] = entry{time, int(theirs.Rows[n]), theirs.Seen[n]}, true
		}
	}
	all := slices.SortedFunc(maps.Values(best), func(a, b entry) int { return cmp.Compare(a.time, b.time) })
	for _, e := range all[surplus(tier, all, h.bounds.tierRows):] {
		if better[e.time] {
			times = append(times, e.time)
		}
	}
	return times
}

func (h *History) copyFrame(ctx context.Context, other peer, tier int, time int64, asked map[uint64]bool) error {
	theirs, err := call(ctx, other.GetFrame, &pb.GetFrameRequest{Tier: uint32(tier), Time: time})
	if err != nil || len(theirs.Rows) == 0 {
		return err
	}
	f, subjects := frame(nil).decode(theirs.Rows), map[uint64]*pb.HistorySubject{}
	var unknown []uint64
	err = h.view(func(s session) {
		for _, r := range f {
			if !asked[r.id] && s.subject(r.id) == nil {
				unknown = append(unknown, r.id)
			}
			asked[r.id] = true
		}
	})
	if err != nil {
		return err
	}
	for ids := range slices.Chunk(unknown, idsPerCall) {
		found, err := call(ctx, other.GetSubjects, &pb.GetSubjectsRequest{Ids: ids})
		if err != nil {
			return err
		}
		maps.Copy(subjects, found.Subjects)
	}
	return h.update(func(s session) error {
		return errors.Join(s.put(tier, step{time, f}), s.putSubjects(subjects), s.putMoves(theirs.Moves))
	})
}

func call[Request, Response any](ctx context.Context, method func(context.Context, Request) (Response, error), request Request) (Response, error) {
	ctx, cancel := context.WithTimeout(ctx, callPatience)
	defer cancel()
	return method(ctx, request)
}

func checkTier(tier uint32) error {
	return refusal.CheckRange("tier", float64(tier), 0, float64(len(tiers)-1))
}

// ListFrames describes the stored frames of a tier.
func (h *History) ListFrames(_ context.Context, request *pb.ListFramesRequest) (*pb.ListFramesResponse, error) {
	if err := checkTier(request.Tier); err != nil {
		return nil, err
	}
	response := &pb.ListFramesResponse{Format: format}
	return response, h.view(func(s session) {
		for _, e := range s.entries(int(request.Tier)) {
			response.Times, response.Rows, response.Seen = append(response.Times, e.time), append(response.Rows, uint32(e.rows)), append(response.Seen, e.seen)
		}
	})
}

// GetFrame returns a stored frame, which is empty if there is none, and the moves of its step.
func (h *History) GetFrame(_ context.Context, request *pb.GetFrameRequest) (*pb.GetFrameResponse, error) {
	if err := checkTier(request.Tier); err != nil {
		return nil, err
	}
	response := &pb.GetFrameResponse{}
	return response, h.view(func(s session) {
		response.Rows = s.load(int(request.Tier), request.Time).encode()
		s.eachMove(request.Time, request.Time+tiers[request.Tier].step, func(m *pb.Migration) { response.Moves = append(response.Moves, m) })
	})
}

// GetSubjects returns the VMs among some ids.
func (h *History) GetSubjects(_ context.Context, request *pb.GetSubjectsRequest) (*pb.GetSubjectsResponse, error) {
	response := &pb.GetSubjectsResponse{Subjects: map[uint64]*pb.HistorySubject{}}
	return response, h.view(func(s session) {
		for _, id := range request.Ids {
			if subject := s.subject(id); subject != nil {
				response.Subjects[id] = subject
			}
		}
	})
}
