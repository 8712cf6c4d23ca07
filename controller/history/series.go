package history

import (
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/refusal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// longest is how far back a question may go, in seconds.
const longest = 366 * day

type chart struct {
	span int64
	tier int
}

// charts gives the spans of a series, in seconds, and the tier from which each is drawn.
var charts = []chart{{5 * minute, 0}, {hour, 1}, {day, 2}, {7 * day, 3}, {31 * day, 4}, {longest, 4}}

// GetHistory returns the past of one subject. It has no series if nothing is known of that time.
func (h *History) GetHistory(_ context.Context, request *pb.GetHistoryRequest) (*pb.GetHistoryResponse, error) {
	span := request.GetSpan().AsDuration()
	n := slices.IndexFunc(charts, func(c chart) bool { return span <= time.Duration(c.span)*time.Second })
	if span < 0 || n < 0 {
		return nil, refusal.Invalid("span: history covers from 0s to %ds", longest)
	}
	id, names := seriesOf(request)
	tier, length := charts[n].tier, tiers[charts[n].tier].step
	response, steps := &pb.GetHistoryResponse{Step: seconds(float64(length))}, charts[n].span/length
	// A page that draws a series must work without it, so a file that cannot be read gives none. A report says why.
	_ = h.view(func(s session) {
		s.only = &id
		first := floor(tier, s.now) - (steps-1)*length
		s.each(tier, first, func(at step) bool {
			for _, r := range at.frame {
				// The series of memory are there only for a subject that has said what it uses.
				for len(response.Series) < memoryGiven || r.values[memoryNeeded] >= 0 && len(response.Series) < len(names) {
					response.Series = append(response.Series, &pb.Series{Name: names[len(response.Series)], Values: slices.Repeat([]float32{absent}, int(steps))})
				}
				for q, series := range response.Series {
					series.Values[(at.time-first)/length] = r.values[q]
				}
			}
			return true
		})
	})
	return response, nil
}

// seriesOf returns a request's subject, and the names of its quantities.
func seriesOf(request *pb.GetHistoryRequest) (id uint64, names []string) {
	switch request.GetSubject().(type) {
	case *pb.GetHistoryRequest_Host:
		id, names = idOf("host", request.GetHost()), []string{"need", "use", "capacity", "yield"}
	case *pb.GetHistoryRequest_VmUuid:
		id, names = idOf("vm", request.GetVmUuid()), []string{"need", "use", "cap", "yield"}
	case *pb.GetHistoryRequest_Job:
		id, names = idOf("job", request.GetJob()), []string{"need", "use", "allocation", "yield"}
	default:
		id, names = clusterID, []string{"min_yield", "avg_yield", "bound", "queued_jobs"}
	}
	return id, append(names, "memory_given", "memory_needed", "memory_size", "memory_pressure")
}

func seconds(s float64) *durationpb.Duration {
	return durationpb.New(time.Duration(s * float64(time.Second)).Round(time.Second))
}

// lookBack returns the seconds that a question goes back.
func lookBack(since *durationpb.Duration) (int64, error) {
	if since == nil {
		return 7 * day, nil
	} else if since.Seconds < minute || since.Seconds > longest {
		return 0, refusal.Invalid("since must be from 1m to 366d")
	}
	return since.Seconds, nil
}
