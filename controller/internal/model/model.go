// Package model turns a picture of the cluster into problems for sched, which answers every
// question of placement. The controller has no rules of its own.
//
// In a model every VM starts pinned; each question frees those that it may move. A VM is
// held when something other than placement keeps it where it is, like a pin or a cooldown.
// A newcomer is a VM that has no host yet. A horizon says how much of the migrations under
// way a model takes as done.
package model

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

const (
	// leastCPU keeps a host that has none to give within the planner's range.
	leastCPU = 0.01
	// leastPriority does the same for what an earlier release let into the log.
	leastPriority = 1e-9
)

// Horizon says how a model counts migrations that have not ended.
type Horizon int

const (
	// Committed puts each VM where its migrations lead. The host that it leaves is not yet on
	// offer: neither its memory, nor to a VM that it must be apart from. What is safe here is safe now.
	Committed Horizon = iota
	// Started is Committed without the queued migrations.
	Started
	// Finished is the cluster once the migrations have gone well. It only says what is worth waiting for.
	Finished
)

// Model is a problem, and the guests behind its VMs, index for index.
type Model struct {
	sched.Problem
	Guests  []*picture.VM
	Picture *picture.Picture
	// Ties is shared with the model's clones, so none of them is safe for concurrent use.
	Ties *ties.Index

	horizon     Horizon
	constraints map[string]rules.Constraint
	// shadows lists, for each apart rule, the hosts that are closed to it by a member that
	// the problem shows elsewhere or not at all: one that is leaving, rebooting, or on a silent host.
	shadows map[string][]string
	// anchors has, for each together group, a member that runs nowhere but is about to.
	anchors map[string]anchor
	// overdrawn has, by host, the memory that it lacks for what is there and reserved at full sizes.
	overdrawn map[string]int64
	// slowest and fastest are the speeds of the hosts.
	slowest, fastest float64
}

// Settled models the hosts that report, with smoothed needs, at the horizon Committed.
func Settled(p *picture.Picture) *Model { return At(p, Committed) }

// At is Settled at any horizon.
func At(p *picture.Picture, horizon Horizon) *Model {
	m := newModel(p)
	m.fill(horizon, func(*picture.VM) bool { return true })
	return m
}

// Around models only some VMs, and those that hard rules link them to. The rest are
// just memory in use. It is enough to check moves and starts, at far less cost.
func Around(p *picture.Picture, horizon Horizon, uuids ...string) *Model {
	m := newModel(p)
	named, groups := map[string]bool{}, map[string]bool{}
	for _, uuid := range uuids {
		named[uuid] = true
		for _, group := range m.constraints[uuid].Groups() {
			groups[group] = true
		}
	}
	m.fill(horizon, func(vm *picture.VM) bool {
		return named[vm.UUID] || len(groups) > 0 && slices.ContainsFunc(m.constraints[vm.UUID].Groups(), func(group string) bool { return groups[group] })
	})
	return m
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
	slowest, fastest := p.Speeds()
	return &Model{
		slowest: slowest, fastest: fastest,
		// Names that look alike, if the log has any, are of different hosts, jobs or rules.
		Problem: sched.Problem{
			Sharing: sharings[p.Settings.GetSharing()], ExactNames: true,
			SpareHosts: int(p.Settings.GetSpareHosts()), SpareByZone: p.Settings.GetNPlusOneZones(),
		},
		Picture: p, Ties: ties.New(p), constraints: rules.Constraints(p.State), overdrawn: map[string]int64{},
		shadows: map[string][]string{}, anchors: map[string]anchor{},
	}
}

func heard(host *picture.Host) bool { return host.Current && !host.Down() }

