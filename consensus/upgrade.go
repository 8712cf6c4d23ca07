package consensus

import (
	"cmp"
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/format/policyfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// upgrade gives the records of a state that has just been read the present shape. Each log entry
// has whole records, so one is upgraded alone, and every controller gets the same.
func upgrade(state *pb.State) (err error) {
	for _, vm := range state.GetVms() {
		if vm.Wish == nil && vm.Learnt == nil {
			vm.Wish, vm.Learnt = &pb.Wish{}, &pb.Learnt{}
			err = errors.Join(err, readUnknown(vm, vm.Wish, vm.Learnt))
		}
		// Before there were policy files, every wish and intent came from commands.
		if vm.Own == nil {
			vm.Own = policyfile.VMKeys.Own(vm.Wish)
		}
	}
	for _, host := range state.GetHosts() {
		if host.Intent == nil {
			err = errors.Join(err, upgradeHost(host))
		}
		if host.Own == nil {
			host.Own = policyfile.HostKeys.Own(host.Intent)
		}
	}
	return err
}

// readUnknown moves the fields that a message no longer has to those that have them under the same numbers.
func readUnknown(from proto.Message, into ...proto.Message) (err error) {
	for _, part := range into {
		err = errors.Join(err, proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(from.ProtoReflect().GetUnknown(), part))
	}
	from.ProtoReflect().SetUnknown(nil)
	return err
}

// upgradeHost finds the intent, which fences, standby and cycles used to overwrite.
func upgradeHost(host *pb.HostRecord) error {
	old, power := &pb.EarlierHostRecord{}, &pb.EarlierHostPower{}
	err := readUnknown(host, old)
	if host.Power != nil {
		err = errors.Join(err, readUnknown(host.Power, power))
	}
	host.Intent = &pb.Intent{State: old.State, IgnoreBudget: old.IgnoreBudget, Zone: old.Zone, ReservedMemory: old.ReservedMemory, Standby: power.OptedIn}
	if old.State == pb.HostState_HOST_STATE_DOWN {
		host.Fenced, host.Intent.State = true, old.StateBeforeFence
	} else if host.Power.GetStep() != pb.PowerStep_POWER_STEP_UNSPECIFIED {
		host.Intent.State = power.StateBefore
	}
	step := host.Turn.GetStep()
	if host.Intent.State == pb.HostState_HOST_STATE_DRAINING && step >= pb.Step_STEP_DRAINING && step <= pb.Step_STEP_COMING_BACK {
		// That cycle would have ended with the host up.
		host.ClosedByCycle, host.Intent.State, host.Intent.IgnoreBudget = true, pb.HostState_HOST_STATE_UP, false
	}
	host.Intent.State = cmp.Or(host.Intent.State, pb.HostState_HOST_STATE_UP)
	return err
}
