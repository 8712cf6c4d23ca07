package guests

import (
	"cmp"
	"maps"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file begins and ends errands. A VM with one goes the way of a task that is stopped, and then that of a restart.

// Stop has a VM that is in no job stopped, wherever it is. It stays listed, and its errand says what follows.
func Stop(e *edit.Editor, vm *picture.VM, errand pb.Errand, force bool) {
	stage := vm.Record.GetStage()
	if stage == pb.Stage_STAGE_UNSPECIFIED && vm.Migration == nil && enum.Live(vm.Report.GetState()) {
		rememberHome(e, vm)
	}
	if stage != pb.Stage_STAGE_STOPPING {
		e.Stop(vm.UUID)
	}
	record := e.VM(vm.UUID)
	e.Evict(record.FailedHost, vm.UUID)
	record.Listed, record.Errand, record.Restarting, record.FailedHost, record.StartError = true, errand, false, "", ""
	record.Halted = errand == pb.Errand_ERRAND_UNSPECIFIED
	if force && !record.Force {
		// An order to shut down would be awaited.
		record.Force = true
		maps.DeleteFunc(e.State.Orders, func(_ string, order *pb.Order) bool {
			return order.VmUuid == vm.UUID && order.Action == pb.Action_ACTION_STOP
		})
	}
}

// rememberHome notes where a VM runs that is about to stop. Its agent may not have read its facts yet.
func rememberHome(e *edit.Editor, vm *picture.VM) {
	e.Remember(vm.Host.Name, vm.Report).Home = vm.Host.Name
}

// AwaitErrand has a VM that runs nowhere wait for its start, as one does that is to be restarted.
func AwaitErrand(e *edit.Editor, uuid string, errand pb.Errand) {
	record := e.AwaitRestart(uuid)
	record.Listed, record.Errand, record.StartError, record.Host = true, errand, "", cmp.Or(record.Host, record.Home)
	record.Learnt.Failures, record.Learnt.Avoid, record.Learnt.AvoidUntil = 0, "", nil
	// A fenced host may have saved it, and would bring it back.
	e.Evict(record.Host, uuid)
	e.Evict(record.FailedHost, uuid)
}

// giveUpStart leaves a VM stopped whose one try has failed, and has been cleared away.
func giveUpStart(e *edit.Editor, uuid string) {
	record := e.Settle(uuid)
	record.Learnt.Failures, record.Learnt.CooldownUntil = 0, nil
	if record.FailedHost != "" {
		record.StartError = record.FailedHost + " went down"
	} else if record.Home == "" {
		// It has never run, so what it was built on is nothing to hold its next config to.
		record.Disks = nil
	}
}
