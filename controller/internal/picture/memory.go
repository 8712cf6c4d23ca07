package picture

import pb "github.com/vcsched/vcsched/proto/vcsched/v1"

// Capacity is the memory that a host's guests may use in all.
func (h *Host) Capacity() int64 {
	capacity := h.Report.GetLoad().GetFreeMemory()
	for _, vm := range h.Report.GetVms() {
		if vm.State == pb.VMState_VM_STATE_INCOMING {
			capacity += vm.Memory
		} else {
			capacity += vm.Footprint
		}
	}
	return capacity
}

// Room returns each host's memory that is neither in use nor reserved, by the operator or for an arrival.
// A migration reserves its target's from commit to end, and frees its source's only when it ends.
// Queued ones count if withQueued is set; a plan may count on memory that an earlier
// move frees, so room can then be negative.
func (p *Picture) Room(withQueued bool) map[string]int64 {
	room := make(map[string]int64, len(p.Hosts))
	for _, host := range p.Hosts {
		room[host.Name] = host.Capacity() - host.Record.GetReservedMemory()
		for _, vm := range host.Report.GetVms() {
			room[host.Name] -= vm.Footprint
		}
	}
	reserve := func(host, uuid string, footprint int64) {
		room[host] -= max(0, footprint-p.Host(host).Copy(uuid).GetFootprint())
	}
	for _, migration := range p.Active {
		if withQueued || migration.Phase != pb.Phase_PHASE_QUEUED {
			reserve(migration.Target, migration.VmUuid, migration.Footprint)
		}
	}
	for _, order := range p.State.Orders {
		if order.Action == pb.Action_ACTION_CREATE {
			reserve(order.Host, order.VmUuid, order.Footprint)
		}
	}
	return room
}
