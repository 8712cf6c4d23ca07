package guests

import (
	"context"
	"fmt"

	"github.com/vcsched/vcsched/internal/decide/compat"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// ProveDisks fails unless each disk's path leads, on this host, to the storage that another host found there.
// xl checks only that the path exists, and would give a guest some other disk of that name.
func (h *Host) ProveDisks(ctx context.Context, disks []*pb.Disk) error {
	for _, fact := range disks {
		there := compat.DiskOf(fact)
		var here xenctl.Disk
		err := Call(ctx, "looking for "+there.Target, func(ctx context.Context) (err error) {
			here, err = h.Xen.FindDisk(ctx, there)
			return err
		})
		switch {
		case err != nil:
			return err
		case there.Is(here):
		case here.ID == "":
			return fmt.Errorf("%s lacks the disk %q", h.Name, there.Target)
		case here.ID == there.ID:
			return fmt.Errorf("%s has a %q, but not the one that the guest has; if it is the same storage, lift the tie %q", h.Name, there.Target, there.TieName())
		default:
			return fmt.Errorf("on %s, %q leads to %q, and the guest's disk is %q", h.Name, there.Target, here.ID, there.ID)
		}
	}
	return nil
}
