package fleet

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/format/definition"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Host is one scripted host and its agent.
type Host struct {
	Name, Address string
	Incarnation   uint64
	CPU           float64
	Memory        int64
	Facts         *pb.HostFacts
	VMs           []*pb.VMReport
	Boot          *pb.Boot
	Absent        []*pb.Returning
	Mirrors       []*pb.Mirror
	Definitions   []*pb.Definition
	// Links gives the ID of each disk whose target is a link.
	Links map[string]string

	// Silent hosts send no report and take no directive. Unheard ones only send no report.
	Silent, Unheard bool
	// Answers says that the machine of a silent host is still on the network.
	Answers bool
	// Hung, unless zero, is since when the agent has been unable to list the guests. Goodbye marks its reports as its last.
	Hung    time.Time
	Goodbye bool
	// OnShutdown, if set, is called within Do for each order to shut down, and returns why it is refused.
	OnShutdown func() (refusal string)
	// FailsCreate makes orders to create fail, and OnlyCreates all the others.
	FailsCreate, OnlyCreates bool
	// HoldsStops keeps orders to stop undone, as a guest does that takes long to shut down.
	HoldsStops bool
	// HoldsMoves keeps the host's outgoing migrations copying, until their Statuses are set.
	HoldsMoves bool

	// Directive is the last one taken. Statuses and Orders hold the outcomes, by id.
	Directive *pb.Directive
	Statuses  map[uint64]*pb.MigrationStatus
	Orders    map[uint64]*pb.OrderStatus

	fleet    *Fleet
	sequence uint64
	shutdown *pb.ShutdownStatus
}

// Report returns the host's next report, which is the caller's own, or nil if the host is silent.
func (h *Host) Report() *pb.Report {
	if h.Silent || h.Unheard {
		return nil
	}
	h.sequence++
	report := &pb.Report{
		Host: h.Name, Incarnation: h.Incarnation, Sequence: h.sequence, Address: h.Address, Facts: h.Facts, Vms: h.VMs, Boot: h.Boot, Absent: h.Absent,
		Mirrors: h.Mirrors, Definitions: h.Definitions,
		Load:     &pb.HostLoad{Cpu: h.CPU, TotalMemory: h.Memory, FreeMemory: h.Memory},
		Progress: &pb.Progress{Digest: h.Directive.GetDigest(), Term: h.Directive.GetTerm(), Revision: h.Directive.GetRevision()},
	}
	if report.Goodbye = h.Goodbye; !h.Hung.IsZero() {
		report.Age, report.Problems = durationpb.New(time.Since(h.Hung)), []string{"xl may be hung"}
	}
	if h.shutdown.GetRefusal() != "" {
		report.Progress.Shutdown = h.shutdown
	}
	for _, vm := range h.VMs {
		report.Load.FreeMemory -= vm.Footprint
		vm.LatestNeed, vm.PlainAllocation = vm.Need, vm.Allocation
		if vm.Yield = 1; vm.Need > vm.Allocation {
			vm.Yield = vm.Allocation / vm.Need
		}
	}
	for _, m := range h.Directive.GetMigrations() {
		held := &pb.MigrationStatus{Id: m.Id}
		if h.HoldsMoves {
			held.Bytes = m.Footprint / 3
		}
		report.Progress.Migrations = append(report.Progress.Migrations, cmp.Or(h.Statuses[m.Id], held))
	}
	for _, order := range h.Directive.GetOrders() {
		report.Progress.Orders = append(report.Progress.Orders, cmp.Or(h.Orders[order.Id], &pb.OrderStatus{Id: order.Id}))
	}
	return proto.CloneOf(report)
}

