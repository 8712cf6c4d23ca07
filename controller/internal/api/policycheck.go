package api

import (
	"cmp"
	"errors"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/guests"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/controller/internal/wishes"
	"github.com/vcsched/vcsched/internal/format/definition"
	"github.com/vcsched/vcsched/internal/format/policyfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file gives what a policy file changes the checks, and the consequences, that the same change has by a command.

// follow takes a picture from before the changes.
func (a *application) follow(e *edit.Editor, before *picture.Picture, changes wishes.Changes) error {
	for _, change := range changes.Hosts {
		record := e.State.Hosts[change.ID]
		if change.Has("reserved_memory") {
			if err := checkReserve(before.Host(change.ID), record.Intent.ReservedMemory); err != nil {
				return atLine(a.file, wishes.HostLine(a.file, record, "reserved_memory"), err)
			}
		}
	}
	var pinned []string
	for _, change := range changes.VMs {
		if err := a.followVM(e, before, change); err != nil {
			return err
		}
		if change.Has("pinned") && e.State.Vms[change.ID].Wish.Pinned {
			pinned = append(pinned, change.ID)
		}
	}
	changed, rezoned := map[string]bool{}, slices.ContainsFunc(changes.Hosts, func(change wishes.Change) bool { return change.Has("zone") })
	for _, change := range changes.Rules {
		changed[change.To.GetName()] = true
	}
	if len(changed)+len(pinned) == 0 && !rezoned {
		return nil
	}
	for _, rule := range rules.Sorted(e.State) {
		if len(before.Active) > 0 && (changed[rule.Name] || rule.Zones && rezoned) {
			migration.CallOffBreaches(e, rule)
		}
	}
	p := e.Picture()
	if err := rules.CheckConsistent(p); err != nil {
		return a.locate(p, err)
	}
	for _, rule := range model.Broken(p) {
		if changed[rule.Name] || rule.Zones && rezoned || slices.ContainsFunc(rule.Vms, func(uuid string) bool { return slices.Contains(pinned, uuid) }) {
			a.unproven = append(a.unproven, rule.Vms...)
		}
	}
	return nil
}

func (a *application) followVM(e *edit.Editor, before *picture.Picture, change wishes.Change) error {
	record := e.State.Vms[change.ID]
	vm, wish := cmp.Or(before.VM(change.ID), before.Absent(record)), record.Wish
	for key := range change.To {
		var err error
		switch vcpus := cmp.Or(vm.Report.GetVcpus(), record.Vcpus); key {
		case "need":
			err = checkCores(before, vm.Name, vcpus, wish.StatedNeed, 0)
		case "guarantee":
			err = checkCores(before, vm.Name, vcpus, 0, wish.Guarantee)
		case "memory_min":
			err = checkMemoryMin(vm, wish.MemoryMin)
		case "autostart":
			err = checkHandBack(before, vm, record)
		case "pinned", "ignored":
			if before.Migrating(vm.UUID) {
				err = hold(e, vm.UUID, wish.Ignored, wish.Pinned)
			}
		}
		if err != nil {
			return atLine(a.file, wishes.Line(a.file, record, key), err)
		}
	}
	if record.Stage == pb.Stage_STAGE_LOST && (change.Has("restart") || change.Has("autostart")) {
		guests.CallOffRestart(e.VM(record.Uuid))
	}
	return nil
}

// locate gives a refusal of a VM's rules the line of the last entry that has a part in them. It passes nil on.
func (a *application) locate(p *picture.Picture, err error) error {
	line := 0
	if fault, ok := errors.AsType[*rules.Fault](err); ok && p.State.Vms[fault.UUID] != nil {
		for _, key := range policyfile.VMKeys.All {
			if key.Rule != nil && !key.Rule.Soft || key.Name == "pinned" {
				line = max(line, wishes.Line(a.file, p.State.Vms[fault.UUID], key.Name))
			}
		}
	}
	return atLine(a.file, line, err)
}

// setConfigs gives the VMs the configs that the request has for them, and says which are new.
func (a *application) setConfigs(e *edit.Editor) (lines []string, _ error) {
	if len(a.Configs) == 0 {
		return nil, nil
	}
	p := e.Picture()
	index := ties.New(p)
	var names reason.Names
	for _, file := range wishes.ConfigFiles(p, a.file) {
		text, given := a.Configs[file.VmUuid]
		if guest, err := definition.For(text, file.VmName, file.VmUuid); !given || err == nil && guest.Text == e.State.Vms[file.VmUuid].GetConfig() {
			continue
		}
		if err := hosts.SetConfig(p, index, e.VM(file.VmUuid), text); err != nil {
			return nil, atLine(a.file, a.file.Lines[a.file.Vms[file.Entry]], refusal.Invalid("the config of %s: %w", file.VmName, err))
		}
		names = append(names, file.VmName)
	}
	if len(names) > 0 {
		lines = []string{"VM " + names.String() + ": a new config"}
	}
	return lines, nil
}

// whyNoConfigs names the VMs that a policy would have vcsched start again, and that it cannot.
func whyNoConfigs(p *picture.Picture) []*reason.Reason {
	readable := func(record *pb.VMRecord) bool {
		vm := p.VM(record.Uuid)
		return vm != nil && ties.KeepsDefinition(vm.Report.GetFacts().GetOwner())
	}
	var names reason.Names
	for _, record := range p.State.Vms {
		if wish := record.Wish; record.Config == "" && !wish.GetAutostart() && !readable(record) && (wish.GetRestart() || wish.GetMaintenance() == pb.Maintenance_MAINTENANCE_STOP) {
			names = append(names, record.Name)
		}
	}
	if slices.Sort(names); len(names) == 0 {
		return nil
	}
	return []*reason.Reason{reason.LackConfigs.With(names)}
}
