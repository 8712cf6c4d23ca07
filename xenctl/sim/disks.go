package sim

import (
	"context"

	"github.com/vcsched/vcsched/xenctl"
)

// Link makes a disk's target lead, on this host alone, to the storage with an id and marks. With no id it
// leads to nothing. Any other target leads to what its guest's configuration says, on every host.
func (h *Host) Link(target, id string, marks ...uint64) {
	h.lock()
	defer h.mu.Unlock()
	if h.links == nil {
		h.links = map[string]xenctl.Disk{}
	}
	h.links[target] = xenctl.Disk{ID: id, Marks: marks}
}

// FindDisk implements xenctl.Inspector.
func (h *Host) FindDisk(ctx context.Context, disk xenctl.Disk) (xenctl.Disk, error) {
	h.lock()
	defer h.mu.Unlock()
	return h.find(disk), ctx.Err()
}

func (h *Host) find(disk xenctl.Disk) xenctl.Disk {
	if here, linked := h.links[disk.Target]; linked {
		disk.ID, disk.Marks = here.ID, here.Marks
	}
	if m := h.mirrorOf(disk); m != nil {
		disk.ID, disk.Mirror, disk.Marks, disk.Within = "drbd:"+m.resource, m.resource, []uint64{m.mark + 1}, []uint64{m.mark}
	}
	return disk
}
