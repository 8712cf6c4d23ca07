package api

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const (
	// bmcPatience is well within the time that a caller waits for an answer.
	bmcPatience = 25 * time.Second
	// parallelBMCs bounds the fence agents that run at once.
	parallelBMCs = 16
)

// NewPower returns the part of the API that works the hosts' BMCs.
func NewPower(config Config) vcschedv1connect.PowerServiceHandler { return server{config} }

func (s server) SetPower(ctx context.Context, request *pb.SetPowerRequest) (*pb.SetPowerResponse, error) {
	if request.On == nil {
		return nil, refusal.Invalid("on must be given, as true or false")
	}
	handled := true
	response := &pb.SetPowerResponse{}
	if !request.GetOn() {
		if err := s.check(ctx, []string{request.Host}, "it stays on", onHost(request.Host, s.Plant.SwitchOff)); err != nil {
			return nil, err
		}
	}
	err := s.command(ctx, &response.Warnings, onHost(request.Host, func(e *edit.Editor, host *picture.Host) (err error) {
		if !request.GetOn() {
			return s.Plant.SwitchOff(e, host)
		}
		if handled, err = hosts.SwitchOn(e, host); handled || !host.Stale && !host.Down() {
			handled = true
			return err
		}
		if !s.Plant.Has(host.Name) {
			return refusal.Conflict("%v", reason.NoBMC.With(host.Name))
		}
		e.Record("power.on", host.Name, "switching it on")
		return nil
	}))
	// A fenced or silent host is taken back when it reports, so the log need not follow its boot.
	if err == nil && !handled {
		ctx, cancel := context.WithTimeout(ctx, bmcPatience)
		defer cancel()
		if err := s.Plant.Switch(ctx, request.Host, true); err != nil {
			return nil, refusal.Conflict("%s could not be switched on: %v", request.Host, err)
		}
	}
	return answer(response, err)
}

func (s server) CheckPower(ctx context.Context, request *pb.CheckPowerRequest) (*pb.CheckPowerResponse, error) {
	v, err := s.read(ctx)
	if err == nil && request.Host != "" {
		_, err = v.FindHost(request.Host)
	}
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, bmcPatience)
	defer cancel()
	response := &pb.CheckPowerResponse{}
	var questions errgroup.Group
	questions.SetLimit(parallelBMCs)
	for _, host := range v.Hosts {
		has := s.Plant.Has(host.Name)
		if host.Name != request.Host && (request.Host != "" || !has && !host.MayRest() && !host.Standby()) {
			continue
		}
		reading := &pb.PowerReading{Host: host.Name}
		response.Readings = append(response.Readings, reading)
		if !has {
			reading.Error = reason.NoBMC.With(host.Name).String()
			continue
		}
		questions.Go(func() (err error) {
			if reading.On, err = s.Plant.IsOn(ctx, host.Name); err != nil {
				reading.Error = err.Error()
			}
			return nil
		})
	}
	return response, questions.Wait()
}