// Direct serves both as the agent's client and as its handler.
func (h *Host) Direct(_ context.Context, request *pb.DirectRequest) (*pb.DirectResponse, error) {
	h.fleet.mutex.Lock()
	defer h.fleet.mutex.Unlock()
	if h.Silent {
		return nil, errors.New("no route to host")
	}
	if request.Directive == nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, errors.New("the request has no directive"))
	}
	h.Directive = request.Directive
	for _, m := range h.Directive.Migrations {
		h.migrate(m)
	}
	for _, order := range h.Directive.Orders {
		if h.Orders[order.Id] == nil && (!h.HoldsStops || order.Action != pb.Action_ACTION_STOP) {
			h.Orders[order.Id] = &pb.OrderStatus{Id: order.Id, Done: true, Error: h.obey(order)}
			if i := slices.IndexFunc(h.VMs, func(vm *pb.VMReport) bool { return vm.Uuid == order.VmUuid }); i >= 0 {
				h.Orders[order.Id].Disks = h.VMs[i].Facts.GetDisks()
			}
		}
	}
	if id := h.Directive.Shutdown; id != 0 && id != h.shutdown.GetId() && h.OnShutdown != nil {
		h.shutdown = &pb.ShutdownStatus{Id: id, Refusal: h.OnShutdown()}
	}
	h.publish()
	return &pb.DirectResponse{}, nil
}

func (h *Host) publish() {
	if h.fleet.Publish != nil {
		h.fleet.Publish(h)
	}
}

func (h *Host) migrate(m *pb.Migration) {
	switch target := h.fleet.hosts[m.Target]; {
	case h.Statuses[m.Id] != nil:
	case h == target:
		h.Statuses[m.Id] = &pb.MigrationStatus{Id: m.Id, Ready: true}
	case m.Phase == pb.Phase_PHASE_COPYING && !h.HoldsMoves:
		h.Deliver(m, m.Footprint)
	}
}

// Deliver ends one of the host's outgoing migrations well, after it has sent some bytes.
func (h *Host) Deliver(m *pb.Migration, bytes int64) {
	target := h.fleet.hosts[m.Target]
	target.VMs = append(target.VMs, h.take(m.VmUuid))
	h.Statuses[m.Id] = &pb.MigrationStatus{Id: m.Id, Closed: true, Copy: pb.Copy_COPY_NONE, Bytes: bytes}
	target.Statuses[m.Id] = &pb.MigrationStatus{Id: m.Id, Closed: true, Copy: pb.Copy_COPY_LIVE, MayHaveRun: true}
	target.publish()
}

func (h *Host) obey(order *pb.Order) (failure string) {
	if h.OnlyCreates && order.Action != pb.Action_ACTION_CREATE {
		return "xl failed"
	}
	switch order.Action {
	case pb.Action_ACTION_CREATE:
		if h.FailsCreate {
			return "no such kernel"
		}
		for _, disk := range order.Disks {
			if id, linked := h.Links[disk.Target]; linked && id != disk.Id {
				return disk.Target + " leads to another disk"
			}
		}
		// The controller has parsed it already.
		defined, _ := definition.Parse(order.Config)
		parsed := defined.Guest()
		vm := Guest(parsed.Name, parsed.Memory)
		vm.Uuid, vm.Footprint, vm.State = parsed.UUID, parsed.Footprint, pb.VMState_VM_STATE_PAUSED
		vm.Facts.Owner = order.Toolstack
		for _, disk := range parsed.Disks {
			vm.Facts.Disks = append(vm.Facts.Disks, &pb.Disk{Target: disk.Target, Writable: disk.Writable, Script: disk.Script, Id: h.Links[disk.Target]})
		}
		h.VMs = append(h.VMs, vm)
	case pb.Action_ACTION_UNPAUSE:
		vm := h.take(order.VmUuid)
		vm.State = pb.VMState_VM_STATE_RUNNING
		h.VMs = append(h.VMs, vm)
	default:
		h.take(order.VmUuid)
	}
	return ""
}

// take removes a guest and returns it.
func (h *Host) take(id string) *pb.VMReport {
	for i, vm := range h.VMs {
		if vm.Uuid == id {
			h.VMs = slices.Delete(h.VMs, i, i+1)
			return vm
		}
	}
	return nil
}
