// Package edit is how the leader makes a decision: an Editor changes a private copy of the
// state, which package consensus then commits whole, or not at all.
//
// Records are shared with the committed state, so each is changed through VM, Host or Job,
// which put a copy in its place. A step of work takes a Picture, which shows every edit made
// before it, reads from that, and writes through the editor.
//
// A stage is how far a VM that vcsched starts or stops has come. An order asks one agent to
// take it a stage further.
package edit

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strconv"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/settings"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/format/definition"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// System is the actor of events that no person caused.
const System = "vcsched"

// Editor makes one decision.
type Editor struct {
	*consensus.Edit
	// Actor is who the events name.
	Actor string
	// Warnings are for whoever asked for the decision: what it undoes, or what keeps it from its full effect.
	Warnings []*reason.Reason

	// first holds the reports, which no edit changes, and the settings.
	first *picture.Picture
}

// New returns an editor that acts as vcsched itself, on a picture of the edit's state.
func New(edit *consensus.Edit, p *picture.Picture) *Editor {
	return &Editor{Edit: edit, Actor: System, first: p}
}

// Picture pictures the cluster with the edits so far.
func (e *Editor) Picture() *picture.Picture { return e.first.Again() }

// SetSettings stores settings, which the pictures then have too.
func (e *Editor) SetSettings(stored *pb.Settings) {
	e.State.Settings, e.first = stored, e.first.WithSettings(settings.Effective(stored))
}

// Record adds an event. The hosts are those that it concerns besides its subject.
func (e *Editor) Record(kind, subject, message string, hosts ...string) {
	e.Edit.Record(e.Actor, kind, subject, message, hosts...)
}

// Warn adds a warning.
func (e *Editor) Warn(why *reason.Reason) { e.Warnings = append(e.Warnings, why) }

// VM puts a copy of a VM's record in the State, or a new record, and returns it to be changed.
func (e *Editor) VM(uuid string) *pb.VMRecord {
	record := proto.CloneOf(e.State.Vms[uuid])
	if record == nil {
		record = &pb.VMRecord{Uuid: uuid}
		if vm := e.first.VM(uuid); vm != nil {
			record.Name, record.Host = vm.Report.GetName(), vm.HostName()
			record.Footprint, record.Vcpus = vm.Footprint(), vm.Report.GetVcpus()
			e.noteBoot(vm.Host)
		}
	}
	record.Wish, record.Learnt = cmp.Or(record.Wish, &pb.Wish{}), cmp.Or(record.Learnt, &pb.Learnt{})
	record.Own = cmp.Or(record.Own, &pb.Entry{})
	e.State.Vms[uuid] = record
	return record
}

// noteBoot logs the boot in which a new host, which may be nil, runs a VM that is being recorded.
// If the leader failed before it had followed that host, a reboot would otherwise pass for a stop of the VM.
func (e *Editor) noteBoot(host *picture.Host) {
	if host != nil && host.Report.GetBoot() != nil && e.State.Hosts[host.Name].GetBoot() == nil {
		e.Join(host)
		e.Host(host.Name).Boot = &pb.Boot{Id: host.Report.Boot.Id}
	}
}

// Join registers a host that has reported, unless the log knows it.
func (e *Editor) Join(host *picture.Host) {
	if e.State.Hosts[host.Name] == nil {
		e.Host(host.Name)
		e.Record("host.join", host.Name, "joined with "+units.Count(len(host.Report.Vms), "VM"))
	}
}

// Host is VM for a host.
func (e *Editor) Host(name string) *pb.HostRecord {
	record := proto.CloneOf(e.State.Hosts[name])
	if record == nil {
		record = &pb.HostRecord{Name: name, Intent: &pb.Intent{State: pb.HostState_HOST_STATE_UP}, Own: &pb.Entry{}}
	}
	e.State.Hosts[name] = record
	return record
}

