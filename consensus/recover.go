package consensus

import (
	"errors"
	"fmt"

	"github.com/hashicorp/raft"
)

// recoveryGap is added to the term and the ids on recovery. The lost controllers
// may have gone further than the survivors know, and agents remember both.
const recoveryGap = 1_000_000

// raftTermKey is where Raft keeps its term.
var raftTermKey = []byte("CurrentTerm")

// Recover makes members the whole group, after quorum is lost for good. Run it with
// the same members on the storage of each of them, while all are stopped.
// It commits every entry in the log, even those that never reached a quorum.
func Recover(storage *Storage, members []Member) error {
	if len(members) == 0 {
		return errors.New("recover: no members given")
	}
	_, transport := raft.NewInmemTransport("")
	defer transport.Close()
	options := raftOptions(Config{Name: members[0].Name})
	err := raft.RecoverCluster(options, recovering{newReplica()}, storage.logs, storage.stable, storage.snapshots, transport, configuration(members))
	if err != nil {
		return fmt.Errorf("recover: %w", err)
	}
	term, err := storage.stable.GetUint64(raftTermKey)
	if err != nil {
		return fmt.Errorf("recover: read the term: %w", err)
	}
	return storage.stable.SetUint64(raftTermKey, term+recoveryGap)
}

type recovering struct{ *replica }

func (r recovering) Snapshot() (raft.FSMSnapshot, error) {
	current := r.current.Load()
	state := fork(current.state)
	state.LastId += recoveryGap
	return snapshot{state}, current.err
}
