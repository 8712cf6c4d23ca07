package picture

import pb "github.com/vcsched/vcsched/proto/vcsched/v1"

// Capacity is the memory that a host's guests may use in all.
func (h *Host) Capacity() int64 {
	capacity := h.Report.GetLoad().GetFreeMemory()
	for _, vm := range h.Report.GetVms() {
		if vm.State == pb.VMState_VM_STATE_INCOMING {
			capacity += vm.Memory
		} else {
			capacity += vm.Footprint - Lent(vm)
		}
	}
	return capacity
}

// Lent is how far a guest is below the size that its operator gave it. Its footprint is that of the
// full size, so what it has lent is free on its host and yet is no room.
func Lent(vm *pb.VMReport) int64 { return max(0, vm.GetBalloon().GetSize()-vm.GetMemory()) }

// Slack is how far below its full size a VM can be counted on to go. One that is
// to move holds to what its migration says, and then only if that is a tight one.
func (v *VM) Slack() int64 {
	switch {
	case v.Migration == nil:
		return v.Shrinkable()
	case v.Migration.Tight:
		return v.Migration.Shrink
	}
	return 0
}

// Shrinkable is how far below its full size a VM's agent would shrink it now.
func (v *VM) Shrinkable() int64 {
	if balloon := v.Report.GetBalloon(); !v.whole && balloon != nil && balloon.Min > 0 && balloon.Min == v.Record.GetWish().GetMemoryMin() {
		return balloon.Size - balloon.Least
	}
	return 0
}

// Resizes reports whether the host would give a guest that arrives shrunk its memory back.
func (h *Host) Resizes() bool { return h.Report.GetFacts().GetResizes() }

// BoundFor returns the VM as it would move to a host, which is at its full size unless that host resizes.
func (v *VM) BoundFor(target *Host) *VM {
	bound := *v
	bound.whole = !target.Resizes()
	return &bound
}

// Room returns each host's memory that is neither in use nor reserved, by the operator or for an arrival.
// A migration reserves its target's from commit to end, and frees its source's only when it ends.
// Queued ones count if withQueued is set; a plan may count on memory that an earlier
// move frees, so room can then be negative. So it is on a host whose guests fit only shrunk.
func (p *Picture) Room(withQueued bool) map[string]int64 {
	room := make(map[string]int64, len(p.Hosts))
	for _, host := range p.Hosts {
		room[host.Name] = host.Capacity() - host.Record.GetIntent().GetReservedMemory()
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
