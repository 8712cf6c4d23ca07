package consensus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// RestoreOptions say how a backup is restored in a running cluster.
type RestoreOptions struct {
	// Actor is who the event names.
	Actor string
	// Running returns the UUIDs of the VMs that hosts report.
	Running func() []string
	// DryRun changes nothing.
	DryRun bool
}

var errDryRun = errors.New("this is a dry run")

// Restore brings back what operators had decided when a backup was made, and says what that
// changes. What is under way stays as it is now: jobs, migrations, orders, returns, a cycle,
// which hosts are fenced, the cluster's id and whom it trusts.
func (l *Log) Restore(ctx context.Context, backup *pb.State, options RestoreOptions) (changes *pb.RestoreResponse, err error) {
	if err := l.Verify(ctx); err != nil {
		return nil, err
	}
	err = l.Update(ctx, func(edit *Edit) error {
		if backup.ClusterId != edit.State.ClusterId {
			return fmt.Errorf("the backup is of cluster %q, and this is %q", backup.ClusterId, edit.State.ClusterId)
		}
		runs := map[string]bool{}
		for _, uuid := range options.Running() {
			runs[uuid] = true
		}
		restoreDecisions(edit.State, proto.CloneOf(backup), edit.Now, runs)
		if changes = describeRestore(edit.base, edit.State, backup); options.DryRun {
			return errDryRun
		}
		edit.Record(options.Actor, "cluster.restore", "", fmt.Sprintf("restored the backup of revision %d, from %s, which ends nobody's credentials: %s",
			backup.Revision, backup.CommittedAt.AsTime().Format(time.RFC3339), cmp.Or(strings.Join(changes.Changes, "; "), "nothing changed")))
		return nil
	})
	if errors.Is(err, errDryRun) {
		err = nil
	}
	return changes, err
}

// restoreDecisions moves the backup's records into state. runs is as for restoreJobs.
func restoreDecisions(state, backup *pb.State, now time.Duration, runs map[string]bool) {
	state.Settings, state.Rules, state.Templates, state.Quotas = backup.Settings, backup.Rules, backup.Templates, backup.Quotas
	state.Pause, state.Policy = backup.Pause, backup.Policy
	if until := backup.Pause.GetUntil(); until != nil {
		state.Pause.Until = durationpb.New(now + until.AsDuration() - backup.Clock.AsDuration())
	}
	restoreHosts(state, backup)
	restoreVMs(state, backup, runs)
}

// restoreHosts takes only the intents from a backup, which cannot say whether a host is on, or where its VMs are.
func restoreHosts(state, backup *pb.State) {
	for name, old := range backup.Hosts {
		host := cmp.Or(proto.CloneOf(state.Hosts[name]), &pb.HostRecord{Name: name})
		host.Drained = host.Drained && host.Intent.GetState() == old.Intent.GetState()
		host.Intent, host.Own, state.Hosts[name] = old.Intent, old.Own, host
	}
}
