package model

import (
	"context"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Strands reports whether a later state of the model has room for fewer of the VMs that may soon
// have to be restarted: those of silent hosts, and lost ones. What N+1 promised them must not be
// given away between a host's failure and its fence.
func (m *Model) Strands(ctx context.Context, later *Model) bool {
	failed := Domain{Hosts: later.justFailed(ctx)}
	awaited, _ := m.awaited(failed)
	if len(awaited) == 0 {
		return false
	}
	if later.addsTo(m, failed) {
		// Those VMs will not arrive, so the room that they were to leave is not there.
		return true
	}
	left := func(m *Model) int {
		// A problem that the planner cannot take has no room to lose.
		plan, _ := m.NewRefuge().Shelter(ctx, awaited, failed)
		return len(plan.Unplaced)
	}
	loses := func(before, later *Model) bool {
		after := left(later)
		return after > 0 && after > left(before)
	}
	if loses(m, later) {
		return true
	} else if !m.Picture.Moving() {
		return false
	}
	// The room that moves under way are making is kept too.
	finished := At(m.Picture, Finished)
	return loses(finished, later.withRoomOf(finished))
}

// addsTo reports whether the model has a VM in a domain, where an earlier one has not.
func (m *Model) addsTo(earlier *Model, domain Domain) bool {
	for i, vm := range m.VMs {
		if slices.Contains(domain.Hosts, vm.Host) {
			if at := slices.Index(earlier.Guests, m.Guests[i]); at < 0 || earlier.VMs[at].Host != vm.Host {
				return true
			}
		}
	}
	return false
}

// withRoomOf returns the model with the memory and the shadows of another horizon.
func (m *Model) withRoomOf(other *Model) *Model {
	memory := make(map[string]sched.Bytes, len(other.Hosts))
	for _, host := range other.Hosts {
		memory[host.Name] = host.Memory
	}
	with := m.Clone()
	with.shadows, with.overdrawn = other.shadows, other.overdrawn
	for i, host := range with.Hosts {
		with.Hosts[i].Memory = max(host.Memory, memory[host.Name])
	}
	return with
}

// Unsheltered counts the VMs that may soon have to be restarted, and could not be.
func (m *Model) Unsheltered(ctx context.Context) int {
	awaited, refused := m.awaited(Domain{})
	if len(awaited) == 0 {
		return refused
	}
	plan, err := m.NewRefuge().Shelter(ctx, awaited, Domain{})
	if err != nil {
		return refused + len(awaited)
	}
	return refused + len(plan.Unplaced)
}

// awaited returns the VMs that are lost, about to be started again, or on hosts that are silent or have just failed, as a
// restart would start them. It only counts those that none would.
func (m *Model) awaited(failed Domain) (awaited []Newcomer, refused int) {
	p := m.Picture
	silent := func(host string) bool { return !heard(p.Host(host)) || slices.Contains(failed.Hosts, host) }
	for _, record := range p.Records(func(record *pb.VMRecord) bool {
		return record.Stage == pb.Stage_STAGE_LOST || betweenLives(record) && p.Host(record.Home).Open() || record.Wish.GetRestart() && record.Host != "" && silent(record.Host)
	}) {
		vm := p.VM(record.Uuid)
		if p.Where(record.Uuid).OutOfSight() != nil {
			vm = p.Recorded(record)
		} else if vm == nil && betweenLives(record) {
			vm = p.Absent(record)
		}
		if vm != nil && silent(vm.Destination()) {
			if newcomer, why := m.Restarted(vm); why == nil {
				awaited = append(awaited, newcomer)
			} else {
				refused++
			}
		}
	}
	return awaited, refused
}

// justFailed lists the hosts that still seem to report, but do not answer. It calls only those
// that matter: the ones with restartable VMs, whose loss the model could not cover.
func (m *Model) justFailed(ctx context.Context) []string {
	p, restarts := m.Picture, map[string]bool{}
	for _, record := range p.State.Vms {
		if record.Wish.GetRestart() {
			restarts[record.Host] = true
		}
	}
	if p.RollCall == nil || len(restarts) == 0 {
		return nil
	}
	var exposed []*picture.Host
	for _, exposure := range m.Exposures(ctx) {
		for _, host := range exposure.Hosts {
			if restarts[host] {
				exposed, restarts[host] = append(exposed, p.Host(host)), false
			}
		}
	}
	return p.RollCall(ctx, exposed)
}
