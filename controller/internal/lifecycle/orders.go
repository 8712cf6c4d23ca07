package lifecycle

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/picture"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// startDeadline is how long a new task may take to be built.
	startDeadline = 10 * time.Minute
	// silencePatience is how long silent hosts can keep a stopped task from being forgotten.
	silencePatience = 5 * time.Minute
)

func starting(record *pb.VMRecord) bool {
	return record.Stage >= pb.Stage_STAGE_CREATING && record.Stage <= pb.Stage_STAGE_STARTING
}

// AdvanceOrders takes in the orders that are done, and gives those that follow.
func (e *Editor) AdvanceOrders() {
	for _, key := range sortedKeys(e.State.Orders) {
		order := e.State.Orders[key]
		host := e.Host(order.GetHost())
		for _, status := range host.Report.GetProgress().GetOrders() {
			if status.Id == order.Id && status.Done && host.Current {
				delete(e.State.Orders, key)
				e.finish(order, status.Error)
			}
		}
	}
	staged := e.records(func(record *pb.VMRecord) bool { return record.Stage > pb.Stage_STAGE_LOST })
	if len(staged) == 0 {
		return
	}
	building, ordered := map[string]bool{}, e.ordered()
	for _, record := range staged {
		building[record.Job] = building[record.Job] || record.Stage == pb.Stage_STAGE_CREATING && !record.Restarting
	}
	for _, record := range staged {
		record = e.State.Vms[record.Uuid]
		switch {
		case record.Stage == pb.Stage_STAGE_CREATING && !record.Restarting && e.inStageFor(record) > startDeadline:
			e.failStart(record, fmt.Sprintf("%s did not build it in %v", record.Host, startDeadline))
		case record.Stage == pb.Stage_STAGE_CREATED && (record.Restarting || !building[record.Job]):
			e.enter(record.Uuid, pb.Stage_STAGE_STARTING)
			e.order(pb.Action_ACTION_UNPAUSE, record.Host, record.Uuid)
		case record.Stage == pb.Stage_STAGE_STOPPING && !ordered[record.Uuid]:
			e.stop(record)
		}
	}
}

func (e *Editor) finish(order *pb.Order, failure string) {
	record := e.State.Vms[order.VmUuid]
	if failure != "" {
		failure = fmt.Sprintf("%s: %.500s", order.Host, failure)
	}
	switch {
	case record == nil || record.Host != order.Host:
	case record.Stage == pb.Stage_STAGE_STOPPING && order.Action >= pb.Action_ACTION_STOP:
		record = e.EditVM(record.Uuid)
		if failure == "" {
			record.Host, record.StageSince = "", durationpb.New(e.Now)
		} else {
			record.Failures++
			record.CooldownUntil = durationpb.New(e.Now + migration.Backoff(record.Failures))
			e.Record("vm.stop_failed", record.Name, failure)
		}
	case !starting(record) || order.Action >= pb.Action_ACTION_STOP:
	case failure != "" && record.Restarting:
		e.failRestart(record, order, failure)
	case failure != "":
		e.failStart(record, failure)
	case order.Action == pb.Action_ACTION_CREATE:
		e.enter(record.Uuid, pb.Stage_STAGE_CREATED)
	default:
		if record.Restarting {
			e.Record("vm.restarted", record.Name, "it runs again, on "+order.Host)
		}
		e.enter(record.Uuid, pb.Stage_STAGE_UNSPECIFIED).Failures = 0
	}
}

// markStopping leaves the stopping to AdvanceOrders, which waits for what is under way.
func (e *Editor) markStopping(uuid string) {
	record := e.enter(uuid, pb.Stage_STAGE_STOPPING)
	record.CooldownUntil, record.Failures = nil, 0
	// A guest that is still paused must not start now.
	maps.DeleteFunc(e.State.Orders, func(_ string, order *pb.Order) bool {
		return order.VmUuid == uuid && order.Action == pb.Action_ACTION_UNPAUSE
	})
}

// stop orders a VM stopped wherever it is, and retires it once it is nowhere.
func (e *Editor) stop(record *pb.VMRecord) {
	if i := slices.IndexFunc(e.Active, func(m *pb.Migration) bool { return m.VmUuid == record.Uuid }); i >= 0 {
		// One that is past cancelling ends by itself.
		_ = migration.Cancel(e.edit, e.Picture, e.Active[i].Id, e.Actor)
		return
	}
	if record.Failures > 0 && e.Now < record.CooldownUntil.AsDuration() {
		return
	}
	switch vm, home := e.VM(record.Uuid), e.Host(record.Host); {
	case vm != nil && vm.Report != nil && vm.Report.State == pb.VMState_VM_STATE_DYING:
	case vm != nil && vm.Report != nil:
		action := pb.Action_ACTION_DESTROY
		if vm.Running() {
			action = pb.Action_ACTION_STOP
		}
		e.EditVM(record.Uuid).Host = vm.Host.Name
		e.order(action, vm.Host.Name, record.Uuid)
	case home.Record != nil && !home.Down():
		// It may be between two lives of a reboot, or its host may be silent.
		e.order(pb.Action_ACTION_STOP, home.Name, record.Uuid)
	case e.allReportedWithin(e.inStageFor(record)) || e.inStageFor(record) > silencePatience:
		e.retire(record)
	}
}

// allReportedWithin reports whether every host that could have been given a guest by hand has since listed its own.
func (e *Editor) allReportedWithin(elapsed time.Duration) bool {
	return !slices.ContainsFunc(e.Hosts, func(host *picture.Host) bool { return !host.Down() && (!host.Current || host.Age > elapsed) })
}
