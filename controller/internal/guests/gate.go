package guests

import (
	"cmp"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/ties"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// unreadPatience is how long a VM with disks waits for the disks of some other guest to become known.
const unreadPatience = time.Minute

// gate is the last check before a VM that has been built is let run, and so write. It knows more
// than admission did: what the VM's disks lead to, and what has been started by hand since.
type gate struct {
	p     *picture.Picture
	index *ties.Index
}

func newGate(p *picture.Picture) gate { return gate{p, ties.New(p)} }

// pass lets a VM run, has it wait, or gives its start up.
func (g gate) pass(e *edit.Editor, record *pb.VMRecord) {
	why := cmp.Or(g.whyRunsAlready(record), g.index.WhyNotRun(record))
	switch {
	case why != nil && record.Restarting:
		failRestart(e, record, &pb.Order{Action: pb.Action_ACTION_UNPAUSE, Host: record.Host}, why.String())
		e.VM(record.Uuid).Disks = nil // or it would hold them against their rightful user
	case why != nil:
		jobs.FailStart(e, record, why.String())
	case len(record.Disks) > 0 && inStageFor(g.p, record) < unreadPatience && g.someUnread():
	default:
		e.Enter(record.Uuid, pb.Stage_STAGE_STARTING)
		e.Order(pb.Action_ACTION_UNPAUSE, record.Host, record.Uuid)
	}
}

// whyRunsAlready finds a copy that has come up meanwhile, even on a fenced host that is back.
func (g gate) whyRunsAlready(record *pb.VMRecord) *reason.Reason {
	if !record.Restarting {
		return nil
	}
	for _, host := range g.p.Hosts {
		if host.Current && host.Name != record.Host && host.Copy(record.Uuid).GetState() == pb.VMState_VM_STATE_RUNNING {
			return reason.Twin.With(host.Name)
		}
	}
	return nil
}

func (g gate) someUnread() bool {
	return slices.ContainsFunc(g.p.VMs(), func(vm *picture.VM) bool { return vm.Running() && vm.Report.Facts == nil && vm.Host.Current })
}