// Job is VM for a job that exists.
func (e *Editor) Job(name string) *pb.Job {
	e.State.Jobs[name] = proto.CloneOf(e.State.Jobs[name])
	return e.State.Jobs[name]
}

// Enter puts a VM in a stage, and returns its record to be changed further.
func (e *Editor) Enter(uuid string, stage pb.Stage) *pb.VMRecord {
	record := e.VM(uuid)
	record.Stage, record.StageSince = stage, durationpb.New(e.Now)
	if stage == pb.Stage_STAGE_UNSPECIFIED {
		record.StageSince, record.Restarting = nil, false
	}
	return record
}

// Remember puts in the log what a host has found of a guest, which must be known once no report shows it.
func (e *Editor) Remember(host string, vm *pb.VMReport) *pb.VMRecord {
	record := e.VM(vm.Uuid)
	record.Name, record.Host = vm.Name, host
	record.Footprint, record.Vcpus = cmp.Or(record.Footprint, vm.Footprint), cmp.Or(record.Vcpus, vm.Vcpus)
	if facts := vm.Facts; facts != nil {
		record.Home, record.Owner, record.Disks, record.Ties = host, facts.Owner, facts.Disks, ties.ForStarts(facts.Ties)
	}
	return record
}

// AwaitRestart marks a VM as waiting for a restart, which failures of its migrations must not hold up.
func (e *Editor) AwaitRestart(uuid string) *pb.VMRecord {
	record := e.Enter(uuid, pb.Stage_STAGE_LOST)
	if !record.Restarting {
		record.Learnt.Failures, record.Learnt.Avoid, record.Learnt.AvoidUntil = 0, "", nil
	}
	record.Restarting = true
	return record
}

// Evict has a fenced host give up any copy of a VM that it comes back with.
func (e *Editor) Evict(host, uuid string) {
	if record := e.State.Hosts[host]; record.GetFenced() && !slices.Contains(record.Evicted, uuid) {
		record = e.Host(host)
		record.Evicted = append(record.Evicted, uuid)
	}
}

// Order gives a host an order about a VM.
func (e *Editor) Order(action pb.Action, host, uuid string) *pb.Order {
	order := &pb.Order{Id: e.NextID(), Host: host, VmUuid: uuid, Action: action}
	e.State.Orders[strconv.FormatUint(order.Id, 10)] = order
	return order
}

// Create orders a VM built, paused, on a host. It returns the order to be changed further.
func (e *Editor) Create(uuid, host string) *pb.Order {
	record := e.Enter(uuid, pb.Stage_STAGE_CREATING)
	record.Host, record.FailedHost = host, ""
	order := e.Order(pb.Action_ACTION_CREATE, host, uuid)
	order.Toolstack, order.Config, order.Footprint = definition.Of(record).Toolstack, record.Config, record.Footprint
	return order
}

// Settle takes a VM out of its stage and its errand, since it runs or is no longer to be started.
func (e *Editor) Settle(uuid string) *pb.VMRecord {
	record := e.Enter(uuid, pb.Stage_STAGE_UNSPECIFIED)
	record.Errand = pb.Errand_ERRAND_UNSPECIFIED
	return record
}

// Stop marks a VM as stopping. The order follows in guests.AdvanceOrders.
func (e *Editor) Stop(uuid string) {
	record := e.Enter(uuid, pb.Stage_STAGE_STOPPING)
	record.Learnt.CooldownUntil, record.Learnt.Failures = nil, 0
	// A guest that is still paused must not start now.
	maps.DeleteFunc(e.State.Orders, func(_ string, order *pb.Order) bool {
		return order.VmUuid == uuid && order.Action == pb.Action_ACTION_UNPAUSE
	})
}

// ErrOutdated means that the cluster has changed under a plan, which is worth making again.
var ErrOutdated = errors.New("the cluster changed while the plan was made")

// Plan works a decision out on a picture, outside the log's lock. The function that it
// returns checks the result against the cluster of its own moment, and makes the edits.
type Plan func(*picture.Picture) (commit func(*Editor) error, err error)
