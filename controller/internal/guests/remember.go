package guests

import (
	"fmt"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/ties"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// remember keeps in the log what must be known of a guest when its host cannot tell: its owner and
// its operator's values and size, and for one that vcsched may start or has moved, its home, its disks and its ties.
func (f *Follower) remember(e *edit.Editor, p *picture.Picture) {
	if f.marks == nil {
		f.marks = marks{}
	}
	f.marks.forgetOld(e.Now)
	for _, host := range p.Hosts {
		if !host.Current || host.Down() {
			continue
		}
		for _, vm := range host.Report.Vms {
			record := e.State.Vms[vm.Uuid]
			settled := record == nil || record.Host == host.Name && record.Stage == pb.Stage_STAGE_UNSPECIFIED
			if !settled || vm.Facts == nil || vm.State != pb.VMState_VM_STATE_RUNNING {
				continue
			}
			f.marks.rememberValues(e, record, host.Name, vm)
			rememberSize(e, record, vm)
			if record.GetConfig() == "" && record.GetHome() == "" {
				continue
			}
			tied := ties.ForStarts(vm.Facts.Ties)
			if record.Home != host.Name || !slices.EqualFunc(record.Disks, vm.Facts.Disks, sameDisk) || !slices.EqualFunc(record.Ties, tied, sameTie) {
				e.Remember(host.Name, vm)
			}
		}
	}
}

func sameDisk(a, b *pb.Disk) bool {
	return a.Target == b.Target && a.Id == b.Id && a.Share == b.Share && a.Writable == b.Writable && slices.Equal(a.Marks, b.Marks)
}

func sameTie(a, b *pb.Tie) bool { return a.Name == b.Name }

// rememberSize follows the size of a guest that may shrink, which its agent does only once that is
// in the log. The size is forgotten once the guest has it back, and the agent knows to leave it so.
func rememberSize(e *edit.Editor, record *pb.VMRecord, vm *pb.VMReport) {
	balloon := vm.Balloon
	if record == nil || balloon == nil {
		return
	}
	size, shrunk := record.MemorySize, balloon.Shrunk != ""
	switch {
	case shrunk:
	case record.Wish.GetMemoryMin() > 0 || balloon.Min > 0:
		size = balloon.Size
	default:
		size = 0
	}
	if shrunk && !record.Shrunk {
		e.Record("vm.shrink", vm.Name, fmt.Sprintf("it is below its %v, %s", reason.Size(size), balloon.Shrunk))
	} else if record.Shrunk && !shrunk {
		e.Record("vm.grow", vm.Name, fmt.Sprintf("it is back at %v", reason.Size(balloon.Size)))
	}
	if size != record.MemorySize || shrunk != record.Shrunk {
		record = e.VM(vm.Uuid)
		record.MemorySize, record.Shrunk = size, shrunk
	}
}
