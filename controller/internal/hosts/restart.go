package hosts

import (
	"fmt"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/guests"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/reason"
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
	for i, uuid := range uuids {
		vm := p.VM(uuid)
		if vm == nil || !due(p, vm, ordered) || vm.Report != nil {
			continue
		}
		newcomer, why := m.Restarted(vm)
		if why == nil {
			why = m.WhyNotStarted(append(starting, newcomer), append(targets, plan.Hosts[i]))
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

func start(e *edit.Editor, m *model.Model, newcomer model.Newcomer, target string, tight bool) {
	record := e.VM(newcomer.UUID)
	record.Config, record.Footprint, record.Vcpus = newcomer.Record.Config, newcomer.Record.Footprint, newcomer.Record.Vcpus
	cause := "it runs nowhere"
	if m.Picture.Host(record.Host).Down() {
		cause = "its host was fenced"
	}
	e.Record("vm.restart", newcomer.Name, fmt.Sprintf("starting it on %s, since %s", target, cause))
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
