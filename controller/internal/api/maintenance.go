package api

import (
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/controller/internal/view"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

func (s server) UpdateHost(ctx context.Context, request *pb.UpdateHostRequest) (*pb.UpdateHostResponse, error) {
	if err := readText(request, request.Text); err != nil {
		return nil, err
	}
	if zone := request.GetZone(); zone != "" {
		if err := refusal.CheckName("zone", zone); err != nil {
			return nil, err
		}
	}
	response := &pb.UpdateHostResponse{}
	return answer(response, s.writeHost(ctx, request.Host, func(e *edit.Editor, host *picture.Host) error {
		most := int64(units.PiB)
		if host.Report.GetLoad() != nil {
			most = host.Capacity()
		}
		if reserve := request.GetReservedMemory(); reserve < 0 || reserve > most {
			return refusal.Invalid("%s can reserve from 0 to %s, which is all that its guests may use", host.Name, units.FormatSize(most))
		}
		record := e.Host(host.Name)
		var changes []string
		if request.Zone != nil {
			request.Zone = new(spellZone(e.Picture(), host, *request.Zone))
		}
		change(&changes, "zone", &record.Intent.Zone, request.Zone)
		change(&changes, "reserved memory", (*reason.Size)(&record.Intent.ReservedMemory), (*reason.Size)(request.ReservedMemory))
		change(&changes, "standby", &record.Intent.Standby, request.Standby)
		if len(changes) > 0 {
			e.Record("host.update", host.Name, strings.Join(changes, ", "))
		}
		for _, rule := range rules.Sorted(e.State) {
			if rule.Zones && request.Zone != nil {
				migration.CallOffBreaches(e, rule)
			}
		}
		v := show(e)
		response.Host = v.ShowHosts(v.Host(host.Name))[0]
		return nil
	}))
}

func (s server) GetDrainPlan(ctx context.Context, request *pb.GetDrainPlanRequest) (*pb.GetDrainPlanResponse, error) {
	p, err := s.draft(ctx, func(e *edit.Editor) error {
		host, err := e.Picture().FindHost(request.Host)
		if err != nil {
			return err
		}
		// Other drains would add their own moves.
		for _, other := range e.Picture().Hosts {
			if other.Draining() && other.Name != host.Name {
				record := e.Host(other.Name)
				record.Intent.State, record.ClosedByCycle, record.Power = pb.HostState_HOST_STATE_CORDONED, false, nil
			}
		}
		return hosts.SetState(e, host, &pb.SetHostStateRequest{State: pb.HostState_HOST_STATE_DRAINING, IgnoreBudget: request.IgnoreBudget})
	})
	if err != nil {
		return nil, err
	}
	host, m := p.Host(request.Host), model.Settled(p)
	if !host.Current {
		return nil, refusal.Conflict("%v", reason.TargetSilent.With(host.Name))
	}
	before, err := sched.Evaluate(m.Problem)
	if err != nil {
		return nil, err
	}
	drain, err := planning.PlanDrain(ctx, m, request.IgnoreBudget)
	if err != nil {
		return nil, err
	}
	staying := slices.DeleteFunc(slices.Clone(p.On(host.Name)), func(vm *picture.VM) bool {
		return slices.ContainsFunc(drain.Moves, func(move *pb.Move) bool { return move.VmUuid == vm.UUID })
	})
	response := &pb.GetDrainPlanResponse{
		Moves: drain.Moves, Bytes: migration.Cost(p, drain.Moves), Stuck: view.ShowStuck(p, drain.Stuck, staying),
		MinYieldBefore: before.MinYield, MinYieldAfter: drain.Plan.MinYield,
	}
	response.BytesPerSecond, response.RateSource = p.Rate(host.Name, "")
	var seconds float64
	for _, move := range drain.Moves {
		rate, _ := p.Rate(move.Source, move.Target)
		seconds += float64(move.Bytes) / float64(rate)
	}
	if seconds > 0 {
		response.BytesPerSecond = int64(math.Round(float64(response.Bytes) / seconds))
	}
	response.Time = durationpb.New(time.Duration(min(math.Ceil(seconds), math.MaxInt32)) * time.Second)
	return response, nil
}

// writeCycle commits a decision about the cycle, and shows the result.
func (s server) writeCycle(ctx context.Context, decide func(*edit.Editor) error) (cycle *pb.Cycle, err error) {
	err = s.write(ctx, func(e *edit.Editor) error {
		err := decide(e)
		cycle = show(e).Cycle()
		return err
	})
	return cycle, err
}

func (s server) StartCycle(ctx context.Context, request *pb.StartCycleRequest) (*pb.StartCycleResponse, error) {
	asked := request.Options
	options := &pb.CycleOptions{
		Manual: asked.GetManual() || !s.HasMaintenanceCommand, IgnoreBudget: asked.GetIgnoreBudget(),
		IgnoreQuorum: asked.GetIgnoreQuorum(), NoReboot: asked.GetNoReboot(), Timeout: asked.GetTimeout(),
	}
	cycle, err := s.writeCycle(ctx, func(e *edit.Editor) error { return hosts.StartCycle(e, request.Hosts, options, s.Log) })
	return answer(&pb.StartCycleResponse{Cycle: cycle}, err)
}

func (s server) GetCycle(ctx context.Context, _ *pb.GetCycleRequest) (*pb.GetCycleResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	return &pb.GetCycleResponse{Cycle: v.Cycle()}, nil
}

func (s server) ContinueCycle(ctx context.Context, _ *pb.ContinueCycleRequest) (*pb.ContinueCycleResponse, error) {
	cycle, err := s.writeCycle(ctx, hosts.ContinueCycle)
	return answer(&pb.ContinueCycleResponse{Cycle: cycle}, err)
}

func (s server) StopCycle(ctx context.Context, _ *pb.StopCycleRequest) (*pb.StopCycleResponse, error) {
	cycle, err := s.writeCycle(ctx, func(e *edit.Editor) error { return hosts.FailCycle(e, reason.Stopped.With(e.Actor)) })
	return answer(&pb.StopCycleResponse{Cycle: cycle}, err)
}
