package controller_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"
	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/internal/format/xlcfg"
	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const gib = int64(1) << 30

// world is one real controller over scripted hosts, in a synctest bubble.
// Unlike real agents, the hosts know their guests' needs, and a test can make them say anything.
type world struct {
	vcschedv1connect.ClusterServiceHandler
	t          testing.TB
	ctx        context.Context
	log        *consensus.Log
	controller *controller.Controller

	mutex sync.Mutex
	hosts map[string]*host
	// fenced lists the calls of the fence command.
	fenced []string
}

type host struct {
	w           *world
	name        string
	cpu         float64
	memory      int64
	facts       *pb.HostFacts
	vms         []*pb.VMReport
	silent      bool
	failsCreate bool
	// onlyCreates makes every other order fail.
	onlyCreates bool
	// holdsMoves leaves the statuses of migrations to the test, once they are copying.
	holdsMoves bool
	directive  *pb.Directive
	statuses   map[uint64]*pb.MigrationStatus
	orders     map[uint64]*pb.OrderStatus
	sequence   uint64
}

func inWorld(t *testing.T, settings string, test func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(newWorld(t, settings)) })
}

func newWorld(t testing.TB, settings string) *world {
	w := &world{t: t, hosts: map[string]*host{}, ctx: as(t.Context(), "root", identity.Administrator)}
	_, transport := raft.NewInmemTransport("c1")
	var err error
	w.log, err = consensus.Open(consensus.Config{Name: "c1", Storage: consensus.MemoryStorage(), Transport: transport})
	w.must(nil, err)
	w.must(nil, w.log.Bootstrap([]consensus.Member{{Name: "c1", Address: "c1"}}))
	w.controller = controller.New(controller.Config{
		Log: w.log, ClusterID: "test", Settings: w.parse("round_interval=2s hold_time=0s cooldown=1m budget=unlimited " + settings),
		Dial: func(name, _ string) vcschedv1connect.AgentServiceClient { return agentOf{w, name} },
		Fence: func(_ context.Context, name string) error {
			w.do(func() { w.fenced, w.hosts[name].vms = append(w.fenced, name), nil })
			return nil
		},
	})
	w.ClusterServiceHandler = w.controller.API()
	var running sync.WaitGroup
	running.Go(func() { _ = w.controller.Run(t.Context()) })
	running.Go(func() {
		for ; t.Context().Err() == nil; time.Sleep(time.Second) {
			w.do(func() {
				for _, h := range w.hosts {
					h.report()
				}
			})
		}
	})
	t.Cleanup(func() { running.Wait(); _ = w.log.Close() })
	return w
}

func as(ctx context.Context, name string, role identity.Role) context.Context {
	return identity.NewContext(ctx, identity.Identity{Name: name, Role: role})
}

func (w *world) parse(text string) *pb.Settings {
	settings := &pb.Settings{}
	for _, pair := range strings.Fields(text) {
		name, value, _ := strings.Cut(pair, "=")
		w.must(nil, settingtext.Set(settings, name, value))
	}
	return settings
}

func (w *world) set(text string) {
	w.t.Helper()
	w.must(w.UpdateSettings(w.ctx, &pb.UpdateSettingsRequest{Settings: w.parse(text)}))
}

func (w *world) do(change func()) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	change()
}

