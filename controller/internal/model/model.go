// Package model turns a picture of the cluster into problems for sched, which answers every
// question of placement. The controller has no rules of its own.
//
// In a model every VM starts pinned; each question frees those that it may move. A VM is
// held when something other than placement keeps it where it is, like a pin or a cooldown.
// A newcomer is a VM that has no host yet.
package model

import (
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/rules"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// leastCPU keeps a host that has none to give within the planner's range.
const leastCPU = 0.01

// Model is a problem, and the guests behind its first VMs, index for index.
type Model struct {
	sched.Problem
	Guests []*picture.VM

	Picture     *picture.Picture
	constraints map[string]rules.Constraint
}

// Settled models the hosts that report, as they will be once the migrations under
// way have ended, with smoothed needs and every VM pinned. The memory that those
// migrations will free is not yet on offer.
func Settled(p *picture.Picture) *Model {
	m := newModel(p)
	used := make(map[string]int64, len(p.Hosts))
	for _, vm := range p.VMs() {
		if host := p.Host(vm.Destination()); host.Current && !host.Down() {
			m.add(vm, host.Name).Pinned = true
			used[host.Name] += vm.Footprint()
		}
	}
	room := p.Room(true)
	for _, host := range p.Hosts {
		if host.Current && !host.Down() {
			m.addHost(host, used[host.Name]+max(0, room[host.Name]))
		}
	}
	return m
}

// Snapshot models the cluster as it is, for a problem file. Only what an operator
// would have to change is pinned, and a silent host is cordoned with its VMs on it.
func Snapshot(p *picture.Picture) sched.Problem {
	m := newModel(p)
	obstacles := newObstacles(p)
	used := map[string]int64{}
	for _, vm := range p.VMs() {
		if vm.Host == nil || vm.Host.Report == nil || vm.Host.Down() {
			continue
		}
		added := m.add(vm, vm.Host.Name)
		added.Pinned = vm.Host.Stale || p.WhyFixed(vm) != nil
		added.Avoid = obstacles.incompatible(vm)
		if vm.Record.GetByteRatio() > 1 {
			added.MoveCost = sched.Bytes(vm.MoveCost())
		}
		used[vm.Host.Name] += vm.Footprint()
	}
	for _, host := range p.Hosts {
		if host.Report != nil {
			m.addHost(host, max(host.Capacity(), used[host.Name]))
		}
	}
	for i := range m.VMs {
		vm := &m.VMs[i]
		if vm.Allowed != nil {
			vm.Allowed = slices.DeleteFunc(slices.Clone(vm.Allowed), func(name string) bool { return p.Host(name).Report == nil })
			vm.Pinned = vm.Pinned || len(vm.Allowed) == 0
		}
	}
	m.LimitBytes(p.BudgetExpected())
	return m.Problem
}

var (
	classes = map[pb.Class]sched.Class{
		pb.Class_CLASS_AUTO: sched.ClassAuto, pb.Class_CLASS_SERVICE: sched.ClassService, pb.Class_CLASS_BATCH: sched.ClassBatch,
	}
	sharings = map[pb.Sharing]sched.Sharing{
		pb.Sharing_SHARING_PROTECTIVE: sched.SharingProtective, pb.Sharing_SHARING_EQUAL: sched.SharingEqual,
	}
)

func newModel(p *picture.Picture) *Model {
	// Room for a job, without copying the rest.
	const spare = 64
	m := &Model{Picture: p, constraints: rules.Constraints(p.State), Guests: make([]*picture.VM, 0, len(p.VMs())+spare)}
	m.VMs = make([]sched.VM, 0, len(p.VMs())+spare)
	m.Sharing = sharings[p.Settings.GetSharing()]
	return m
}

func (m *Model) addHost(host *picture.Host, memory int64) {
	added := sched.Host{Name: host.Name, CPU: sched.Cores(max(host.Report.GetLoad().GetCpu(), leastCPU)), Memory: sched.Bytes(max(memory, 1))}
	switch {
	case host.Down():
		added.State = sched.Down
	case host.Draining():
		added.State = sched.Draining
	case host.Stale || host.State() == pb.HostState_HOST_STATE_CORDONED:
		added.State = sched.Cordoned
	}
	m.Hosts = append(m.Hosts, added)
}

// add puts a guest on a host, or on none to have it placed. The result is valid until the next add.
func (m *Model) add(vm *picture.VM, host string) *sched.VM {
	constraint := m.constraints[vm.UUID]
	m.Guests = append(m.Guests, vm)
	m.VMs = append(m.VMs, sched.VM{
		Name: vm.Name, Host: host, Need: sched.Cores(vm.SmoothedNeed()), Memory: sched.Bytes(vm.Footprint()),
		Job: vm.Record.GetJob(), Priority: vm.Record.GetPriority(), Guarantee: sched.Cores(vm.Record.GetGuarantee()),
		Class: classes[vm.Record.GetClass()], Weight: float64(sched.ClampCores(vm.Report.GetPlainWeight())),
		Apart: constraint.Apart, Together: constraint.Together, Allowed: constraint.Allowed,
	})
	return &m.VMs[len(m.VMs)-1]
}

// LimitBytes takes a negative budget for none.
func (m *Model) LimitBytes(budget int64) {
	m.Budget = nil
	if budget >= 0 {
		m.Budget = new(sched.Bytes(budget))
	}
}

// Free unpins the guests that may move and that want selects.
func (m *Model) Free(want func(*picture.VM) bool) {
	p, obstacles := m.Picture, newObstacles(m.Picture)
	// A group with a member out of sight stays where it is.
	frozen := map[string]bool{}
	for uuid, constraint := range m.constraints {
		if vm := p.VM(uuid); constraint.Together != "" && vm != nil && vm.Host != nil && !vm.Host.Current {
			frozen[constraint.Together] = true
		}
	}
	for i, guest := range m.Guests {
		vm := &m.VMs[i]
		vm.Pinned = frozen[vm.Together] || !want(guest) || WhyHeld(p, guest) != nil
		if !vm.Pinned {
			vm.MoveCost, vm.Avoid = sched.Bytes(guest.MoveCost()), obstacles.avoid(guest)
		}
	}
}

// Moves turns a plan's migrations into moves.
func (m *Model) Moves(migrations []sched.Migration) []*pb.Move {
	var moves []*pb.Move
	for _, migration := range migrations {
		moves = append(moves, &pb.Move{
			VmUuid: m.Guests[m.index(migration.VM)].UUID, VmName: migration.VM,
			Source: migration.From, Target: migration.To, Bytes: int64(migration.Bytes), Reason: migration.Reason,
		})
	}
	return moves
}

func (m *Model) index(name string) int {
	return slices.IndexFunc(m.VMs, func(vm sched.VM) bool { return vm.Name == name })
}

// After returns the problem with the moves made.
func (m *Model) After(moves []*pb.Move) sched.Problem {
	after := m.Problem
	after.VMs = slices.Clone(m.VMs)
	for _, move := range moves {
		if i := slices.IndexFunc(m.Guests, func(vm *picture.VM) bool { return vm.UUID == move.VmUuid }); i >= 0 {
			after.VMs[i].Host = move.Target
		}
	}
	return after
}
