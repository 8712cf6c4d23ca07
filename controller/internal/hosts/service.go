package hosts

import (
	"slices"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/guests"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// FollowService stops the VMs that are shut down for the service of their hosts, and has them started afterwards.
func FollowService(e *edit.Editor) {
	p := e.Picture()
	for _, host := range p.Hosts {
		// They stop last, so that they are down no longer than they must be, and not at all for a drain that fails.
		if !host.Draining() || !host.Current || p.Paused() || slices.ContainsFunc(p.On(host.Name), mustMove) {
			continue
		}
		for _, vm := range p.On(host.Name) {
			if vm.Record.Stage == pb.Stage_STAGE_UNSPECIFIED {
				guests.Stop(e, vm, pb.Errand_ERRAND_SERVICE, false)
				e.Record("vm.stop", vm.Name, "shutting it down for the service of "+host.Name)
			}
		}
	}
	for _, record := range stoppedForService(p) {
		switch home := p.Host(record.Home); {
		case p.Where(record.Uuid).Life != picture.Stopped:
		case home.Record == nil:
			e.Settle(record.Uuid)
			e.Record("vm.stopped", record.Name, "it stays stopped, since "+home.Name+" has left the cluster")
		case home.Open():
			guests.AwaitErrand(e, record.Uuid, record.Errand)
		}
	}
}

func mustMove(vm *picture.VM) bool {
	return vm.Record.GetStage() != pb.Stage_STAGE_STOPPING && !model.WhyStops(vm).Is(reason.StopsInstead)
}

func stoppedForService(p *picture.Picture) []*pb.VMRecord {
	return p.Records(func(record *pb.VMRecord) bool { return record.Errand == pb.Errand_ERRAND_SERVICE })
}

// whyStillStopped names a VM that is about to be started again after the service of a host.
func whyStillStopped(p *picture.Picture, host *picture.Host) *reason.Reason {
	for _, record := range stoppedForService(p) {
		if record.Home == host.Name && host.Intent() == pb.HostState_HOST_STATE_UP {
			return reason.AwaitsStartOf.With(record.Name)
		}
	}
	return nil
}
