package consensus

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Backup writes the whole state.
func (l *Log) Backup(w io.Writer) error { return writeState(w, l.State()) }

// Restore brings back what operators had decided when a backup was made.
// What is under way stays as it is now: migrations, orders, returns, a cycle, which hosts
// are fenced, the cluster's id and whom it trusts.
func (l *Log) Restore(r io.Reader) error { return l.RestoreAs("vcsched", r) }

// RestoreAs is Restore, with an event that names who asked for it.
func (l *Log) RestoreAs(actor string, r io.Reader) error {
	backup, err := ReadBackup(r)
	if err != nil {
		return err
	}
	return l.Update(context.Background(), func(edit *Edit) error {
		if backup.ClusterId != edit.State.ClusterId {
			return fmt.Errorf("the backup is of cluster %q, and this is %q", backup.ClusterId, edit.State.ClusterId)
		}
		restoreDecisions(edit.State, backup, edit.Now)
		edit.Record(actor, "cluster.restore", "", fmt.Sprintf("restored the backup of revision %d, from %s",
			backup.Revision, backup.CommittedAt.AsTime().Format(time.RFC3339)))
		return nil
	})
}

// restoreDecisions moves the backup's records into state.
func restoreDecisions(state, backup *pb.State, now time.Duration) {
	state.Settings, state.Rules, state.Templates, state.Quotas = backup.Settings, backup.Rules, backup.Templates, backup.Quotas
	state.Jobs, state.Pause = backup.Jobs, backup.Pause
	if until := backup.Pause.GetUntil(); until != nil {
		state.Pause.Until = durationpb.New(now + until.AsDuration() - backup.Clock.AsDuration())
	}
	restoreHosts(state, backup)
	restoreVMs(state, backup)
}

func restoreHosts(state, backup *pb.State) {
	for name, host := range backup.Hosts {
		current := state.Hosts[name]
		if current.GetState() == pb.HostState_HOST_STATE_DOWN {
			continue
		}
		// An old fence says nothing of what the host runs today.
		if host.State == pb.HostState_HOST_STATE_DOWN {
			host.State = pb.HostState_HOST_STATE_CORDONED
		}
		host.Evicted, host.FencedRevision = current.GetEvicted(), current.GetFencedRevision()
		// Nor does an old drain or cycle of where its VMs are.
		host.Away, host.Returning, host.Stayed, host.Turn = current.GetAway(), current.GetReturning(), current.GetStayed(), current.GetTurn()
		host.Boot = current.GetBoot()
		restorePower(host, current)
		state.Hosts[name] = host
	}
}

// restorePower takes only the opt-in from a backup, which cannot say whether a host is on.
func restorePower(host, current *pb.HostRecord) {
	old := host.Power
	if old.GetStep() != pb.PowerStep_POWER_STEP_UNSPECIFIED {
		host.State, host.Drained = old.StateBefore, false
	}
	host.Power = proto.CloneOf(current.GetPower())
	if host.Power.GetStep() != pb.PowerStep_POWER_STEP_UNSPECIFIED {
		host.State = current.State
	}
	if old.GetOptedIn() != host.Power.GetOptedIn() {
		host.Power = cmp.Or(host.Power, &pb.HostPower{})
		host.Power.OptedIn = old.GetOptedIn()
	}
}

func restoreVMs(state, backup *pb.State) {
	vms := map[string]*pb.VMRecord{}
	for uuid, vm := range backup.Vms {
		current := state.Vms[uuid]
		// An old place could restart a VM that now runs elsewhere. Reports fill it in again.
		vm.Host, vm.Stage = current.GetHost(), current.GetStage()
		vm.StageSince, vm.Restarting = current.GetStageSince(), current.GetRestarting()
		vm.CooldownUntil, vm.AvoidUntil = current.GetCooldownUntil(), current.GetAvoidUntil()
		vms[uuid] = vm
	}
	for uuid, vm := range state.Vms {
		if vms[uuid] == nil && vm.Stage != pb.Stage_STAGE_UNSPECIFIED {
			vms[uuid] = proto.CloneOf(vm)
			vms[uuid].Job = ""
		}
	}
	state.Vms = vms
}
