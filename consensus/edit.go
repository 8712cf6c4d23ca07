package consensus

import (
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// maxEventText bounds an event's message, in bytes.
const maxEventText = 1000

// Edit is a decision in the making.
type Edit struct {
	// State is a private copy whose fields and map entries may be replaced.
	// The records in it are shared: clone one to change it.
	State *pb.State
	// Now is the cluster's clock.
	Now time.Duration

	base   *pb.State
	events []*pb.Event
}

func newEdit(base *pb.State, now time.Duration) *Edit {
	return &Edit{State: fork(base), Now: now, base: base}
}

// NextID returns an id that the cluster has never used.
func (e *Edit) NextID() uint64 {
	e.State.LastId++
	return e.State.LastId
}

// Record adds an event. The hosts are those that it concerns besides its subject.
func (e *Edit) Record(actor, kind, subject, message string, hosts ...string) {
	if len(message) > maxEventText {
		message = message[:maxEventText] + "..."
	}
	e.events = append(e.events, &pb.Event{
		Id: e.NextID(), Time: timestamppb.Now(), Actor: actor, Kind: kind,
		Subject: subject, Message: strings.ToValidUTF8(message, ""), Hosts: hosts,
	})
}

// change returns the entry that turns the base into the edited state, or nil if they are equal.
func (e *Edit) change() *pb.Change {
	put := &pb.State{Events: slices.Clip(e.events)}
	change := &pb.Change{Format: format, Revision: e.base.Revision, Put: put}
	for _, table := range tables {
		table.diff(e.base, e.State, change)
	}
	if e.State.ClusterId != e.base.ClusterId {
		put.ClusterId = e.State.ClusterId
	}
	if e.State.LastId != e.base.LastId {
		put.LastId = e.State.LastId
	}
	put.Settings = ifChanged(e.base.Settings, e.State.Settings)
	put.Pause = ifChanged(e.base.Pause, e.State.Pause)
	put.Trust = ifChanged(e.base.Trust, e.State.Trust)
	put.Policy = ifChanged(e.base.Policy, e.State.Policy)
	put.History = ifChanged(e.base.History, e.State.History)
	if len(change.Delete) == 0 && proto.Size(put) == 0 {
		return nil
	}
	put.Clock, put.CommittedAt = durationpb.New(e.Now), timestamppb.Now()
	return change
}

// ifChanged returns nil for no change, and an empty message for one that was removed.
func ifChanged[T any, M record[T]](before, after M) M {
	switch {
	case before == after || proto.Equal(before, after):
		return nil
	case after == nil:
		return new(T)
	}
	return after
}
