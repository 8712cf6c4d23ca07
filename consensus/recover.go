package consensus

import (
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// recoveryGap is added to the ids on recovery. The lost controllers may have
// gone further than the survivors know, and agents remember ids and terms.
const recoveryGap = 1_000_000

// raftTermKey is where Raft keeps its term.
var raftTermKey = []byte("CurrentTerm")

// Recover makes members the whole group, after quorum is lost for good. Run it with
// the same members on the storage of each of them, while all are stopped.
// It commits every entry in the log, even those that never reached a quorum.
func Recover(storage *Storage, members []Member) error {
	err := rewrite(storage, members, func(survived *pb.State) *pb.State {
		state := fork(survived)
		state.LastId, state.History = state.LastId+recoveryGap, freshHistory(state)
		return state
	})
	if err != nil {
		return fmt.Errorf("recover: %w", err)
	}
	// The operator has chosen this log, copy or not.
	if err := storage.seal.update(func(record *sealed) { record.Copied = false }); err != nil {
		return err
	}
	return outrankLostTerms(storage)
}

// Found starts a group of one on empty storage. The state is a new cluster's, or
// a backup of one whose controllers are all lost; see Restore for what comes back.
func Found(storage *Storage, member Member, state *pb.State) error {
	_, transport := raft.NewInmemTransport("")
	defer transport.Close()
	members := []Member{member}
	err := raft.BootstrapCluster(raftOptions(Config{Name: member.Name}), storage.logs, storage.seal, storage.snapshots, transport, configuration(members))
	if errors.Is(err, raft.ErrCantBootstrap) {
		return errors.New("this controller already has a Raft log")
	} else if err != nil {
		return err
	}
	if state.Revision == 0 {
		return rewrite(storage, members, func(*pb.State) *pb.State { return state })
	}
	backup := proto.CloneOf(state)
	state = fork(&pb.State{
		Revision: backup.Revision, Clock: backup.Clock, CommittedAt: backup.CommittedAt, ClusterId: backup.ClusterId,
		LastId: backup.LastId + recoveryGap, Trust: backup.Trust, Events: backup.Events, History: freshHistory(backup),
	})
	restoreDecisions(state, backup, backup.Clock.AsDuration(), nil)
	if err := rewrite(storage, members, func(*pb.State) *pb.State { return state }); err != nil {
		return err
	}
	return outrankLostTerms(storage)
}

// rewrite replaces the log with one snapshot, of these members and a revised state.
func rewrite(storage *Storage, members []Member, revise func(*pb.State) *pb.State) error {
	if len(members) == 0 {
		return errors.New("no members given")
	}
	_, transport := raft.NewInmemTransport("")
	defer transport.Close()
	return raft.RecoverCluster(raftOptions(Config{Name: members[0].Name}), revising{newReplica(), revise},
		storage.logs, storage.seal, storage.snapshots, transport, configuration(members))
}

// outrankLostTerms raises the term past any that agents have seen. Terms rise more
// slowly than seconds pass, so the time outranks an earlier recovery too.
func outrankLostTerms(storage *Storage) error {
	term, err := storage.seal.GetUint64(raftTermKey)
	if err != nil {
		return fmt.Errorf("read the term: %w", err)
	}
	return storage.seal.SetUint64(raftTermKey, max(term+recoveryGap, uint64(time.Now().Unix())))
}

type revising struct {
	*replica
	revise func(*pb.State) *pb.State
}

func (r revising) Snapshot() (raft.FSMSnapshot, error) {
	current := r.current.Load()
	return snapshot{r.revise(current.state)}, current.err
}
