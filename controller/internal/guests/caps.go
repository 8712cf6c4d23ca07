package guests

import (
	"cmp"
	"maps"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

// This file keeps the caps and weights that operators give their guests, for the hosts that those come to next.

const defaultWeight = uint32(xenctl.DefaultWeight)

// markedFor is how long a guest that has left with vcsched's values may take to be reported again.
const markedFor = 24 * time.Hour

// marks has, by UUID, where each guest was last seen with an agent's cap and weight in force.
// That stands in for a record of the many guests whose operator has set nothing.
type marks map[string]mark

type mark struct {
	host string
	at   time.Duration
}

func (m marks) forgetOld(now time.Duration) {
	maps.DeleteFunc(m, func(_ string, seen mark) bool { return now-seen.at > markedFor })
}

func areDefaults(values *pb.OperatorValues) bool {
	return values.GetCap() == 0 && cmp.Or(values.GetWeight(), defaultWeight) == defaultWeight
}

// rememberValues makes a record only for a guest whose operator has given it a cap or a weight, or that must be told so.
func (m marks) rememberValues(e *edit.Editor, record *pb.VMRecord, host string, vm *pb.VMReport) {
	owner, kept, told := vm.Facts.Owner, record.GetOperatorValues(), vm.OperatorValues
	var values *pb.OperatorValues
	switch last := m[vm.Uuid].host; {
	case owner != "":
		// Another toolstack forgets them at each reboot, so a value that the report lacks still holds.
		values = &pb.OperatorValues{}
		proto.Merge(values, kept)
		proto.Merge(values, told)
		values.Doubted, values.Host = false, ""
		if areDefaults(values) {
			values = nil
		}
	case told == nil, told.Doubted && kept != nil && kept.Host != host:
		// A move by hand has brought another agent's values along. This host is being sent the operator's.
		values = kept
	case areDefaults(told):
	case told.Doubted && kept == nil && last != "" && last != host:
		// Likewise, but the operator has set nothing, and this host must be sent that.
		values = &pb.OperatorValues{Host: last}
	default:
		values = &pb.OperatorValues{Cap: told.Cap, Weight: told.Weight, Host: host}
	}
	if vm.Weight != 0 && vm.Weight != cmp.Or(told.GetWeight(), defaultWeight) {
		m[vm.Uuid] = mark{host, e.Now}
	} else {
		delete(m, vm.Uuid)
	}
	if record == nil && values == nil || record.GetOwner() == owner && proto.Equal(kept, values) {
		return
	}
	record = e.VM(vm.Uuid)
	record.Owner, record.OperatorValues = owner, values
}
