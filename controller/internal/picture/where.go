package picture

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Life is a VM's state. docs/architecture.md draws the ways between them.
type Life int

const (
	// Stopped is a VM that nothing is known to hold, and that did not go down with a host.
	Stopped Life = iota
	// Present is a VM that its host's last report shows.
	Present
	// Unseen is a VM that no report shows, and that may be on its host all the same: it is rebooting or
	// saved, or its host is silent. It counts as there until the log notes that it has stopped.
	Unseen
	// Moving is a VM whose migration has set out and has not ended, so that either end may hold it.
	Moving
	// Lost is a VM that went down with its host, and that vcsched is not to start.
	Lost
	// Waiting is a VM that is to be started again: it went down with its host, or it has an errand.
	Waiting
	// Starting is a VM that vcsched is building or letting run.
	Starting
	// Stopping is a VM that vcsched is stopping.
	Stopping
)

// Whereabouts says where a VM is.
type Whereabouts struct {
	Life Life
	// Host holds the VM, or is the source of its move. It is nil for a VM that is stopped, lost or waiting.
	Host *Host
	// To is the target of a move that may have sent something.
	To *Host
	// Shown means that a host which is not down shows a copy.
	Shown bool
}

// Where says where a VM is. It is the controller's one judgement of a guest that no report shows.
func (p *Picture) Where(uuid string) Whereabouts {
	record, vm := p.State.Vms[uuid], p.VM(uuid)
	var w Whereabouts
	if w.Shown = vm != nil && vm.Report != nil; w.Shown {
		w.Host = vm.Host
	} else if record.GetHost() != "" {
		w.Host = p.Host(record.Host)
	}
	var move *pb.Migration
	if vm == nil || vm.Migration != nil {
		move = p.moveOf(uuid)
	}
	if enum.PastPreparing(move.GetPhase()) {
		w.To = p.Host(move.Target)
	}
	switch stage := record.GetStage(); {
	case stage == pb.Stage_STAGE_LOST:
		w.Life, w.Host = Waiting, nil
	case stage == pb.Stage_STAGE_STOPPING:
		w.Life = Stopping
	case enum.Starting(stage):
		w.Life = Starting
	case move != nil:
		// Each end's report can lack the guest, the one from after the handover and the other from before.
		w.Life, w.Host = Moving, p.Host(move.Source)
	case w.Shown:
		w.Life = Present
	default:
		w.Life, w.Host = p.whereUnshown(uuid, w.Host)
	}
	return w
}

// whereUnshown judges a VM that nothing is under way for. home is where the log has it, if anywhere.
func (p *Picture) whereUnshown(uuid string, home *Host) (Life, *Host) {
	if host := p.guests().absent[uuid]; host != nil {
		// Its agent has only just seen it there. To take it for lost would start a second copy beside one that reboots.
		return Unseen, host
	}
	switch failed := p.State.Vms[uuid].GetFailedHost(); {
	case home != nil && !home.Down() && home.Name != failed:
		// Even if the target of its move has failed, it may have stayed here and be rebooting.
		return Unseen, home
	case failed != "":
		return Lost, nil
	}
	return Stopped, nil
}

// moveOf returns the migration of a VM that has set out, or nil.
func (p *Picture) moveOf(uuid string) *pb.Migration {
	for _, m := range p.Active {
		if m.VmUuid == uuid && m.Phase != pb.Phase_PHASE_QUEUED {
			return m
		}
	}
	return nil
}

// OutOfSight returns the host that may be running a VM which no report shows, or nil.
func (w Whereabouts) OutOfSight() *Host {
	if w.Shown || w.Life != Unseen && w.Life != Moving {
		return nil
	}
	for _, host := range []*Host{w.Host, w.To} {
		if host != nil && !host.Down() {
			return host
		}
	}
	return nil
}

// Holds lists, in order, the UUIDs of the VMs that a host has or may have: those that it shows, those that are
// unseen, starting or stopping there, and those that are moving from it or to it.
func (p *Picture) Holds(host *Host) (uuids []string) {
	for _, vm := range host.Report.GetVms() {
		uuids = append(uuids, vm.Uuid)
	}
	for _, guest := range host.Report.GetAbsent() {
		if p.Where(guest.Uuid).Host == host {
			uuids = append(uuids, guest.Uuid)
		}
	}
	for uuid, record := range p.State.Vms {
		if record.Host == host.Name && p.Where(uuid).Host == host {
			uuids = append(uuids, uuid)
		}
	}
	for _, m := range p.Active {
		if m.Source == host.Name || m.Target == host.Name {
			uuids = append(uuids, m.VmUuid)
		}
	}
	slices.Sort(uuids)
	return slices.Compact(uuids)
}

// Empty reports whether a host shows that it holds nothing, and nothing is on its way there.
func (p *Picture) Empty(host *Host) bool {
	for _, order := range p.State.Orders {
		if order.Host == host.Name {
			return false
		}
	}
	return host.Current && len(host.Report.Vms) == 0 && len(p.Holds(host)) == 0
}

// Waiting lists the records of the VMs that wait for a restart.
func (p *Picture) Waiting() []*pb.VMRecord {
	return p.Records(func(record *pb.VMRecord) bool { return record.Stage == pb.Stage_STAGE_LOST })
}

// LostVMs lists the VMs that are lost. They take nothing from any host, so VMs leaves them out.
func (p *Picture) LostVMs() (vms []*VM) {
	for _, record := range p.Records(func(record *pb.VMRecord) bool { return record.FailedHost != "" && p.Where(record.Uuid).Life == Lost }) {
		vms = append(vms, p.Absent(record))
	}
	return vms
}

// Absent returns the VM of a record, on no host.
func (p *Picture) Absent(record *pb.VMRecord) *VM {
	return &VM{UUID: record.Uuid, Name: cmp.Or(record.Name, record.Uuid), Record: record, picture: p}
}

// absentVMs lists the VMs that an operator is shown though no host has them: the lost ones, and those that stay listed when they stop.
func (p *Picture) absentVMs() (vms []*VM) {
	for _, record := range p.Records(func(record *pb.VMRecord) bool {
		return record.Listed && p.VM(record.Uuid) == nil && p.Where(record.Uuid).Life != Lost
	}) {
		vms = append(vms, p.Absent(record))
	}
	return append(p.LostVMs(), vms...)
}

// Listed is the VMs that an operator is shown.
func (p *Picture) Listed() []*VM { return slices.Concat(p.VMs(), p.absentVMs()) }

// Misses reports whether a host's agent says that a guest has only just gone, and may be rebooting.
func (h *Host) Misses(uuid string) bool {
	return slices.ContainsFunc(h.Report.GetAbsent(), func(guest *pb.Returning) bool { return guest.Uuid == uuid })
}
