package guests

import (
	"cmp"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/controller/internal/ties"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// unreadPatience is how long a VM with disks waits to learn whether another guest has them.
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
	why := cmp.Or(g.whyRunsAlready(record), g.index.WhyNotRun(record), g.whyRivalled(record))
	patient := inStageFor(g.p, record) < unreadPatience
	if why == nil && !patient {
		why = g.whyUnknown(record)
	}
	switch {
	case why != nil && record.Restarting:
		// Any other host has proved its disks to be those that it had. At home a path may now lead to
		// another guest's, which it must not hold against that guest.
		if record.Host == record.Home {
			e.VM(record.Uuid).Disks = nil
		}
		failRestart(e, record, g.p.Host(record.Host), why.String())
	case why != nil:
		jobs.FailStart(e, record, why.String())
	case patient && (g.whyUnknown(record) != nil || g.inDoubt(record)):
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

// whyRivalled finds a VM that has come up meanwhile, and that a rule keeps apart from this one.
func (g gate) whyRivalled(record *pb.VMRecord) *reason.Reason {
	if rule := model.Rivalled(g.p, record.Uuid, record.Host); rule != nil {
		return reason.Ruled.With(rule.Name, rules.Describe(g.p, rule))
	}
	return nil
}

// whyUnknown names a host of which this leader has never heard, if the VM would write a disk.
func (g gate) whyUnknown(record *pb.VMRecord) *reason.Reason {
	if !slices.ContainsFunc(record.Disks, (*pb.Disk).GetWritable) {
		return nil
	}
	for _, host := range g.p.Hosts {
		if host.Report.GetLoad() == nil && !host.Down() {
			return reason.WritersUnknown.With(host.Name)
		}
	}
	return nil
}

// inDoubt reports whether a guest that has only just started, or may be rebooting, could have one of a VM's disks.
func (g gate) inDoubt(record *pb.VMRecord) bool {
	unread := func(vm *pb.VMReport) bool { return vm.Facts == nil && vm.State == pb.VMState_VM_STATE_RUNNING }
	writes := func(guest *pb.Returning) bool { return ties.WriteOneDisk(record.Disks, guest.Disks) }
	return len(record.Disks) > 0 && slices.ContainsFunc(g.p.Hosts, func(host *picture.Host) bool {
		return host.Current && (slices.ContainsFunc(host.Report.Vms, unread) || slices.ContainsFunc(host.Report.Absent, writes))
	})
}
