package hosts

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/guests"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Restart commits the moves of a plan, and starts those of its VMs that can start now.
// It returns why the others wait.
func Restart(e *edit.Editor, plan *planning.Restarts) (waiting []*reason.Reason, err error) {
	if len(plan.Moves) > 0 {
		if _, err := migration.Commit(e, e.Picture(), migration.Request{Moves: plan.Moves}); err != nil {
			return nil, fmt.Errorf("%w: %w", edit.ErrOutdated, err)
		}
	}
	p := e.Picture()
	if len(plan.Newcomers) == 0 || len(p.Unheard()) > 0 {
		return nil, nil
	}
	uuids := make([]string, len(plan.Newcomers))
	for i, planned := range plan.Newcomers {
		uuids[i] = planned.UUID
	}
	m, ordered := model.ForCheck(p, model.Committed, plan.Tight, uuids...), p.Ordered()
	var starting []model.Newcomer
	var targets []string
	first := firstStarting(p)
	for _, i := range inRestartOrder(p, uuids) {
		vm := p.VM(uuids[i])
		if vm == nil || !due(p, vm, ordered) || vm.Report != nil || vm.Record.Errand == pb.Errand_ERRAND_START {
			continue
		}
		if first != nil && step(first) < step(vm.Record) {
			waiting = append(waiting, reason.AwaitsRestart.With(vm.Name, reason.AwaitsEarlier.With(first.Name)))
			continue
		}
		newcomer, why := m.Restarted(vm)
		if why == nil {
			why = m.WhyNotStarted(append(starting, newcomer), append(targets, plan.Hosts[i]))
		}
		if (why == nil || p.Moving()) && vm.Record.Learnt.GetFailures() == 0 {
			first = vm.Record
		}
		if why == nil {
			m.Ties.Claim(vm.Record, newcomer.Guest)
			starting, targets = append(starting, newcomer), append(targets, plan.Hosts[i])
		} else if p.Moving() {
			waiting = append(waiting, reason.AwaitsRestart.With(vm.Name, reason.RoomComing.With()))
		} else {
			waiting = append(waiting, reason.AwaitsRestart.With(vm.Name, why))
		}
	}
	for i, newcomer := range starting {
		start(e, m, newcomer, targets[i], plan.Tight)
	}
	return waiting, nil
}

// step is a VM's place in the restart order, in which those that have none come last.
func step(record *pb.VMRecord) uint32 {
	return cmp.Or(record.GetWish().GetRestartOrder(), math.MaxUint32)
}

// inRestartOrder returns the places of some VMs by rising step. Within a step they keep their order.
func inRestartOrder(p *picture.Picture, uuids []string) []int {
	places := make([]int, len(uuids))
	for i := range places {
		places[i] = i
	}
	slices.SortStableFunc(places, func(a, b int) int { return cmp.Compare(step(p.State.Vms[uuids[a]]), step(p.State.Vms[uuids[b]])) })
	return places
}

// firstStarting returns the VM of the lowest step that is being restarted, or nil. One that has failed holds up no other.
func firstStarting(p *picture.Picture) (first *pb.VMRecord) {
	for _, record := range p.Records(func(record *pb.VMRecord) bool {
		return record.Restarting && enum.Starting(record.Stage) && record.Learnt.GetFailures() == 0
	}) {
		if first == nil || step(record) < step(first) {
			first = record
		}
	}
	return first
}

// StartAsked starts a VM for an operator, with the checks of a restart, or says why it does not.
func StartAsked(e *edit.Editor, uuid, target string, tight bool) *reason.Reason {
	guests.AwaitErrand(e, uuid, pb.Errand_ERRAND_START)
	p := e.Picture()
	vm, m := p.VM(uuid), model.ForCheck(p, model.Committed, tight, uuid)
	if !due(p, vm, p.Ordered()) || vm.Report != nil {
		return reason.Staged.With()
	}
	newcomer, why := m.Restarted(vm)
	if why == nil {
		why = m.WhyNotStarted([]model.Newcomer{newcomer}, []string{target})
	}
	if why == nil {
		start(e, m, newcomer, target, tight)
	}
	return why
}

func start(e *edit.Editor, m *model.Model, newcomer model.Newcomer, target string, tight bool) {
	record := e.VM(newcomer.UUID)
	record.Config, record.Footprint, record.Vcpus = newcomer.Record.Config, newcomer.Record.Footprint, newcomer.Record.Vcpus
	cause := "it runs nowhere"
	switch {
	case record.Errand == pb.Errand_ERRAND_REBOOT:
		cause = "it is rebooted"
	case record.Errand == pb.Errand_ERRAND_SERVICE:
		cause = "its service is over"
	case m.Picture.Host(record.Host).Down():
		cause = "its host was fenced"
	}
	// The event of an operator's start says more.
	if record.Errand != pb.Errand_ERRAND_START {
		e.Record("vm.restart", newcomer.Name, fmt.Sprintf("starting it on %s, since %s", target, cause))
	}
	order := e.Create(record.Uuid, target)
	order.Tight, order.Disks = tight, m.Ties.DisksToProve(record, newcomer.Guest, target)
}

// due reports whether a VM is lost, and nothing is under way that could still bring it back.
func due(p *picture.Picture, vm *picture.VM, ordered map[string]bool) bool {
	record := vm.Record
	return p.Where(vm.UUID).Life == picture.Waiting && vm.Migration == nil && !ordered[vm.UUID] && !mayReturn(p, record) &&
		(record.Learnt.GetFailures() == 0 || p.Now >= record.Learnt.GetCooldownUntil().AsDuration())
}

// ClearLeftovers destroys the paused copies that failed restarts have left behind.
func ClearLeftovers(e *edit.Editor) {
	p := e.Picture()
	ordered := p.Ordered()
	for _, record := range p.Waiting() {
		if vm := p.VM(record.Uuid); len(p.Unheard()) == 0 && due(p, vm, ordered) && guests.LeftOver(record, vm) {
			e.Order(pb.Action_ACTION_DESTROY, vm.Host.Name, record.Uuid)
			e.VM(record.Uuid).Learnt.CooldownUntil = durationpb.New(e.Now + picture.Backoff(record.Learnt.GetFailures()))
		}
	}
}

// mayReturn reports whether a fenced host is back and shows the VM, or any host has it rebooting.
func mayReturn(p *picture.Picture, record *pb.VMRecord) bool {
	for _, host := range p.Hosts {
		if host.Current && (host.Down() && host.Copy(record.Uuid) != nil || host.Misses(record.Uuid)) {
			return true
		}
	}
	return false
}
