package jobs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/decide/capacity"
	"github.com/vcsched/vcsched/internal/format/definition"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Capacity counts the VMs that admission would take. It leaves out quotas and the queue, which depend on who asks.
func Capacity(ctx context.Context, p *picture.Picture, request *pb.GetCapacityRequest) (*pb.GetCapacityResponse, error) {
	if err := capacity.Check(request); err != nil {
		return nil, refusal.Invalid("%w", err)
	}
	if request.SpareHosts != nil {
		p = p.SupposingSpareHosts(*request.SpareHosts)
	}
	a := NewAdmission(p)
	kind, err := a.kindOf(request)
	if err != nil {
		return nil, err
	}
	m := a.settled
	q := capacity.Question{Problem: m.Problem, VM: m.With([]model.Newcomer{kind}).VMs[len(m.VMs)], YieldFloor: p.Settings.GetYieldFloor()}
	q.Restarts, _ = m.Restarts()
	if !p.Settings.GetNPlusOne() {
		q.SpareHosts = 0
	}
	q.Admit = func(ctx context.Context, count int) (capacity.Verdict, error) { return a.judgeCopies(ctx, kind, count) }
	return q.Answer(ctx)
}

// kindOf returns a newcomer of the size that a request asks about. One that is like a VM has its UUID, and so its rules.
func (a *Admission) kindOf(request *pb.GetCapacityRequest) (model.Newcomer, error) {
	record, need, vcpus := &pb.VMRecord{Stage: pb.Stage_STAGE_CREATING}, request.Cpu, request.Vcpus
	var barred []string
	if request.Like != "" {
		like, err := a.p.FindVM(request.Like)
		if err != nil {
			return model.Newcomer{}, err
		} else if like.Report == nil {
			return model.Newcomer{}, refusal.Conflict("%s does not run, so its size is not known", like.Name)
		}
		record.Uuid, record.Footprint, barred = like.UUID, like.Footprint(), a.settled.Ties.BarredFromMove(like)
		record.Wish = proto.CloneOf(like.Record.GetWish())
		need, vcpus = cmp.Or(need, max(like.SmoothedNeed(), leastNeed)), cmp.Or(vcpus, like.Report.Vcpus)
	}
	record.Vcpus, record.Wish = cmp.Or(vcpus, uint32(math.Ceil(need)), 1), cmp.Or(record.Wish, &pb.Wish{})
	record.Wish.StatedNeed, record.Wish.Restart = need, false
	if request.Memory > 0 {
		// Xen's overhead is that of a config with no more in it, which makes a guest of xl's default type.
		guest, err := definition.Tasks(fmt.Sprintf("name = 'new'\nmemory = %d\nvcpus = %d\n", (request.Memory+units.MiB-1)/units.MiB, record.Vcpus), "new", []uint32{0})
		if err != nil {
			return model.Newcomer{}, refusal.Invalid("%w", err)
		}
		record.Footprint = guest[0].Footprint
	}
	return model.Newcomer{VM: &picture.VM{UUID: record.Uuid, Name: "new", Record: record}, Barred: barred}, nil
}

// leastNeed stands for the need of an idle VM, since a stated need of zero is none.
const leastNeed = 0.001

func (a *Admission) judgeCopies(ctx context.Context, kind model.Newcomer, count int) (capacity.Verdict, error) {
	copies := make([]model.Newcomer, count)
	for n := range copies {
		// The name is one that xl would refuse, so no guest has it.
		copies[n] = model.Newcomer{VM: &picture.VM{UUID: kind.UUID, Name: fmt.Sprint("new VM #", n+1), Record: kind.Record}, Barred: kind.Barred}
	}
	placement, err := a.settled.Place(ctx, copies)
	if noRoom, full := errors.AsType[*sched.NoPlacementError](err); full {
		return capacity.Refusal(noRoom), nil
	} else if err != nil {
		return capacity.Verdict{}, err
	}
	switch why := a.whyUnwise(ctx, placement); {
	case why == nil:
		return capacity.Verdict{MinYield: placement.MinYield}, ctx.Err()
	case why.Is(reason.NotRedundant, reason.RoomKept):
		return capacity.Verdict{Limit: capacity.Redundancy, Reason: why.String()}, ctx.Err()
	default:
		return capacity.Verdict{Limit: capacity.CPU, Reason: why.String()}, ctx.Err()
	}
}
