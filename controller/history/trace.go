package history

import (
	"context"
	"maps"
	"math"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/controller/internal/refusal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// pageRows is the rows after which a page of a trace ends.
const pageRows = 200_000

// GetTrace returns each VM's need and memory, in the finest steps that reach back far enough.
func (h *History) GetTrace(_ context.Context, request *pb.GetTraceRequest) (*pb.GetTraceResponse, error) {
	since, err := lookBack(request.Since)
	if err != nil {
		return nil, err
	}
	tier := 0
	for request.Page != nil && tiers[tier].step != request.Page.Step.GetSeconds() {
		if tier++; tier == len(tiers) {
			return nil, refusal.Invalid("page: give the next_page of the last answer")
		}
	}
	h.turn.Lock()
	defer h.turn.Unlock()
	trace := &pb.GetTraceResponse{}
	unwritten, _ := h.unwritten()
	err = h.view(func(s session) {
		from, rows, subjects := request.Page.GetFrom().GetSeconds(), 0, s.subjects()
		if request.Page == nil {
			from = s.now - since
			tier = s.tierFor(from, 0)
		}
		maps.Copy(subjects, unwritten)
		names := uniqueNames(subjects)
		s.each(tier, floor(tier, from), func(at step) bool {
			time := &timestamppb.Timestamp{Seconds: at.time}
			if rows >= pageRows {
				trace.NextPage = &pb.TracePage{From: time, Step: seconds(float64(tiers[tier].step))}
				return false
			}
			next := &pb.TraceStep{Time: time}
			for _, r := range at.frame {
				if name, isVM := names[r.id]; isVM {
					next.Vms, next.Needs = append(next.Vms, name), append(next.Needs, r.values[need])
					next.MemoryMib = append(next.MemoryMib, uint32(math.Round(1024*float64(max(r.values[memoryGiven], r.values[memorySize])))))
				}
			}
			trace.Steps, rows = append(trace.Steps, next), rows+len(next.Vms)
			return true
		})
	})
	if err != nil {
		return nil, refusal.Conflict("%w", err)
	}
	return trace, nil
}

func uniqueNames(subjects map[uint64]*pb.HistorySubject) map[uint64]string {
	names, uses := make(map[uint64]string, len(subjects)), make(map[string]int, len(subjects))
	for _, vm := range subjects {
		uses[vm.Name]++
	}
	for id, vm := range subjects {
		if names[id] = vm.Name; uses[vm.Name] > 1 {
			names[id] += "@" + vm.Uuid
		}
	}
	return names
}
