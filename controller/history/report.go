package history

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/decide/sizing"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// mostListed bounds each list of a report, and mostSteps the steps that it reads where a tier allows that.
	mostListed, mostSteps = 1000, 400
	// A VM is too small if it has all its vCPUs busy, or is short of memory, for these shares of the time.
	oftenPegged, oftenShort = 0.25, 0.05
)

// A tally is a subject over the time of a report.
type tally struct {
	row
	// last is the time of its last step, and peaks has its two highest steps of busy vCPUs.
	last  int64
	peaks [2]float32
}

// GetReport says who was starved, what moved, and which VMs are too large or too small.
func (h *History) GetReport(ctx context.Context, request *pb.GetReportRequest) (*pb.GetReportResponse, error) {
	since, err := lookBack(request.Since)
	if err != nil {
		return nil, err
	}
	h.turn.Lock()
	defer h.turn.Unlock()
	report := &pb.GetReportResponse{}
	subjects, moves := h.unwritten()
	err = h.view(func(s session) {
		finest := 0
		for finest < len(tiers)-1 && since/tiers[finest].step > mostSteps {
			finest++
		}
		tier, tallies := s.tierFor(s.now-since, finest), map[uint64]*tally{}
		s.each(tier, floor(tier, s.now-since), func(at step) bool {
			report.From = cmp.Or(report.From, &timestamppb.Timestamp{Seconds: at.time})
			addUp(tallies, at)
			return ctx.Err() == nil
		})
		report.Step = seconds(float64(tiers[tier].step))
		for id := range tallies {
			if subjects[id] == nil {
				subjects[id] = s.subject(id)
			}
		}
		judge(report, tallies, subjects)
		listMoves(report, s, s.now-since, moves)
	})
	if err != nil {
		return nil, refusal.Conflict("%w", err)
	}
	return report, ctx.Err()
}

func addUp(tallies map[uint64]*tally, at step) {
	for i := range at.frame {
		r := &at.frame[i]
		t := tallies[r.id]
		if t == nil {
			t = &tally{row: *r, peaks: [2]float32{absent, absent}}
			tallies[r.id] = t
		} else {
			t.row = t.with(r)
		}
		peak := r.values[peakVCPUs]
		t.last, t.peaks = at.time, [2]float32{max(t.peaks[0], peak), max(t.peaks[1], min(t.peaks[0], peak))}
	}
}

func judge(report *pb.GetReportResponse, tallies map[uint64]*tally, subjects map[uint64]*pb.HistorySubject) {
	cluster := tallies[clusterID]
	if cluster == nil {
		return
	}
	report.Watched = seconds(float64(cluster.values[seen]))
	report.MinYield, report.AvgYield = float64(max(cluster.values[need], 0)), float64(max(cluster.values[use], 0))
	for id, t := range tallies {
		vm := subjects[id]
		if vm == nil {
			continue
		}
		if share := float64(t.values[starved]); share*float64(t.values[seen]) >= 1 {
			report.Starved = append(report.Starved, &pb.StarvedVM{
				Name: vm.Name, Uuid: vm.Uuid, Starved: seconds(share * float64(t.values[seen])), Watched: seconds(float64(t.values[seen])), Yield: t.starvedYield(),
			})
		}
		// A job's tasks are meant to be busy, and one that has only just come has shown too little.
		if !vm.Task && t.last == cluster.last && t.values[seen] >= cluster.values[seen]/2 {
			report.Misfits = append(report.Misfits, t.misfits(vm)...)
		}
	}
	slices.SortFunc(report.Starved, func(a, b *pb.StarvedVM) int {
		return cmp.Or(cmp.Compare(b.Starved.Seconds, a.Starved.Seconds), cmp.Compare(a.Name, b.Name), cmp.Compare(a.Uuid, b.Uuid))
	})
	slices.SortFunc(report.Misfits, func(a, b *pb.Misfit) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Uuid, b.Uuid), cmp.Compare(b.Resource, a.Resource))
	})
	report.StarvedVms, report.Starved = uint32(len(report.Starved)), report.Starved[:min(len(report.Starved), mostListed)]
	report.MisfitsInAll, report.Misfits = uint32(len(report.Misfits)), report.Misfits[:min(len(report.Misfits), mostListed)]
}

func (t *tally) starvedYield() float64 { return float64(max(1-t.values[lack]/t.values[starved], 0)) }

func (t *tally) misfits(vm *pb.HistorySubject) (misfits []*pb.Misfit) {
	add := func(resource string, size, right int64, peak float64, short float32) {
		if right > 0 {
			misfits = append(misfits, &pb.Misfit{Name: vm.Name, Uuid: vm.Uuid, Resource: resource, Size: size, RightSize: right, Peak: peak, Short: float64(short)})
		}
	}
	// The busiest step is passed over, since a single boot keeps every vCPU busy.
	peak := float64(t.peaks[1])
	if peak < 0 {
		peak = float64(t.peaks[0])
	}
	add("vcpus", int64(vm.Vcpus), sizing.VCPUs(int64(vm.Vcpus), peak, t.values[pegged] >= oftenPegged), peak, t.values[pegged])
	if peak := float64(t.values[peakMemory]) * units.GiB; peak > 0 {
		add("memory", vm.Memory, sizing.Memory(vm.Memory, int64(peak), t.values[shortOfMemory] >= oftenShort), peak, t.values[shortOfMemory])
	}
	return misfits
}

func listMoves(report *pb.GetReportResponse, s session, from int64, unwritten []*pb.Migration) {
	type identity struct {
		time int64
		id   uint64
	}
	moves := map[identity]*pb.Migration{}
	add := func(m *pb.Migration) {
		if m.CommittedAt.GetSeconds() >= from {
			moves[identity{m.CommittedAt.GetSeconds(), m.Id}] = m
		}
	}
	// The leader's clock, which dates them, may be ahead of this one.
	s.eachMove(from, s.now+day, add)
	for _, m := range unwritten {
		add(m)
	}
	for _, m := range moves {
		if report.MovedBytes += m.Bytes; m.Phase == pb.Phase_PHASE_DONE {
			report.MovesDone++
		} else {
			report.MovesFailed++
		}
	}
	report.Moves = slices.SortedFunc(maps.Values(moves), func(a, b *pb.Migration) int {
		return cmp.Or(cmp.Compare(b.CommittedAt.GetSeconds(), a.CommittedAt.GetSeconds()), cmp.Compare(b.Id, a.Id))
	})[:min(len(moves), mostListed)]
}
