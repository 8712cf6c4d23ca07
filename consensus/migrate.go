package consensus

import (
	"errors"
	"fmt"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
)

// migrate seals a storage of format 1, which had no checksums, and kept the term and the vote
// beside the entries. The old file is replaced last, so a crash leaves it to be migrated again.
func (s *Storage) migrate(old *raftboltdb.BoltStore, isSealed bool) error {
	path := s.path(logFile)
	found, err := surveyFormat1(old)
	if err != nil {
		return damaged(path, err)
	}
	if record := s.seal.read(); isSealed && (record.Last != found.Last || record.LastSum != found.LastSum) {
		// Someone has put back a log from before the upgrade.
		return damaged(path, errors.New("it is not the log that "+sealFile+" describes"))
	} else if !isSealed {
		store := s.snapshots.(*snapshots)
		if found.Snapshot, err = store.newest(); err != nil {
			return err
		}
		if found.First > found.Snapshot.Index+1 || found.Snapshot.ID == "" && store.hasFolders() {
			return damaged(path, fmt.Errorf("neither it nor a snapshot in %s has entry %d", store.dir, found.Snapshot.Index+1))
		}
		s.seal.current.Store(&found)
	}
	if _, _, err := readSnapshot(s.snapshots); err != nil {
		return err
	}
	return writeLogFile(path, func(fresh raft.LogStore) error {
		if err := s.copyEntries(old, fresh); err != nil {
			return err
		}
		return s.seal.update(func(*sealed) {})
	})
}

// surveyFormat1 finds the term, the vote, and the entries since the last gap.
func surveyFormat1(old *raftboltdb.BoltStore) (sealed, error) {
	found := sealed{Votes: map[string][]byte{}}
	for _, key := range []string{string(raftTermKey), "LastVoteTerm", "LastVoteCand"} {
		if value, err := old.Get([]byte(key)); err == nil {
			found.Votes[key] = value
		}
	}
	last, err := old.LastIndex()
	for index := last; index > 0 && err == nil; index-- {
		var entry raft.Log
		switch err := old.GetLog(index, &entry); {
		case errors.Is(err, raft.ErrLogNotFound) && index != last:
			return found, nil
		case err != nil || entry.Index != index:
			return found, fmt.Errorf("entry %d cannot be decoded", index)
		case index == last:
			found.endAt(&entry)
		}
		found.First = index
	}
	return found, err
}
