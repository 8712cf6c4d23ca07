package consensus

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/vcsched/vcsched/internal/format/statefile"
)

// sealed is what a controller has acknowledged. The log and the snapshots must hold all of
// it, and whatever they hold beyond it was never acknowledged and does not count.
type sealed struct {
	// Saves counts the times that the seal was written.
	Saves uint64
	// Votes holds Raft's term and vote, under Raft's own keys.
	Votes map[string][]byte
	// First and Last are the indexes of the log's entries, or 0 while it has none.
	First, Last uint64
	LastTerm    uint64
	LastSum     uint32
	Snapshot    sealedSnapshot
	// Epoch and Revision are the mark of the last state that was applied.
	Epoch    int64
	Revision uint64
	// Origin is the time of the last change to the origin file's inode, or 0 while that is being changed.
	Origin int64
	// Copied means that this storage came from a copy, which may be old, and has yet to catch up.
	Copied bool
	// Abandoned says why this controller must never run again.
	Abandoned string
}

// seal keeps that record apart from the log, twice and with a checksum. So a log that is
// cut short, or that bbolt has quietly taken back a step, is found out. It is Raft's stable store.
type seal struct {
	// file is nil for a storage in memory.
	file    *statefile.File
	writing sync.Mutex
	current atomic.Pointer[sealed]
}

func openSeal(path string) (*seal, error) {
	file, err := statefile.Open(path, format)
	if errors.Is(err, statefile.ErrBusy) {
		return nil, inUse(path)
	}
	return &seal{file: file}, err
}

func inUse(path string) error {
	return fmt.Errorf("%s is %w: stop the controller that has it open", path, ErrInUse)
}

// load reports whether the file held a seal.
func (s *seal) load() (bool, error) {
	text, err := s.file.Read()
	if text == nil {
		return false, err
	}
	record := &sealed{}
	s.current.Store(record)
	return true, json.Unmarshal(text, record)
}

func (s *seal) read() sealed {
	if current := s.current.Load(); current != nil {
		return *current
	}
	return sealed{}
}

// update returns once the change is on disk.
func (s *seal) update(change func(*sealed)) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	next := s.read()
	change(&next)
	next.Saves++
	if s.file != nil {
		text, err := json.Marshal(next)
		if err == nil {
			err = s.file.Save(text)
		}
		if err != nil {
			return err
		}
	}
	s.current.Store(&next)
	return nil
}

func (s *seal) Set(key, value []byte) error {
	return s.update(func(record *sealed) {
		votes := map[string][]byte{}
		maps.Copy(votes, record.Votes)
		votes[string(key)], record.Votes = value, votes
	})
}

func (s *seal) Get(key []byte) ([]byte, error) { return s.read().Votes[string(key)], nil }

func (s *seal) SetUint64(key []byte, value uint64) error {
	return s.Set(key, binary.BigEndian.AppendUint64(nil, value))
}

func (s *seal) GetUint64(key []byte) (uint64, error) {
	switch value := s.read().Votes[string(key)]; len(value) {
	case 0:
		return 0, nil
	case 8:
		return binary.BigEndian.Uint64(value), nil
	}
	return 0, fmt.Errorf("Raft's %s is no number", key) //nolint:staticcheck // Raft is a name.
}