func (w *world) must(_ any, err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

// refuses returns a check that a call fails with some words.
func (w *world) refuses(words string) func(any, error) {
	return func(_ any, err error) {
		w.t.Helper()
		if err == nil || !strings.Contains(err.Error(), words) {
			w.t.Errorf("got %v, want an error with %q", err, words)
		}
	}
}

func (w *world) expect(what string, got, want any) {
	w.t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		w.t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func (w *world) expectWords(text any, words string) {
	w.t.Helper()
	if !strings.Contains(fmt.Sprint(text), words) {
		w.t.Errorf("%q is not in: %v", words, text)
	}
}

// addHost adds a host of 16 GiB whose guests take 2 GiB and need one core each.
func (w *world) addHost(name string, cpu float64, vms ...string) *host {
	h := &host{
		w: w, name: name, cpu: cpu, memory: 16 * gib, statuses: map[uint64]*pb.MigrationStatus{}, orders: map[uint64]*pb.OrderStatus{},
		facts: &pb.HostFacts{XenVersion: "4.17.5", CpuVendor: "Intel", CpuFeatures: []uint32{3}, Bridges: []string{"xenbr0"}},
	}
	for _, vm := range vms {
		h.vms = append(h.vms, guest(vm))
	}
	w.do(func() { w.hosts[name] = h })
	return h
}

func guest(name string) *pb.VMReport {
	return &pb.VMReport{
		Uuid: uuid.NewSHA1(uuid.Nil, []byte(name)).String(), Name: name, State: pb.VMState_VM_STATE_RUNNING,
		Need: 1, SmoothedNeed: 1, Vcpus: 1, Memory: 2 * gib, Footprint: 2 * gib, Facts: &pb.VMFacts{Type: "pvh"},
	}
}

// on lists the guests that a host really has.
func (w *world) on(name string) (names []string) {
	w.do(func() {
		for _, vm := range w.hosts[name].vms {
			names = append(names, vm.Name)
		}
	})
	slices.Sort(names)
	return names
}

func (w *world) overview() *pb.Overview { return w.controller.View().Overview() }

func (w *world) explain(vm string) string {
	response, err := w.Explain(w.ctx, &pb.ExplainRequest{Vm: vm})
	w.must(nil, err)
	return strings.Join(response.Lines, "\n")
}

func (h *host) report() {
	if h.silent {
		return
	}
	h.sequence++
	report := &pb.Report{
		Host: h.name, Incarnation: 1, Sequence: h.sequence, Address: h.name, Facts: h.facts, Vms: h.vms,
		Load:     &pb.HostLoad{Cpu: h.cpu, FreeMemory: h.memory},
		Progress: &pb.Progress{Digest: h.directive.GetDigest(), Term: h.directive.GetTerm(), Revision: h.directive.GetRevision()},
	}
	for _, vm := range h.vms {
		report.Load.FreeMemory -= vm.Footprint
	}
	for _, m := range h.directive.GetMigrations() {
		report.Progress.Migrations = append(report.Progress.Migrations, cmp.Or(h.statuses[m.Id], &pb.MigrationStatus{Id: m.Id}))
	}
	for _, order := range h.directive.GetOrders() {
		report.Progress.Orders = append(report.Progress.Orders, h.orders[order.Id])
	}
	h.w.controller.Observe(proto.CloneOf(report))
}

// take removes a guest and returns it.
func (h *host) take(uuid string) *pb.VMReport {
	for i, vm := range h.vms {
		if vm.Uuid == uuid {
			h.vms = slices.Delete(h.vms, i, i+1)
			return vm
		}
	}
	return nil
}

type agentOf struct {
	w    *world
	name string
}

func (a agentOf) Direct(_ context.Context, request *pb.DirectRequest) (*pb.DirectResponse, error) {
	a.w.mutex.Lock()
	defer a.w.mutex.Unlock()
	h := a.w.hosts[a.name]
	if h.silent {
		return nil, errors.New("no route to host")
	}
	h.directive = request.Directive
	for _, m := range h.directive.Migrations {
		h.migrate(m)
	}
	for _, order := range h.directive.Orders {
		if h.orders[order.Id] == nil {
			h.orders[order.Id] = &pb.OrderStatus{Id: order.Id, Done: true, Error: h.obey(order)}
		}
	}
	h.report()
	return &pb.DirectResponse{}, nil
}

func (h *host) migrate(m *pb.Migration) {
	switch target := h.w.hosts[m.Target]; {
	case h.statuses[m.Id] != nil:
	case h == target:
		h.statuses[m.Id] = &pb.MigrationStatus{Id: m.Id, Ready: true}
	case m.Phase == pb.Phase_PHASE_COPYING && !h.holdsMoves:
		target.vms = append(target.vms, h.take(m.VmUuid))
		h.statuses[m.Id] = &pb.MigrationStatus{Id: m.Id, Closed: true, Copy: pb.Copy_COPY_NONE, Bytes: m.Footprint}
		target.statuses[m.Id] = &pb.MigrationStatus{Id: m.Id, Closed: true, Copy: pb.Copy_COPY_LIVE, MayHaveRun: true}
	}
}

func (h *host) obey(order *pb.Order) (failure string) {
	if h.onlyCreates && order.Action != pb.Action_ACTION_CREATE {
		return "xl failed"
	}
	switch order.Action {
	case pb.Action_ACTION_CREATE:
		if h.failsCreate {
			return "no such kernel"
		}
		config, _ := xlcfg.Parse(order.Config)
		parsed, _ := config.Guest()
		vm := guest(parsed.Name)
		vm.Uuid, vm.Footprint, vm.Memory, vm.State = parsed.UUID, parsed.Footprint, parsed.Memory, pb.VMState_VM_STATE_PAUSED
		for _, disk := range parsed.Disks {
			vm.Facts.Disks = append(vm.Facts.Disks, &pb.Disk{Target: disk.Target, Writable: disk.Writable})
		}
		h.vms = append(h.vms, vm)
	case pb.Action_ACTION_UNPAUSE:
		vm := h.take(order.VmUuid)
		vm.State = pb.VMState_VM_STATE_RUNNING
		h.vms = append(h.vms, vm)
	default:
		h.take(order.VmUuid)
	}
	return ""
}
