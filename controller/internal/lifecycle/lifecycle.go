// Package lifecycle follows hosts and VMs as they come and go, and starts and stops
// the VMs that are vcsched's to start: the tasks of jobs, and those of a fenced host.
package lifecycle

import (
	"maps"
	"slices"
	"strconv"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/picture"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Editor makes decisions on one picture of an edit's state.
type Editor struct {
	*picture.Picture
	edit *consensus.Edit
	// Actor is who the events name.
	Actor string
}

// NewEditor returns an editor that acts as vcsched itself.
func NewEditor(edit *consensus.Edit, p *picture.Picture) *Editor {
	return &Editor{p, edit, migration.System}
}

// Edit returns the edit that the editor works in.
func (e *Editor) Edit() *consensus.Edit { return e.edit }

// Record adds an event.
func (e *Editor) Record(kind, subject, message string) {
	e.edit.Record(e.Actor, kind, subject, message)
}

// Refresh makes the picture show the edits so far.
func (e *Editor) Refresh() { e.Picture = e.Again() }

// records lists the VM records that match, by UUID, so that events come in a steady order.
func (e *Editor) records(matches func(*pb.VMRecord) bool) []*pb.VMRecord {
	var uuids []string
	for uuid, record := range e.State.Vms {
		if matches(record) {
			uuids = append(uuids, uuid)
		}
	}
	slices.Sort(uuids)
	found := make([]*pb.VMRecord, len(uuids))
	for i, uuid := range uuids {
		found[i] = e.State.Vms[uuid]
	}
	return found
}

// enter puts a VM in a stage, and returns its record to be changed further.
func (e *Editor) enter(uuid string, stage pb.Stage) *pb.VMRecord {
	record := e.EditVM(uuid)
	record.Stage, record.StageSince = stage, durationpb.New(e.Now)
	if stage == pb.Stage_STAGE_UNSPECIFIED {
		record.StageSince, record.Restarting = nil, false
	}
	return record
}

func (e *Editor) inStageFor(record *pb.VMRecord) time.Duration {
	return e.Now - record.StageSince.AsDuration()
}

func (e *Editor) order(action pb.Action, host, uuid string) *pb.Order {
	order := &pb.Order{Id: e.edit.NextID(), Host: host, VmUuid: uuid, Action: action}
	e.State.Orders[strconv.FormatUint(order.Id, 10)] = order
	return order
}

// ordered returns the UUIDs that have an order outstanding.
func (e *Editor) ordered() map[string]bool {
	uuids := map[string]bool{}
	for _, order := range e.State.Orders {
		uuids[order.VmUuid] = true
	}
	return uuids
}

// create orders a VM built, paused, on a host.
func (e *Editor) create(uuid, host string) {
	record := e.enter(uuid, pb.Stage_STAGE_CREATING)
	record.Host = host
	order := e.order(pb.Action_ACTION_CREATE, host, uuid)
	order.Config, order.Footprint = record.Config, record.Footprint
}

func sortedKeys[V any](table map[string]V) []string { return slices.Sorted(maps.Keys(table)) }
