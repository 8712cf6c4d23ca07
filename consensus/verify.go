package consensus

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/vcsched/vcsched/internal/format/statefile"
)

// copyBatch is about how many bytes of entries are copied at a time.
const copyBatch = 4 << 20

// verify holds the log and the snapshot to the seal. It then copies the entries to a new file,
// because no checksum covers bbolt's own books, and damage there would spoil later writes.
func (s *Storage) verify() error {
	path := s.path(logFile)
	isSealed, err := s.seal.load()
	if errors.Is(err, statefile.ErrLost) {
		return damaged(s.path(sealFile), err)
	} else if err != nil {
		return err
	}
	if why := s.seal.read().Abandoned; why != "" {
		return errors.New(why)
	}
	return readLogFile(path, func(store *raftboltdb.BoltStore) error {
		found, err := store.GetUint64(formatKey)
		switch {
		case err != nil || found == 0:
			return damaged(path, errors.New("it states no format"))
		case checkFormat(found) != nil:
			return fmt.Errorf("%s: %w", path, checkFormat(found))
		case found == 1:
			return s.migrate(store, isSealed)
		case !isSealed:
			return damaged(s.path(sealFile), errors.New("it is missing or empty"))
		}
		if err := s.checkEntries(store); err != nil {
			return err
		}
		if _, _, err := readSnapshot(s.snapshots); err != nil {
			return err
		}
		err = writeLogFile(path, func(fresh raft.LogStore) error { return s.copyEntries(store, fresh) })
		if errors.Is(err, syscall.ENOSPC) {
			// Every entry is whole, and a controller on a full disk can still vote and answer.
			return nil
		}
		return err
	})
}

func (s *Storage) checkEntries(store raft.LogStore) error {
	record := s.seal.read()
	for index := max(record.First, 1); index <= record.Last; index++ {
		entry, _, err := readEntry(store, index)
		if err == nil && index == record.Last && entrySum(&entry) != record.LastSum {
			err = fmt.Errorf("entry %d is not the one that was acknowledged", index)
		}
		if err != nil {
			return damaged(s.path(logFile), err)
		}
	}
	// A crash leaves entries that the seal lacks. An old seal would pass acknowledged ones off as such.
	last, _ := store.LastIndex()
	if _, saves, err := readEntry(store, last); err == nil && saves > record.Saves {
		return damaged(s.path(sealFile), errors.New("it is older than the log"))
	}
	return nil
}

// copyEntries copies and stamps the sealed entries.
func (s *Storage) copyEntries(from, to raft.LogStore) error {
	var batch []*raft.Log
	record, size := s.seal.read(), 0
	for index := max(record.First, 1); index <= record.Last; index++ {
		var entry raft.Log
		if err := from.GetLog(index, &entry); err != nil {
			return damaged(s.path(logFile), err)
		}
		batch, size = append(batch, stamped(entry, record.Saves)), size+len(entry.Data)
		if size >= copyBatch || index == record.Last {
			if err := to.StoreLogs(batch); err != nil {
				return err
			}
			batch, size = nil, 0
		}
	}
	return nil
}
