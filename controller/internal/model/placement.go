package model

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/format/definition"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Newcomer is a VM to be started. Its record has the config, and the size, with which it starts.
type Newcomer struct {
	*picture.VM
	// Barred lists the hosts on which it cannot start.
	Barred []string
	// Guest is what its config says, and stored its record before this start.
	Guest  definition.Definition
	stored *pb.VMRecord
}

// WithTie adds to the reason why a newcomer has no host what holds it to one, or keeps it from the first open one that is barred to it.
func (m *Model) WithTie(newcomer Newcomer, why *reason.Reason) *reason.Reason {
	if anchor, anchored := m.anchors[m.constraints[newcomer.UUID].Together]; anchored {
		return reason.Because.With(why, reason.CompanionAwaited.With(anchor.host, m.Picture.NameOf(anchor.uuid)))
	}
	for _, name := range newcomer.Barred {
		if host := m.Picture.Host(name); host.Open() && name != newcomer.stored.Host {
			if tie := m.Ties.WhyNotStartOn(newcomer.stored, newcomer.Guest, host); tie != nil {
				return reason.Because.With(why, tie)
			}
		}
	}
	return why
}

// Task returns a task of a job as a newcomer.
func (m *Model) Task(record *pb.VMRecord, guest definition.Definition) Newcomer {
	vm := &picture.VM{UUID: record.Uuid, Name: record.Name, Record: record}
	return Newcomer{vm, m.Ties.BarredFromStart(record, guest), guest, record}
}

func restarts(record *pb.VMRecord) bool {
	return record.GetWish().GetRestart() && record.Config != "" || record.GetStage() == pb.Stage_STAGE_LOST || betweenLives(record)
}

// betweenLives reports whether a VM has left its host's memory for a reboot or a service, and is to have it back.
func betweenLives(record *pb.VMRecord) bool {
	return record.GetErrand() != pb.Errand_ERRAND_UNSPECIFIED && record.Host == ""
}

// Restarted returns a VM as a restart would start it, or why none would. One that is
// not set to restart is taken at its present size.
func (m *Model) Restarted(vm *picture.VM) (Newcomer, *reason.Reason) {
	old := vm.Record
	record := &pb.VMRecord{Uuid: vm.UUID, Name: old.GetName(), Stage: pb.Stage_STAGE_LOST, Footprint: vm.Footprint(), Wish: old.GetWish()}
	newcomer := Newcomer{VM: &picture.VM{UUID: vm.UUID, Name: vm.Name, Record: record}}
	if !restarts(old) {
		if old.GetWish().GetRestart() && !old.Wish.Autostart {
			return newcomer, ties.WhyNoConfig(old)
		}
		return newcomer, nil
	}
	guest, err := definition.For(old.Config, old.Name, old.Uuid)
	if err != nil {
		return newcomer, reason.Failed.With(err)
	}
	record.Config, record.Footprint, record.Vcpus = guest.Text, guest.Footprint, guest.VCPUs
	if !slices.ContainsFunc(m.Hosts, func(host sched.Host) bool { return m.Picture.Host(host.Name).Capacity() >= guest.Footprint }) {
		return newcomer, reason.LargerThanAnyHost.With(reason.Size(guest.Footprint))
	}
	if why := m.Ties.WhyNotStart(old, guest); why != nil {
		return newcomer, why
	}
	newcomer.Barred, newcomer.Guest, newcomer.stored = m.Ties.BarredFromStart(old, guest), guest, old
	if old.Stage == pb.Stage_STAGE_LOST && m.Picture.Now < old.Learnt.GetAvoidUntil().AsDuration() {
		newcomer.Barred = append(slices.Clip(newcomer.Barred), old.Learnt.GetAvoid())
	}
	return newcomer, nil
}

// With returns the model with newcomers after its own VMs.
func (m *Model) With(newcomers []Newcomer) *Model {
	with := *m
	with.Hosts = slices.Clone(m.Hosts)
	with.VMs, with.Guests = append(make([]sched.VM, 0, len(m.VMs)+len(newcomers)), m.VMs...), slices.Clip(m.Guests)
	for _, newcomer := range newcomers {
		added := with.add(newcomer.VM, "")
		added.Avoid = newcomer.Barred
		bar(added, m.shadowed(added))
		bar(added, m.offAnchor(added))
	}
	return &with
}

// Admit places as many of the VMs that have no host as fit, the highest priority first. The
// only moves are those of free VMs that make room. Of the plan's VMs, only the last, which
// are the newcomers, are the model's.
func (m *Model) Admit(ctx context.Context) (sched.Plan, error) {
	lumped := *m
	lumped.VMs = lump(m.VMs)
	return lumped.admit(ctx)
}

func (m *Model) admit(ctx context.Context) (sched.Plan, error) {
	problem := m.Problem
	problem.Scope = sched.ForRoom
	plan, err := sched.Admit(ctx, problem)
	return plan, cmp.Or(ctx.Err(), err)
}

