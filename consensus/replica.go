package consensus

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// replica is Raft's view of the state.
type replica struct {
	current atomic.Pointer[applied]
	changed signal
}

// applied is a state, and when it reached this process. That time is no part of the state.
type applied struct {
	state *pb.State
	at    time.Time
	err   error
}

func (a *applied) now() time.Duration { return a.state.Clock.AsDuration() + time.Since(a.at) }

func newReplica() *replica {
	r := &replica{}
	r.publish(&pb.State{}, nil)
	return r
}

func (r *replica) publish(state *pb.State, err error) {
	r.current.Store(&applied{state, time.Now(), err})
	r.changed.fire()
}

// Apply returns nil or an error. An entry that cannot be read stops the replica,
// since to skip it would part this state from the others'.
func (r *replica) Apply(entry *raft.Log) any {
	current := r.current.Load()
	if current.err != nil {
		return current.err
	}
	change := &pb.Change{}
	err := proto.Unmarshal(entry.Data, change)
	if err == nil {
		err = cmp.Or(checkFormat(uint64(change.Format)), upgrade(change.Put))
	}
	if err != nil {
		err = fmt.Errorf("entry %d of the Raft log: %w", entry.Index, err)
		r.publish(current.state, err)
		return err
	}
	state, err := apply(current.state, change)
	if err != nil {
		return err
	}
	r.publish(state, nil)
	return nil
}

func (r *replica) Snapshot() (raft.FSMSnapshot, error) {
	current := r.current.Load()
	return snapshot{current.state}, current.err
}

func (r *replica) Restore(source io.ReadCloser) error {
	defer source.Close()
	state, err := ReadBackup(source)
	if errors.Is(err, errNewerFormat) {
		r.publish(r.current.Load().state, err)
	} else if err == nil {
		r.publish(state, nil)
	}
	return err
}

type snapshot struct{ state *pb.State }

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	if err := writeState(sink, s.state); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (snapshot) Release() {}
