package hosts

import (
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// judgeImages says which saved images a host is to restore, and which to delete. Of any other it says nothing,
// and the image stays. A held image counts everywhere as one that its host is about to restore, so
// nothing else is started from its disks while it waits.
func judgeImages(p *picture.Picture, host *picture.Host) (restore, discard []string) {
	if !host.Current {
		return nil, nil // the images may have changed since
	}
	for _, image := range host.Report.GetBoot().GetAutostarts() {
		if !image.Saved || image.Uuid == "" {
			continue
		}
		record, vm := p.State.Vms[image.Uuid], p.VM(image.Uuid)
		evicted := slices.Contains(host.Record.GetEvicted(), image.Uuid)
		switch {
		case !image.Held && !image.Aside && !evicted:
			// It is the host's own, which may be writing it while the guest still shows as running.
		case vm != nil && vm.Running() && vm.Host.Current, evicted && record.GetHome() != "" && record.Home != host.Name:
			// The guest has run since, so its disks have moved on from this memory.
			discard = append(discard, image.Uuid)
		case evicted && record == nil, p.MadeForJob(record) && record.Stage == pb.Stage_STAGE_STOPPING:
			// It was a task, and its job has ended without it.
			discard = append(discard, image.Uuid)
		case !image.Held, host.Down():
			// While its host is fenced, the guest may be restarted elsewhere at any moment.
		case record != nil && record.Host != host.Name && (evicted || record.Host != ""):
			// A restart has been tried, or it was last seen elsewhere, so it may have run.
		case slices.ContainsFunc(p.VMs(), func(other *picture.VM) bool {
			return other.Report != nil && !other.Host.Down() && (other.UUID == image.Uuid || other.Report.Name == image.Name)
		}):
			// There is a copy, or someone has created the guest afresh, under a new UUID and on the same disks.
		default:
			restore = append(restore, image.Uuid)
		}
	}
	return restore, discard
}
