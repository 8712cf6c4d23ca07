package picture

import (
	"cmp"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file pictures the cluster as it might be. Nothing that is planned on such a picture may be committed.

// SupposingHosts pictures the cluster with a change to some hosts, which it makes to copies of them.
func (p *Picture) SupposingHosts(names []string, change func(*Host)) *Picture {
	supposed := *p
	supposed.hosts, supposed.Hosts = maps.Clone(p.hosts), slices.Clone(p.Hosts)
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		host := *p.Host(name)
		host.Record, host.Report = proto.CloneOf(cmp.Or(host.Record, &pb.HostRecord{Name: name})), proto.CloneOf(host.Report)
		host.Record.Intent = cmp.Or(host.Record.Intent, &pb.Intent{})
		change(&host)
		supposed.hosts[name] = &host
	}
	for i, host := range p.Hosts {
		supposed.Hosts[i] = supposed.hosts[host.Name]
	}
	supposed.findMigrations()
	return &supposed
}

// Supposing pictures the cluster as if some hosts in standby had woken, as they last were.
func (p *Picture) Supposing(woken []*Host) *Picture {
	if len(woken) == 0 {
		return p
	}
	var names []string
	for _, host := range woken {
		names = append(names, host.Name)
	}
	return p.SupposingHosts(names, func(host *Host) {
		power := host.Power()
		power.Step = pb.PowerStep_POWER_STEP_UNSPECIFIED
		report := &pb.Report{Host: host.Name, Facts: power.Facts, Load: &pb.HostLoad{Cpu: power.Cpu, FreeMemory: power.Memory}}
		*host = Host{Name: host.Name, Record: host.Record, ZoneName: host.ZoneName, Report: report, Current: true}
	})
}

// After pictures the cluster as if some moves had arrived.
func (p *Picture) After(moves []*pb.Move) *Picture {
	var names []string
	targets, arrivals := map[string]string{}, map[string][]*pb.VMReport{}
	for _, move := range moves {
		if vm := p.VM(move.VmUuid); vm != nil && vm.Report != nil && p.Host(move.Target).Report.GetLoad() != nil {
			names, targets[vm.UUID] = append(names, vm.Host.Name, move.Source, move.Target), move.Target
		}
	}
	for _, uuid := range slices.Sorted(maps.Keys(targets)) {
		arrived := proto.CloneOf(p.VM(uuid).Report)
		arrived.State = pb.VMState_VM_STATE_RUNNING
		arrivals[targets[uuid]] = append(arrivals[targets[uuid]], arrived)
	}
	return p.SupposingHosts(names, func(host *Host) {
		if report, capacity := host.Report, host.Capacity(); report.GetLoad() != nil {
			report.Vms = slices.DeleteFunc(report.Vms, func(vm *pb.VMReport) bool { return targets[vm.Uuid] != "" })
			report.Vms = append(report.Vms, arrivals[host.Name]...)
			report.Load.FreeMemory += capacity - host.Capacity()
		}
	})
}

// Eventually pictures the cluster once what passes by itself has passed: the migrations have arrived,
// the budget is whole, and no VM rests. It lifts a pause too.
func (p *Picture) Eventually() *Picture {
	var moves []*pb.Move
	for _, m := range p.Active {
		if !m.Cancelled && p.Host(m.Target).Current {
			moves = append(moves, &pb.Move{VmUuid: m.VmUuid, Source: m.Source, Target: m.Target})
		}
	}
	later := p.After(moves)
	later.State = shallowCopy(p.State)
	later.State.Pause, later.State.Migrations = nil, maps.Clone(p.State.Migrations)
	maps.DeleteFunc(later.State.Migrations, func(_ string, m *pb.Migration) bool { return !Ended(m) })
	later.Now += p.Settings.BudgetWindow.AsDuration()
	later.findMigrations()
	return later
}

// SupposingRules pictures the cluster with some rules added or replaced.
func (p *Picture) SupposingRules(rules map[string]*pb.Rule) *Picture {
	if len(rules) == 0 {
		return p
	}
	supposed := *p
	supposed.State = shallowCopy(p.State)
	supposed.State.Rules = map[string]*pb.Rule{}
	maps.Copy(supposed.State.Rules, p.State.Rules)
	maps.Copy(supposed.State.Rules, rules)
	return &supposed
}

// WithSettings pictures the cluster under other settings.
func (p *Picture) WithSettings(settings *pb.Settings) *Picture {
	with := *p
	with.Settings = settings
	with.findHosts()
	with.findMigrations()
	return &with
}

// shallowCopy shares the records and their maps, since a deep copy would cost more than a plan.
func shallowCopy(state *pb.State) *pb.State {
	copied := &pb.State{}
	state.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		copied.ProtoReflect().Set(field, value)
		return true
	})
	return copied
}
