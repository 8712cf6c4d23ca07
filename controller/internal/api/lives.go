package api

import (
	"context"
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/guests"
	"github.com/vcsched/vcsched/controller/internal/lives"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/ties"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// start plans a start outside the log's lock, and commits it unless it is a dry run.
func (s server) start(ctx context.Context, dryRun bool, plan func(*picture.Picture) (*lives.Start, error)) (vm *pb.VM, why string, err error) {
	err = s.admit(ctx, func(p *picture.Picture) (func(*edit.Editor) error, error) {
		start, err := plan(p)
		return func(e *edit.Editor) error {
			if err := start.Commit(e); err != nil {
				return err
			}
			if vm, why = show(e).ShowVM(start.UUID()), start.Reason; dryRun {
				return errDryRun
			}
			return nil
		}, err
	})
	if errors.Is(err, errDryRun) {
		err = nil
	}
	return vm, why, err
}

func (s server) CreateVM(ctx context.Context, request *pb.CreateVMRequest) (*pb.CreateVMResponse, error) {
	vm, why, err := s.start(ctx, request.DryRun, func(p *picture.Picture) (*lives.Start, error) { return lives.PlanCreate(ctx, p, request) })
	return answer(&pb.CreateVMResponse{Vm: vm, Reason: why}, err)
}

func (s server) StartVM(ctx context.Context, request *pb.StartVMRequest) (*pb.StartVMResponse, error) {
	vm, why, err := s.start(ctx, request.DryRun, func(p *picture.Picture) (*lives.Start, error) { return lives.PlanStart(ctx, p, request) })
	return answer(&pb.StartVMResponse{Vm: vm, Reason: why}, err)
}

func (s server) StopVM(ctx context.Context, request *pb.StopVMRequest) (*pb.StopVMResponse, error) {
	response := &pb.StopVMResponse{}
	return answer(response, s.command(ctx, &response.Warnings, func(e *edit.Editor) error {
		vm, err := lives.Find(e.Picture(), request.Vm)
		if err != nil {
			return err
		}
		if why := ties.WhyCannot(vm, (*pb.Capabilities).GetStop); why != nil {
			return refusal.Conflict("%s cannot be stopped: %v", vm.Name, why)
		}
		life, was := e.Picture().Where(vm.UUID).Life, vm.Record
		if was.GetErrand() != pb.Errand_ERRAND_UNSPECIFIED || life == picture.Waiting {
			e.Warn(reason.NoLongerStarts.With(vm.Name))
		}
		if life == picture.Stopped {
			record := e.Settle(vm.UUID)
			record.Listed, record.Halted = true, true
		} else {
			guests.Stop(e, vm, pb.Errand_ERRAND_UNSPECIFIED, request.Force)
		}
		if !proto.Equal(was, e.State.Vms[vm.UUID]) {
			e.Record("vm.stop", vm.Name, howStopped(request.Force))
		}
		response.Vm = show(e).ShowVM(vm.UUID)
		if why := ties.WhyNotAgain(e.Picture().Absent(e.State.Vms[vm.UUID])); why != nil {
			e.Warn(reason.CannotStart.With(vm.Name, why))
		}
		if why := ties.WhyBackAtBoot(e.Picture(), e.State.Vms[vm.UUID]); why != nil {
			e.Warn(why)
		}
		return nil
	}))
}

func howStopped(force bool) string {
	if force {
		return "destroying it"
	}
	return "shutting it down"
}

func (s server) RebootVM(ctx context.Context, request *pb.RebootVMRequest) (*pb.RebootVMResponse, error) {
	response := &pb.RebootVMResponse{}
	return answer(response, s.admit(ctx, func(p *picture.Picture) (func(*edit.Editor) error, error) {
		planned, err := lives.CheckReboot(ctx, p, request.Vm)
		return func(e *edit.Editor) error {
			vm := e.Picture().VM(planned.UUID)
			if vm == nil || vm.HostName() != planned.HostName() || vm.Migration != nil || vm.Record.GetStage() != planned.Record.Stage || vm.Record.GetErrand() != planned.Record.Errand {
				return edit.ErrOutdated
			}
			guests.Stop(e, vm, pb.Errand_ERRAND_REBOOT, request.Force)
			e.Record("vm.reboot", vm.Name, howStopped(request.Force)+", to start it again")
			response.Vm = show(e).ShowVM(vm.UUID)
			return nil
		}, err
	}))
}

func (s server) DeleteVM(ctx context.Context, request *pb.DeleteVMRequest) (*pb.DeleteVMResponse, error) {
	return answer(&pb.DeleteVMResponse{}, s.write(ctx, func(e *edit.Editor) error {
		vm, err := lives.Find(e.Picture(), request.Vm)
		if err != nil {
			return err
		}
		if life := e.Picture().Where(vm.UUID).Life; life != picture.Stopped && life != picture.Lost {
			return refusal.Conflict("%s has not stopped; run 'vcsched vm stop' first", vm.Name)
		}
		guests.Delete(e, vm.UUID)
		e.Record("vm.delete", vm.Name, "its config and its own settings are forgotten, and its disks are as they were")
		return nil
	}))
}
