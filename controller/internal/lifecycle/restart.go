package lifecycle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/internal/format/xlcfg"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// RestartLost starts the VMs of fenced hosts, highest priority first, and says why any must wait.
// It waits for every other host to report, since a VM could have been moved there by hand.
func (e *Editor) RestartLost(ctx context.Context) (waiting []string) {
	lost := e.records(func(record *pb.VMRecord) bool { return record.Stage == pb.Stage_STAGE_LOST })
	if unheard := e.Unheard(); len(lost) > 0 && len(unheard) > 0 {
		return []string{fmt.Sprintf("%d VMs wait to be restarted until these hosts report or are confirmed down: %s",
			len(lost), strings.Join(unheard, ", "))}
	}
	slices.SortStableFunc(lost, func(a, b *pb.VMRecord) int { return -compareRank(a, b) })
	ordered := e.ordered()
	for _, record := range lost {
		vm := e.VM(record.Uuid)
		if vm.Migration != nil || ordered[record.Uuid] || e.mayReturn(record) ||
			record.Failures > 0 && e.Now < record.CooldownUntil.AsDuration() {
			continue
		}
		if leftOver(record, vm) {
			e.order(pb.Action_ACTION_DESTROY, vm.Host.Name, record.Uuid)
			e.EditVM(record.Uuid).CooldownUntil = durationpb.New(e.Now + migration.Backoff(record.Failures))
		}
		if vm.Report != nil {
			continue
		}
		config, guest, err := RestartConfig(record.Config, record)
		if err != nil {
			waiting = append(waiting, fmt.Sprintf("%s cannot be restarted: %v", vm.Name, err))
			continue
		}
		record = e.EditVM(record.Uuid)
		record.Config, record.Footprint, record.Vcpus = config, guest.Footprint, uint32(guest.VCPUs)
		newcomer := planning.Newcomer{VM: e.Again().VM(record.Uuid), Bridges: guest.Bridges()}
		if e.Now < record.AvoidUntil.AsDuration() {
			newcomer.Avoid = record.Avoid
		}
		placement, err := planning.Place(ctx, e.Picture, []planning.Newcomer{newcomer}, nil)
		if err != nil {
			waiting = append(waiting, fmt.Sprintf("%s waits to be restarted: %v", vm.Name, err))
			continue
		}
		if e.Host(record.Host).Down() {
			host := e.EditHost(record.Host)
			host.Evicted = append(host.Evicted, record.Uuid)
		}
		e.Record("vm.restart", vm.Name, fmt.Sprintf("starting it on %s, since its host was fenced", placement.Hosts[0]))
		e.create(record.Uuid, placement.Hosts[0])
		e.Refresh()
	}
	return waiting
}

// mayReturn reports whether a fenced host is back, and shows the VM.
func (e *Editor) mayReturn(record *pb.VMRecord) bool {
	for _, host := range e.Hosts {
		if host.Down() && host.Current && host.Copy(record.Uuid) != nil {
			return true
		}
	}
	return false
}

// compareRank orders by priority, and then by size, since large VMs are the hardest to fit.
func compareRank(a, b *pb.VMRecord) int {
	return cmp.Or(cmp.Compare(cmp.Or(a.Priority, 1), cmp.Or(b.Priority, 1)), cmp.Compare(a.Footprint, b.Footprint))
}

// RestartConfig returns an xl.cfg with the VM's own name and UUID.
func RestartConfig(text string, record *pb.VMRecord) (string, xlcfg.Guest, error) {
	config, err := xlcfg.Parse(text)
	if err != nil {
		return "", xlcfg.Guest{}, err
	}
	if err := errors.Join(config.Set("name", xlcfg.Value{Text: record.Name}), config.Set("uuid", xlcfg.Value{Text: record.Uuid})); err != nil {
		return "", xlcfg.Guest{}, err
	}
	guest, err := config.Guest()
	return config.String(), guest, err
}

// failRestart clears away what the try left, and lets the VM wait for another.
func (e *Editor) failRestart(record *pb.VMRecord, failed *pb.Order, why string) {
	if failed.Action == pb.Action_ACTION_UNPAUSE {
		e.order(pb.Action_ACTION_DESTROY, failed.Host, record.Uuid)
	}
	record = e.enter(record.Uuid, pb.Stage_STAGE_LOST)
	record.Failures++
	rest := migration.Backoff(record.Failures)
	record.CooldownUntil = durationpb.New(e.Now + rest)
	record.Host, record.Avoid, record.AvoidUntil = "", failed.Host, durationpb.New(e.Now+2*rest)
	e.Record("vm.restart_failed", record.Name, why)
}

// leftOver reports whether a lost VM's only copy is one that a failed restart left paused, and failed to clear away.
func leftOver(record *pb.VMRecord, vm *picture.VM) bool {
	return vm.Report.GetState() == pb.VMState_VM_STATE_PAUSED && vm.Twin == nil && record.Host == "" && record.Avoid == vm.Host.Name
}