// Placement is where newcomers go, and what follows.
type Placement struct {
	// Hosts is in the order of the newcomers.
	Hosts []string
	// Yield is the first newcomer's, and MinYield the cluster's.
	Yield, MinYield float64
	// Overcommitted is a host whose guarantees would pass its CPU, by Excess cores.
	Overcommitted string
	Excess        float64
	// After is the cluster with the newcomers in it.
	After *Model
	// Tight means that guests must shrink for them.
	Tight bool
	// Exposures is empty if N+1 holds afterwards, or the settings do not ask for it.
	Exposures []Exposure
}

// Place finds hosts for all the newcomers without moving anyone, and if it can without shrinking anyone.
// Where the settings ask for N+1, it looks for hosts that keep it. A *sched.NoPlacementError says what does not fit.
func (m *Model) Place(ctx context.Context, newcomers []Newcomer) (*Placement, error) {
	if len(m.Hosts) == 0 {
		return nil, &sched.NoPlacementError{Reason: "no host is reporting"}
	}
	with := m.With(newcomers)
	with.LimitBytes(0)
	lumped := with.Shrinking().Problem
	lumped.VMs = lump(lumped.VMs)
	plan, err := sched.Solve(ctx, lumped, sched.Auto)
	if err = errors.Join(ctx.Err(), err); err != nil {
		return nil, err
	}
	placement, err := with.placement(ctx, plan, len(newcomers))
	if err != nil || len(placement.Exposures) == 0 || placement.Tight {
		return placement, err
	}
	restarts, possible := with.Restarts()
	if !possible {
		return placement, nil
	}
	// A lump would have to be restarted whole, so this search takes the VMs one by one.
	plan, err = sched.PlaceRedundantly(ctx, with.Problem, restarts)
	if _, full := errors.AsType[*sched.NoPlacementError](err); full || errors.Is(err, sched.ErrNotRedundant) {
		return placement, ctx.Err()
	} else if err != nil {
		return nil, err
	}
	return with.placement(ctx, plan, len(newcomers))
}

// placement gives the last VMs of the model, which are the newcomers, the hosts of the plan's last.
func (m *Model) placement(ctx context.Context, plan sched.Plan, newcomers int) (_ *Placement, err error) {
	first, after := len(m.VMs)-newcomers, m.Clone()
	placement := &Placement{After: after, Tight: len(plan.Shrinks) > 0}
	for i, allocation := range plan.VMs[len(plan.VMs)-newcomers:] {
		placement.Hosts, after.VMs[first+i].Host = append(placement.Hosts, allocation.Host), allocation.Host
	}
	if m.Sharing == sched.SharingProtective {
		// Here the VMs of a lump need not get one yield.
		if plan, err = sched.Evaluate(after.Problem); err != nil {
			return nil, err
		}
	}
	placement.MinYield, placement.Yield = plan.MinYield, plan.VMs[len(plan.VMs)-newcomers].Yield
	placement.checkGuarantees(first)
	if m.Picture.Settings.GetNPlusOne() {
		placement.Exposures = after.Exposures(ctx)
	}
	return placement, nil
}

// lump merges the ordinary pinned VMs of each host. None of them moves, so the
// planner finds as good a placement in a fraction of the time.
func lump(vms []sched.VM) []sched.VM {
	var lumps []sched.VM
	index := map[string]int{}
	for i := range vms {
		vm := &vms[i]
		ordinary := vm.Pinned && vm.Job == "" && vm.Class != sched.ClassService && !ruled(vm) && vm.Priority == 0 && vm.Guarantee == 0
		if at, seen := index[vm.Host]; ordinary && seen {
			lumps[at].Need += vm.Need
			if lumps[at].MinMemory > 0 || vm.MinMemory > 0 {
				lumps[at].MinMemory = cmp.Or(lumps[at].MinMemory, lumps[at].Memory) + cmp.Or(vm.MinMemory, vm.Memory)
			}
			lumps[at].Memory += vm.Memory
			continue
		} else if ordinary {
			index[vm.Host] = len(lumps)
		}
		lumps = append(lumps, *vm)
		if ordinary {
			lumps[len(lumps)-1].Class, lumps[len(lumps)-1].VCPUs = sched.ClassBatch, 0
		}
	}
	return lumps
}

func ruled(vm *sched.VM) bool {
	return vm.Together != "" || vm.Allowed != nil || len(vm.Apart)+len(vm.ApartZones)+len(vm.SoftApart)+len(vm.SoftApartZones) > 0
}

// checkGuarantees counts guarantees in full, since a VM may come to need all of its own.
func (placement *Placement) checkGuarantees(first int) {
	promised, adds := map[string]sched.Cores{}, map[string]bool{}
	for i, vm := range placement.After.VMs {
		if vm.Guarantee > 0 {
			promised[vm.Host] += vm.Guarantee
			adds[vm.Host] = adds[vm.Host] || i >= first
		}
	}
	for _, host := range placement.After.Hosts {
		if excess := float64(promised[host.Name] - host.Capacity()); adds[host.Name] && excess > max(placement.Excess, 1e-9) {
			placement.Overcommitted, placement.Excess = host.Name, excess
		}
	}
}