func (m *Model) fill(horizon Horizon, include func(*picture.VM) bool) {
	p := m.Picture
	m.horizon = horizon
	room, bound := p.Room(horizon != Started), map[string]string{}
	for _, migration := range p.Active {
		if horizon == Started && migration.Phase == pb.Phase_PHASE_QUEUED {
			continue
		}
		// Nothing arrives on a host that is down: the VM still counts where it is.
		switch vm, target := p.VM(migration.VmUuid), p.Host(migration.Target); {
		case vm != nil && vm.Host == p.Host(migration.Source) && target.Down():
			continue
		case vm == nil && !target.Down():
			m.castShadow(migration.VmUuid, target)
		}
		bound[migration.VmUuid] = migration.Target
		if source := p.Host(migration.Source); horizon == Finished && !enum.Settling(migration.Phase) {
			room[source.Name] += source.Copy(migration.VmUuid).GetFootprint()
		} else if !source.Down() {
			m.castShadow(migration.VmUuid, source)
		}
	}
	for uuid := range m.constraints {
		if host := p.Where(uuid).OutOfSight(); host != nil {
			m.castShadow(uuid, host)
		}
		m.shadowIfStarting(uuid)
		m.anchorIfAwaited(uuid)
	}
	included := slices.DeleteFunc(slices.Clone(p.VMs()), func(vm *picture.VM) bool { return !include(vm) })
	m.Guests, m.VMs = included[:0], make([]sched.VM, 0, len(included))
	used := make(map[*picture.Host]int64, len(p.Hosts))
	for _, vm := range included {
		host := vm.Host
		if vm.Migration != nil && bound[vm.UUID] != "" {
			host = p.Host(bound[vm.UUID])
		}
		switch {
		case host == nil || host.Down():
		case !host.Current:
			m.castShadow(vm.UUID, host)
		default:
			m.add(vm, host.Name).Pinned = true
			used[host] += vm.Footprint()
		}
	}
	for _, host := range p.Hosts {
		if heard(host) {
			m.addHost(host, used[host]+max(0, room[host.Name]))
			if room[host.Name] < 0 {
				m.overdrawn[host.Name] = -room[host.Name]
			}
		}
	}
	m.presumeThrottled()
}

// bar adds to the hosts that a VM must avoid. It shares a list where it can, since most VMs have the same.
func bar(vm *sched.VM, hosts []string) {
	if len(vm.Avoid) == 0 {
		vm.Avoid = hosts
	} else if len(hosts) > 0 {
		vm.Avoid = slices.Concat(vm.Avoid, hosts)
	}
}

func (m *Model) addHost(host *picture.Host, memory int64) {
	added := sched.Host{Name: host.Name, Zone: host.ZoneName, CPU: sched.Cores(max(host.Report.GetLoad().GetCpu(), leastCPU)), Memory: sched.Bytes(max(memory, 1))}
	switch {
	case host.Down():
		added.State = sched.Down
	case host.Draining():
		added.State = sched.Draining
	case host.Stale || host.State() == pb.HostState_HOST_STATE_CORDONED:
		added.State = sched.Cordoned
	}
	setSpeed(&added, host.ReportedSpeed())
	m.Hosts = append(m.Hosts, added)
}

// describe returns a guest as the planner sees it: on a host, or on none to have it placed.
func (m *Model) describe(vm *picture.VM, host string) sched.VM {
	constraint := m.constraints[vm.UUID]
	described := sched.VM{
		Name: vm.Name, Host: host, Need: sched.Cores(vm.SmoothedNeed()), Memory: sched.Bytes(vm.Footprint()),
		Job: vm.Record.GetJob(), Priority: max(cmp.Or(vm.Record.GetWish().GetPriority(), 1), leastPriority), Guarantee: sched.Cores(vm.Record.GetWish().GetGuarantee()),
		Class: classes[vm.Record.GetWish().GetClass()], Weight: float64(sched.ClampCores(vm.Report.GetPlainWeight())),
		Apart: constraint.Apart, ApartZones: constraint.ApartZones, SoftApart: constraint.SoftApart, SoftApartZones: constraint.SoftApartZones,
		Together: constraint.Together, Allowed: constraint.Allowed,
		Prefer: m.Picture.Preferred(vm), Expendable: vm.Record.GetWish().GetExpendable(),
	}
	if described.Priority == 1 {
		described.Priority = 0
	}
	m.limitByVCPUs(vm, &described)
	return described
}

// add appends a guest. The result is valid until the next add.
func (m *Model) add(vm *picture.VM, host string) *sched.VM {
	m.Guests, m.VMs = append(m.Guests, vm), append(m.VMs, m.describe(vm, host))
	return &m.VMs[len(m.VMs)-1]
}

// Clone returns a model whose hosts, VMs and limits can be changed without changing this one's.
func (m *Model) Clone() *Model {
	clone := *m
	clone.Hosts, clone.VMs, clone.Guests = slices.Clone(m.Hosts), slices.Clone(m.VMs), slices.Clone(m.Guests)
	return &clone
}

// AtFreshNeeds returns the model with each VM's latest need.
func (m *Model) AtFreshNeeds() *Model {
	fresh := m.Clone()
	for i, guest := range m.Guests {
		fresh.VMs[i].Need = sched.Cores(guest.FreshNeed())
	}
	return fresh
}

