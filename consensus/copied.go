package consensus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"golang.org/x/sys/unix"
)

// A whole data directory that is put back from a copy agrees with its own seal, and may yet
// lack what the controller has acknowledged since. So a controller that finds itself on a copy
// abstains from elections, until it can be sure that its vote loses nothing.

// noteOrigin finds out whether the files were copied since the storage was last opened. The
// kernel alone sets an inode's time of change, so no tool can copy that. A snapshot of the
// whole disk does keep it; the other nodes' marks then tell of the loss.
func (s *Storage) noteOrigin() error {
	path := s.path(originFile)
	err := s.seal.update(func(record *sealed) {
		record.Copied = record.Copied || record.Origin != 0 && record.Origin != changeTime(path)
		record.Origin = 0
	})
	if err != nil {
		return err
	}
	// Touching the file at each start keeps rsync from passing over it as unchanged.
	if err := errors.Join(os.WriteFile(path, nil, 0o600), os.Chtimes(path, time.Now(), time.Now()), syncFile(path), syncFile(s.dir)); err != nil {
		return err
	}
	return s.seal.update(func(record *sealed) { record.Origin = changeTime(path) })
}

func changeTime(path string) int64 {
	var info unix.Stat_t
	if unix.Stat(path, &info) != nil {
		return 0
	}
	return info.Ctim.Nano()
}

// Abstains reports whether this controller started from a copy, and has yet to catch up.
func (l *Log) Abstains() bool { return l.storage.seal.read().Copied }

// position is the end of a log. In an election, the greater is the more complete.
type position struct{ term, index uint64 }

func (p position) before(other position) bool {
	return cmp.Or(cmp.Compare(p.term, other.term), cmp.Compare(p.index, other.index)) < 0
}

func (s sealed) end() position {
	log, snapshot := position{s.LastTerm, s.Last}, position{s.Snapshot.Term, s.Snapshot.Index}
	if log.before(snapshot) {
		return snapshot
	}
	return log
}

// abstainer is the transport of a controller that started from a copy.
type abstainer struct {
	raft.Transport
	name     string
	seal     *seal
	log      atomic.Pointer[Log]
	incoming chan raft.RPC
	// ends holds the position of each controller that has asked for a vote. With no leader, all do.
	ends sync.Map
}

// whyNot says why a candidate whose log ends at a position cannot have this controller's vote.
// Whatever it has acknowledged and forgotten is in some other log, so it waits to hear of all.
func (a *abstainer) whyNot(candidate position) error {
	if !a.seal.read().Copied {
		return nil
	}
	refusal := fmt.Errorf("controller %s started from a copy of its data, so it votes only for the most complete log of all", a.name)
	log := a.log.Load()
	if log == nil {
		return refusal
	}
	for _, member := range log.Members() {
		if end, heard := a.ends.Load(member.Name); member.Name != a.name && (!heard || candidate.before(end.(position))) {
			return refusal
		}
	}
	return nil
}

func (a *abstainer) Consumer() <-chan raft.RPC { return a.incoming }

// screen passes on the calls of other controllers, until ctx ends.
func (a *abstainer) screen(ctx context.Context) {
	for {
		select {
		case call := <-a.Transport.Consumer():
			if err := a.admit(call.Command); err != nil {
				call.Respond(nil, err)
				continue
			}
			select {
			case a.incoming <- call:
			case <-ctx.Done():
			}
		case <-ctx.Done():
			return
		}
	}
}

func (a *abstainer) admit(command any) error {
	candidate := func(id []byte, end position) error {
		a.ends.Store(string(id), end)
		return a.whyNot(end)
	}
	switch request := command.(type) {
	case *raft.RequestPreVoteRequest:
		return candidate(request.ID, position{request.LastLogTerm, request.LastLogIndex})
	case *raft.RequestVoteRequest:
		return candidate(request.ID, position{request.LastLogTerm, request.LastLogIndex})
	case *raft.AppendEntriesRequest:
		// With an entry of the leader's term, and all that it has committed, nothing acknowledged is missing.
		record := a.seal.read()
		if end := record.end(); record.Copied && request.LeaderCommitIndex > 0 && end.term == request.Term && end.index >= request.LeaderCommitIndex {
			_ = a.seal.update(func(record *sealed) { record.Copied = false }) // The next call tries again.
		}
	}
	return nil
}

// RequestPreVote asks all the same, since that is how another abstainer hears of this log.
func (a *abstainer) RequestPreVote(id raft.ServerID, target raft.ServerAddress, request *raft.RequestPreVoteRequest, response *raft.RequestPreVoteResponse) error {
	err := a.Transport.(raft.WithPreVote).RequestPreVote(id, target, request, response)
	response.Granted = response.Granted && a.whyNot(position{request.LastLogTerm, request.LastLogIndex}) == nil
	return err
}

// RequestVote keeps this controller from winning with a vote of its own that it may not give.
func (a *abstainer) RequestVote(id raft.ServerID, target raft.ServerAddress, request *raft.RequestVoteRequest, response *raft.RequestVoteResponse) error {
	if err := a.whyNot(position{request.LastLogTerm, request.LastLogIndex}); err != nil {
		return err
	}
	return a.Transport.RequestVote(id, target, request, response)
}

// Close lets Raft close the transport as it shuts down.
func (a *abstainer) Close() error {
	if closer, ok := a.Transport.(raft.WithClose); ok {
		return closer.Close()
	}
	return nil
}

// ownUpToCopy is for a controller that comes to lead from a copy. No other had more, but all may be copies.
func (l *Log) ownUpToCopy(ctx context.Context) {
	err := l.Update(ctx, func(edit *Edit) error {
		leader, _ := l.Leader()
		edit.recordLoss(-time.Now().UnixNano(), leader.Name, fmt.Sprintf(
			"controller %s started from a copy of its data directory, and no other holds more, so any decision made after %s is lost",
			leader.Name, edit.State.CommittedAt.AsTime().Format(time.RFC3339)))
		return nil
	})
	if err == nil {
		_ = l.storage.seal.update(func(record *sealed) { record.Copied = false }) // Or it is said once more.
	}
}
