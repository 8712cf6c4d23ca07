package guests

import (
	"cmp"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/ties"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// remember keeps in the log what must be known of a guest when its host cannot tell: its owner and
// its operator's values and size, and for one that vcsched may start, its home, its disks and its ties.
func remember(e *edit.Editor, p *picture.Picture) {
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
			rememberOwner(e, record, vm)
			rememberSize(e, record, vm)
			if record.GetConfig() == "" {
				continue
			}
			tied := ties.ForStarts(vm.Facts.Ties)
			if record.Home != host.Name || !slices.EqualFunc(record.Disks, vm.Facts.Disks, sameDisk) || !slices.EqualFunc(record.Ties, tied, sameTie) {
				record = e.VM(vm.Uuid)
				record.Home, record.Disks, record.Ties = host.Name, vm.Facts.Disks, tied
			}
		}
	}
}

func sameDisk(a, b *pb.Disk) bool {
	return a.Target == b.Target && a.Id == b.Id && a.Share == b.Share && a.Writable == b.Writable && slices.Equal(a.Marks, b.Marks)
}

func sameTie(a, b *pb.Tie) bool { return a.Name == b.Name }

// rememberOwner makes a record only for a guest whose operator has given it a cap or a weight.
func rememberOwner(e *edit.Editor, record *pb.VMRecord, vm *pb.VMReport) {
	owner := vm.Facts.Owner
	if owner == "" && record.GetOwner() == "" {
		return
	}
	values := new(pb.OperatorValues)
	proto.Merge(values, record.GetOperatorValues())
	proto.Merge(values, vm.OperatorValues)
	if owner == "" || values.GetCap() == 0 && cmp.Or(values.GetWeight(), defaultWeight) == defaultWeight {
		values = nil
	}
	if record == nil && values == nil || record.GetOwner() == owner && proto.Equal(record.GetOperatorValues(), values) {
		return
	}
	record = e.VM(vm.Uuid)
	record.Owner, record.OperatorValues = owner, values
}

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
	case record.MemoryMin > 0 || balloon.Min > 0:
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

const defaultWeight = uint32(xenctl.DefaultWeight)
