package agent

import (
	"context"
	"math"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/agent/internal/fairshare"
	"github.com/vcsched/vcsched/agent/internal/inventory"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// sharer is the fast loop as the cluster sees it. The loop counts in the host's own cores and
// the cluster in cores of speed 1, and every amount of CPU is converted here.
type sharer struct {
	*fairshare.Loop
	// assigned is the speed in the last assignment, or nil before the first.
	assigned atomic.Pointer[float64]
}

func (s *sharer) speed() float64 {
	if speed := s.assigned.Load(); speed != nil && *speed >= sched.MinSpeed && *speed <= sched.MaxSpeed {
		return *speed
	}
	return 1
}

func scale(factor float64, amounts ...*float64) {
	for _, amount := range amounts {
		*amount *= factor
	}
}

func (s *sharer) Assign(assignment *pb.Assignment, committed time.Time) {
	s.assigned.Store(new(assignment.GetSpeed()))
	if speed := s.speed(); speed != 1 {
		assignment = proto.CloneOf(assignment)
		for _, vm := range assignment.Vms {
			scale(1/speed, &vm.StatedNeed, &vm.Guarantee)
		}
	}
	s.Loop.Assign(assignment, committed)
}

func (s *sharer) Fill(ctx context.Context, report *pb.Report, guests []inventory.Domain) error {
	if err := s.Loop.Fill(ctx, report, guests); err != nil {
		return err
	}
	speed := s.speed()
	report.Load.Speed, report.Load.Cpu = speed, speed*report.Load.Cpu
	for _, vm := range report.Vms {
		scale(speed, &vm.Need, &vm.SmoothedNeed, &vm.NeedDeviation, &vm.LatestNeed, &vm.NeedAtMost, &vm.Use, &vm.Allocation, &vm.PlainAllocation)
	}
	return nil
}

func (s *sharer) Export(uuid string) *pb.Carried { return scaled(s.speed(), s.Loop.Export(uuid)) }

func (s *sharer) Import(uuid string, carried *pb.Carried) error {
	return s.Loop.Import(uuid, scaled(1/s.speed(), carried))
}

func scaled(factor float64, carried *pb.Carried) *pb.Carried {
	if carried = proto.CloneOf(carried); carried != nil {
		scale(factor, &carried.Need, &carried.SmoothedNeed, &carried.NeedDeviation)
	}
	return carried
}

// ScoreCore times some arithmetic, branches and reads from the cache on one core, for about 50 ms, and
// returns the steps done in a microsecond. The best of many short runs counts, since guests take the core too.
func ScoreCore() float64 {
	const runs, steps = 100, 50_000
	table, x, best := make([]uint64, 1<<14), uint64(1), time.Duration(math.MaxInt64)
	for range runs {
		start := time.Now()
		for range steps {
			x = x*6364136223846793005 + 1442695040888963407
			if slot := &table[x>>50]; *slot&1 == 0 {
				*slot += x >> 13
			} else {
				x ^= *slot >> 7
				*slot++
			}
		}
		best = min(best, time.Since(start))
	}
	return steps / (1e6 * max(best, time.Microsecond).Seconds())
}
