package inventory

import (
	"github.com/vcsched/vcsched/internal/decide/compat"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

var states = map[xenctl.DomainState]pb.VMState{
	xenctl.Running:   pb.VMState_VM_STATE_RUNNING,
	xenctl.Paused:    pb.VMState_VM_STATE_PAUSED,
	xenctl.Suspended: pb.VMState_VM_STATE_SUSPENDED,
	xenctl.Dying:     pb.VMState_VM_STATE_DYING,
}

// Fill gives a report the facts, the memory and the guests of a snapshot, and returns the guests' domains in the same order.
// The domains that work for the host are not among them.
func (i *Inventory) Fill(report *pb.Report, s Snapshot) (guests []Domain) {
	var services []xenctl.Domain
	for _, d := range s.Domains {
		if d.Service != xenctl.NoService {
			services = append(services, d.Domain)
		} else if d.ID != xenctl.Dom0 {
			guests, report.Vms = append(guests, d), append(report.Vms, d.report())
		}
	}
	report.Facts = compat.HostFacts(s.Host, services)
	i.mu.Lock()
	defer i.mu.Unlock()
	report.Load = &pb.HostLoad{
		TotalMemory: int64(s.Host.TotalMemory), FreeMemory: int64(s.Host.FreeMemory),
		Dom0: &pb.Dom0Health{TotalMemory: int64(i.memory.Total), AvailableMemory: int64(i.memory.Available)},
	}
	for _, link := range i.uplinks {
		report.Load.Links = append(report.Load.Links, &pb.Link{Name: link.Name, Up: link.Up, BitsPerSecond: link.Speed})
	}
	return guests
}

func (d Domain) report() *pb.VMReport {
	vm := &pb.VMReport{
		Uuid: d.UUID, Name: compat.Text(d.OwnName()), State: states[d.State],
		Vcpus: uint32(d.OnlineVCPUs), Memory: int64(d.Memory), Footprint: int64(d.Memory), NetworkBytesPerSecond: d.Traffic,
	}
	if d.Migration == xenctl.Incoming && d.State == xenctl.Paused {
		vm.State = pb.VMState_VM_STATE_INCOMING
	}
	if d.Config != nil {
		vm.Footprint, vm.Facts = max(vm.Footprint, int64(d.Config.Footprint)), compat.GuestFacts(*d.Config)
	}
	return vm
}
