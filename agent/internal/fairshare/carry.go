package fairshare

import (
	"maps"
	"math"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/monitor"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/xenctl"
)

// Export returns what the next host should know of a guest, or nil if it is not here.
func (l *Loop) Export(uuid string) *pb.Carried {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.published.guests {
		if s.UUID == uuid && s.State != xenctl.Dying {
			return &pb.Carried{
				Need: s.Measured.Need, Confidence: s.Measured.Confidence,
				SmoothedNeed: s.Measured.Smoothed.Mean, NeedDeviation: s.Measured.Smoothed.Deviation(),
				History:     durationpb.New(s.Measured.Smoothed.Span),
				OperatorCap: uint32(s.operator.Cap), OperatorWeight: uint32(s.operator.Weight),
			}
		}
	}
	return nil
}

// Import takes what Export returned on another host, before the guest arrives.
// The operator's values are on disk when it returns nil.
func (l *Loop) Import(uuid string, carried *pb.Carried) error {
	if carried == nil {
		return nil
	}
	if weight, limit := carried.OperatorWeight, carried.OperatorCap; weight > 0 && weight <= math.MaxUint16 && limit <= math.MaxUint16 {
		if err := l.ledger.update([]entry{{uuid, uint16(weight), xenctl.CapPercent(limit)}}, nil); err != nil {
			return err
		}
	}
	deviation, now := float64(sched.ClampCores(carried.NeedDeviation)), time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.imported, func(_ string, r remembered) bool { return now.Sub(r.since) > rememberFor })
	l.imported[uuid] = remembered{since: now, estimate: monitor.Estimate{
		Need: float64(sched.ClampCores(carried.Need)), Confidence: min(float64(sched.ClampCores(carried.Confidence)), 1),
		Smoothed: monitor.Smoother{
			Mean: float64(sched.ClampCores(carried.SmoothedNeed)), Variance: deviation * deviation, Span: max(0, carried.History.AsDuration()),
		},
	}}
	return nil
}
