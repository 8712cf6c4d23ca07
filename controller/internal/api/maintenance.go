package api

import (
	"context"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/controller/internal/wishes"
	"github.com/vcsched/vcsched/internal/format/policyfile"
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
	if request.Speed != nil {
		if err := refusal.CheckRange("speed", *request.Speed, sched.MinSpeed, sched.MaxSpeed); err != nil {
			return nil, err
		}
	}
	response := &pb.UpdateHostResponse{}
	return answer(response, s.command(ctx, &response.Warnings, onHost(request.Host, func(e *edit.Editor, host *picture.Host) error {
		if err := checkReserve(host, request.GetReservedMemory()); err != nil {
			return err
		}
		record := e.Host(host.Name)
		was := proto.CloneOf(record.Intent)
		var changes []string
		if request.Zone != nil {
			request.Zone = new(spellZone(e.Picture(), host, *request.Zone))
		}
		change(&changes, "zone", &record.Intent.Zone, request.Zone)
		change(&changes, "reserved memory", (*reason.Size)(&record.Intent.ReservedMemory), (*reason.Size)(request.ReservedMemory))
		change(&changes, "speed", &record.Intent.Speed, request.Speed)
		change(&changes, "standby", &record.Intent.Standby, request.Standby)
		if err := changeList(&changes, policyfile.HostKeys, policyfile.Tags, &record.Intent.Tags, request.Tags); err != nil {
			return err
		}
		wishes.CommandHost(e, record, was)
		if len(changes) > 0 {
			e.Record("host.update", host.Name, strings.Join(changes, ", "))
		}
		for _, rule := range rules.Sorted(e.State) {
			if rule.Zones && request.Zone != nil {
				migration.CallOffBreaches(e, rule)
			}
		}
		v := show(e)
		response.Host = v.ShowHost(v.Host(host.Name))
		return nil
	})))
}

func checkReserve(host *picture.Host, reserve int64) error {
	most := int64(units.PiB)
	if host.Report.GetLoad() != nil {
		most = host.Capacity()
	}
	if reserve < 0 || reserve > most {
		return refusal.Invalid("%s can reserve from 0 to %s, which is all that its guests may use", host.Name, units.FormatSize(most))
	}
	return nil
}

// writeCycle commits a decision about the cycle, and shows the result.
func (s server) writeCycle(ctx context.Context, warnings *[]string, decide func(*edit.Editor) error) (cycle *pb.Cycle, err error) {
	err = s.command(ctx, warnings, func(e *edit.Editor) error {
		err := decide(e)
		cycle = show(e).Cycle()
		return err
	})
	return cycle, err
}

func (s server) startCycle(names []string, asked *pb.CycleOptions) func(*edit.Editor) error {
	options := &pb.CycleOptions{
		Manual: asked.GetManual() || !s.HasMaintenanceCommand, IgnoreBudget: asked.GetIgnoreBudget(),
		IgnoreQuorum: asked.GetIgnoreQuorum(), NoReboot: asked.GetNoReboot(), Timeout: asked.GetTimeout(),
	}
	return func(e *edit.Editor) error { return hosts.StartCycle(e, names, options, s.Log) }
}

func (s server) StartCycle(ctx context.Context, request *pb.StartCycleRequest) (*pb.StartCycleResponse, error) {
	response, start := &pb.StartCycleResponse{}, s.startCycle(request.Hosts, request.Options)
	err := s.check(ctx, request.Hosts, "the cycle has not begun, and --dry-run shows all of it", start)
	if err == nil {
		response.Cycle, err = s.writeCycle(ctx, &response.Warnings, start)
	}
	return answer(response, err)
}

func (s server) GetCycle(ctx context.Context, _ *pb.GetCycleRequest) (*pb.GetCycleResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	return &pb.GetCycleResponse{Cycle: v.Cycle()}, nil
}

func (s server) ContinueCycle(ctx context.Context, _ *pb.ContinueCycleRequest) (_ *pb.ContinueCycleResponse, err error) {
	response := &pb.ContinueCycleResponse{}
	response.Cycle, err = s.writeCycle(ctx, &response.Warnings, hosts.ContinueCycle)
	return answer(response, err)
}

func (s server) StopCycle(ctx context.Context, _ *pb.StopCycleRequest) (_ *pb.StopCycleResponse, err error) {
	response := &pb.StopCycleResponse{}
	response.Cycle, err = s.writeCycle(ctx, &response.Warnings, func(e *edit.Editor) error { return hosts.FailCycle(e, reason.Stopped.With(e.Actor)) })
	return answer(response, err)
}