// Without returns the model as if some guests had stopped.
func (m *Model) Without(gone func(*picture.VM, *sched.VM) bool) *Model {
	rest := m.Clone()
	rest.VMs, rest.Guests = rest.VMs[:0], rest.Guests[:0]
	for i, guest := range m.Guests {
		if !gone(guest, &m.VMs[i]) {
			rest.VMs, rest.Guests = append(rest.VMs, m.VMs[i]), append(rest.Guests, guest)
		}
	}
	return rest
}

// After returns the model with the moves made.
func (m *Model) After(moves []*pb.Move) *Model {
	after, targets := m.Clone(), map[string]string{}
	for _, move := range moves {
		targets[move.VmUuid] = move.Target
	}
	for i, guest := range m.Guests {
		after.VMs[i].Host = cmp.Or(targets[guest.UUID], after.VMs[i].Host)
	}
	return after
}

// LimitBytes takes a negative budget for none. Call it once the VMs have been freed.
func (m *Model) LimitBytes(budget int64) {
	m.Budget = nil
	if budget < 0 {
		return
	}
	m.Budget = new(sched.Bytes(budget))
	rigid := m.rigidHosts()
	for i, guest := range m.Guests {
		if m.VMs[i].MoveCost > 0 && guest.Shrinkable() > 0 && len(rigid) > 0 {
			// The planner has one cost for each VM, and that must hold on every host that it may choose.
			if whole := guest.BoundFor(m.Picture.Host(rigid[0])); whole.MoveNeed() <= budget {
				m.VMs[i].MoveCost = sched.Bytes(whole.MoveCost())
			} else {
				bar(&m.VMs[i], rigid)
			}
		}
		// Such a move would never be started, and would be planned again in every round.
		if m.VMs[i].MoveCost > 0 && guest.MoveNeed() > budget {
			m.VMs[i].MoveCost = sched.Bytes(guest.MoveNeed())
		}
	}
}

// Free unpins the guests that may selects, and pins the rest. It is told why each is held,
// if it is, and may overrule only a cooldown or the budget.
func (m *Model) Free(may func(vm *picture.VM, held *reason.Reason) bool) {
	m.free(may, reason.Cooling, reason.OverBudget)
}

// FreeOwned unpins only the guests that another toolstack could move. A plan for them is never committed.
func (m *Model) FreeOwned() {
	m.free(func(_ *picture.VM, held *reason.Reason) bool { return held != nil }, reason.OwnerMoves)
}

func (m *Model) free(may func(*picture.VM, *reason.Reason) bool, overruled ...reason.Kind) {
	p, homeward, detoursOf := m.Picture, m.Picture.Homeward(), detours(m.Picture)
	frozen, tooSmall := m.frozen(), m.rigidAndTooSmall()
	for i, guest := range m.Guests {
		vm, held := &m.VMs[i], WhyHeld(p, guest)
		// One that is on its way home is moved by its return alone, unless it has to leave anyway.
		reserved := homeward[guest.UUID] && !p.Host(vm.Host).Draining()
		vm.Pinned = frozen[vm.Together] || reserved || held != nil && !held.Is(overruled...) || !may(guest, held)
		if !vm.Pinned {
			vm.MoveCost, vm.Avoid = sched.Bytes(guest.MoveCost()), m.Ties.BarredFromMove(guest)
			bar(vm, detoursOf(guest))
			bar(vm, m.shadowed(vm))
			bar(vm, tooSmall(vm))
		}
	}
}

// Moves turns a plan's migrations into moves.
func (m *Model) Moves(migrations []sched.Migration) []*pb.Move {
	var moves []*pb.Move
	for _, migration := range migrations {
		if migration.Why.Kind == sched.Relieves {
			// The planner's figures are for one host and padded needs, and would contradict the round's.
			migration.Reason = reason.Relieves.With(migration.Why.Host).String()
		}
		vm := m.Guests[m.index(migration.VM)].BoundFor(m.Picture.Host(migration.To))
		moves = append(moves, &pb.Move{
			VmUuid: vm.UUID, VmName: migration.VM,
			Source: migration.From, Target: migration.To, Bytes: vm.MoveCost(), Reason: migration.Reason,
		})
	}
	return moves
}

func (m *Model) index(name string) int {
	return slices.IndexFunc(m.VMs, func(vm sched.VM) bool { return vm.Name == name })
}
