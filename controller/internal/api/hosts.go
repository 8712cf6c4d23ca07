package api

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func (s server) ListHosts(ctx context.Context, _ *pb.ListHostsRequest) (*pb.ListHostsResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	return &pb.ListHostsResponse{Hosts: v.ShowHosts(v.Hosts...)}, nil
}

func (s server) GetHost(ctx context.Context, request *pb.GetHostRequest) (*pb.GetHostResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	host, err := v.FindHost(request.Host)
	if err != nil {
		return nil, err
	}
	return &pb.GetHostResponse{Host: v.ShowHost(host), Vms: v.ShowVMs(slices.SortedFunc(slices.Values(v.On(host.Name)), byName)...)}, nil
}

// onHost makes a decision about the host that a caller names.
func onHost(name string, decide func(*edit.Editor, *picture.Host) error) func(*edit.Editor) error {
	return func(e *edit.Editor) error {
		host, err := e.Picture().FindHost(name)
		if err != nil {
			return err
		}
		return decide(e, host)
	}
}

// writeHost commits a decision about the host that a caller names.
func (s server) writeHost(ctx context.Context, name string, decide func(*edit.Editor, *picture.Host) error) error {
	return s.write(ctx, onHost(name, decide))
}

func (s server) SetHostState(ctx context.Context, request *pb.SetHostStateRequest) (*pb.SetHostStateResponse, error) {
	set := onHost(request.Host, func(e *edit.Editor, host *picture.Host) error { return hosts.SetState(e, host, request) })
	if request.State == pb.HostState_HOST_STATE_DRAINING && !request.Partial {
		v, err := s.read(ctx)
		// A drain that is under way has been accepted as it is.
		if err == nil && v.Host(request.Host).Intent() != request.State {
			err = s.check(ctx, []string{request.Host}, "the drain has not begun, and --partial moves the VMs that can leave", set)
		}
		if err != nil {
			return nil, err
		}
	}
	response := &pb.SetHostStateResponse{}
	return answer(response, s.command(ctx, &response.Warnings, set))
}

func (s server) ConfirmDown(ctx context.Context, request *pb.ConfirmDownRequest) (*pb.ConfirmDownResponse, error) {
	response := &pb.ConfirmDownResponse{}
	return answer(response, s.writeHost(ctx, request.Host, func(e *edit.Editor, host *picture.Host) error {
		// A host whose xl hangs is stale, and yet its reports show that it is on.
		if p := e.Picture(); p.Reporting(host) {
			return refusal.Conflict("%s reported %v ago; switch it off, and confirm once it has been silent for %v",
				host.Name, units.FormatDuration(time.Since(p.LastReported(host)).Round(100*time.Millisecond)), units.FormatDuration(p.Settings.StaleAfter.AsDuration()))
		}
		if !host.Down() {
			response.Restarts = hosts.MarkDown(e, host, "the operator confirms that it is off")
		}
		return nil
	}))
}

func (s server) RemoveHost(ctx context.Context, request *pb.RemoveHostRequest) (*pb.RemoveHostResponse, error) {
	err := s.writeHost(ctx, request.Host, func(e *edit.Editor, host *picture.Host) error {
		if err := checkRemovable(e.Picture(), host); err != nil {
			return err
		}
		delete(e.State.Hosts, host.Name)
		maps.DeleteFunc(e.State.Orders, func(_ string, order *pb.Order) bool { return order.Host == host.Name })
		if s.OnHostRemoved != nil {
			s.OnHostRemoved(e.Edit, host.Name)
		}
		e.Record("host.remove", host.Name, "it is no longer part of the cluster")
		// Before the commit, so that no decision in between registers it again.
		s.Reports.Forget(host.Name)
		return nil
	})
	if err == nil {
		s.Reports.Forget(request.Host)
	}
	return answer(&pb.RemoveHostResponse{}, err)
}

func checkRemovable(p *picture.Picture, host *picture.Host) error {
	for _, m := range p.Active {
		if m.Source == host.Name || m.Target == host.Name {
			return refusal.Conflict("migration %d of %s involves %s, and has not ended", m.Id, m.VmName, host.Name)
		}
	}
	switch count := len(p.Holds(host)); {
	case enum.InCycle(host.Record.GetTurn().GetStep()):
		return refusal.Conflict("%s is part of a cycle; 'vcsched host cycle --stop' ends it", host.Name)
	case host.Down():
	case count > 0 && !host.Stale:
		return refusal.Conflict("%s still has %s; run 'vcsched host drain' first", host.Name, units.Count(count, "VM"))
	case host.Stale && (count > 0 || !host.Record.GetDrained()):
		return refusal.Conflict("%s is silent and may still run VMs; if it is off, run 'vcsched host confirm-down' first", host.Name)
	}
	return nil
}
