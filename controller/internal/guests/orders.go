package guests

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// startDeadline is how long a new task may take to be built.
	startDeadline = 10 * time.Minute
	// silencePatience is how long silent hosts can keep a stopped task from being forgotten.
	silencePatience = 5 * time.Minute
)

// AdvanceOrders takes in the orders that are done, and gives those that follow.
func AdvanceOrders(e *edit.Editor) {
	p := e.Picture()
	for _, key := range slices.Sorted(maps.Keys(e.State.Orders)) {
		order := e.State.Orders[key]
		host := p.Host(order.GetHost())
		for _, status := range host.Report.GetProgress().GetOrders() {
			if status.Id == order.Id && status.Done && host.Current {
				delete(e.State.Orders, key)
				finish(e, host, order, status)
			}
		}
	}
	staged := p.Records(func(record *pb.VMRecord) bool { return enum.Staged(record.Stage) })
	if len(staged) == 0 {
		return
	}
	building, ordered, gate := map[string]bool{}, p.Ordered(), newGate(e.Picture())
	for _, record := range staged {
		building[record.Job] = building[record.Job] || record.Stage == pb.Stage_STAGE_CREATING && !record.Restarting
	}
	for _, record := range staged {
		record = e.State.Vms[record.Uuid]
		switch {
		case record.Stage == pb.Stage_STAGE_CREATING && !record.Restarting && inStageFor(p, record) > startDeadline:
			jobs.FailStart(e, record, fmt.Sprintf("%s did not build it in %v", record.Host, units.FormatDuration(startDeadline)))
		case record.Stage == pb.Stage_STAGE_CREATED && (record.Restarting || !building[record.Job]):
			gate.pass(e, record)
		case record.Stage == pb.Stage_STAGE_STOPPING && !ordered[record.Uuid]:
			stop(e, p, record)
		}
	}
}

func finish(e *edit.Editor, host *picture.Host, order *pb.Order, status *pb.OrderStatus) {
	record, failure := e.State.Vms[order.VmUuid], status.Error
	if failure != "" {
		failure = fmt.Sprintf("%s: %.500s", order.Host, failure)
	}
	switch {
	case record == nil || record.Host != order.Host:
	case record.Stage == pb.Stage_STAGE_STOPPING && enum.Stops(order.Action):
		record = e.VM(record.Uuid)
		if failure == "" {
			record.Host, record.StageSince = "", durationpb.New(e.Now)
		} else {
			record.Learnt.Failures++
			record.Learnt.CooldownUntil = durationpb.New(e.Now + picture.Backoff(record.Learnt.GetFailures()))
			e.Record("vm.stop_failed", record.Name, failure)
		}
	case !enum.Starting(record.Stage) || enum.Stops(order.Action):
	case failure != "" && record.Restarting:
		failRestart(e, record, host, failure)
	case failure != "":
		jobs.FailStart(e, record, failure)
	case order.Action == pb.Action_ACTION_CREATE:
		record = e.Enter(record.Uuid, pb.Stage_STAGE_CREATED)
		if len(status.Disks) > 0 {
			record.Disks = status.Disks
		}
	default:
		if record.Errand != pb.Errand_ERRAND_UNSPECIFIED {
			// It may be stopped again before any report shows it, and its local disks are now here.
			record = e.VM(record.Uuid)
			record.Home, record.Halted = order.Host, false
			e.Record("vm.started", record.Name, "it runs on "+order.Host)
		} else if record.Restarting {
			e.Record("vm.restarted", record.Name, "it runs again, on "+order.Host)
		}
		e.Settle(record.Uuid).Learnt.Failures = 0
	}
}

// stop orders a VM stopped wherever it is, and retires it once it is nowhere.
func stop(e *edit.Editor, p *picture.Picture, record *pb.VMRecord) {
	if i := slices.IndexFunc(p.Active, func(m *pb.Migration) bool { return m.VmUuid == record.Uuid }); i >= 0 {
		migration.Abandon(e, p, p.Active[i])
		return
	}
	if record.Learnt.GetFailures() > 0 && e.Now < record.Learnt.GetCooldownUntil().AsDuration() {
		return
	}
	// Even a guest that is paused or suspended may hold writes. Its agent destroys only one that has none to lose.
	action := pb.Action_ACTION_STOP
	if record.Force || e.State.Jobs[record.Job].GetForce() {
		action = pb.Action_ACTION_DESTROY
	}
	switch vm, where := p.VM(record.Uuid), p.Where(record.Uuid); {
	case vm != nil && ties.WhyCannot(vm, (*pb.Capabilities).GetStop) != nil:
		e.Record("vm.stop_failed", record.Name, ties.WhyCannot(vm, (*pb.Capabilities).GetStop).String())
		retire(e, record)
	case where.Shown || where.Host != nil && where.Host.Record != nil && !where.Host.Down():
		// If no report shows it, its agent waits for it to be back from any reboot.
		if record.Listed && where.Shown && vm.Running() && record.Home != "" {
			// It may have moved since it was told to stop.
			rememberHome(e, vm)
		}
		e.VM(record.Uuid).Host = where.Host.Name
		e.Order(action, where.Host.Name, record.Uuid)
	case record.Listed && inStageFor(p, record) < teardownPatience && slices.ContainsFunc(p.Hosts, func(host *picture.Host) bool {
		return !host.Down() && ties.Restoring(host, record) != nil
	}):
		// Its host has saved it, and is about to bring it back. Only then can it be shut down.
	case allReportedWithin(p, inStageFor(p, record)) || inStageFor(p, record) > silencePatience:
		retire(e, record)
	}
}

// allReportedWithin reports whether every host that could have been given a guest by hand has since listed its own.
func allReportedWithin(p *picture.Picture, elapsed time.Duration) bool {
	return !slices.ContainsFunc(p.Hosts, func(host *picture.Host) bool { return !host.Down() && (!host.Current || host.Age > elapsed) })
}

// failRestart clears away what the try left, and lets the VM wait for another, or for Follow to give up.
func failRestart(e *edit.Editor, record *pb.VMRecord, host *picture.Host, why string) {
	// An unpause can seem to fail and have worked, so a copy that runs is left to be found.
	if record.Stage != pb.Stage_STAGE_CREATING && host.Copy(record.Uuid).GetState() == pb.VMState_VM_STATE_PAUSED {
		e.Order(pb.Action_ACTION_DESTROY, host.Name, record.Uuid)
	}
	record = e.Enter(record.Uuid, pb.Stage_STAGE_LOST)
	record.Learnt.Failures++
	rest := picture.Backoff(record.Learnt.GetFailures())
	record.Learnt.CooldownUntil = durationpb.New(e.Now + rest)
	record.Host, record.Learnt.Avoid, record.Learnt.AvoidUntil = "", host.Name, durationpb.New(e.Now+2*rest)
	if record.Errand == pb.Errand_ERRAND_START {
		record.StartError = why
		e.Record("vm.start_failed", record.Name, why)
		return
	}
	e.Record("vm.restart_failed", record.Name, why)
}

func inStageFor(p *picture.Picture, record *pb.VMRecord) time.Duration {
	return p.Now - record.StageSince.AsDuration()
}
