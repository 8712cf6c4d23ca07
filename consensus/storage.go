package consensus

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const snapshotsKept = 2

// ErrInUse means that another process has the storage open.
var ErrInUse = errors.New("in use")

var formatKey = []byte("VcschedFormat")

// Storage holds one replica's log and snapshots.
type Storage struct {
	logs      raft.LogStore
	stable    raft.StableStore
	snapshots raft.SnapshotStore
	close     func() error
}

// MemoryStorage is storage that lasts as long as the value does.
func MemoryStorage() *Storage {
	store := raft.NewInmemStore()
	return &Storage{store, store, raft.NewInmemSnapshotStore(), func() error { return nil }}
}

// OpenStorage opens or creates storage in a directory. It changes nothing in
// storage that is damaged, in use, or of a newer format.
func OpenStorage(dir string) (*Storage, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, "raft.db")
	store, err := openBolt(path)
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("%s is %w: stop the controller that has it open", path, ErrInUse)
	} else if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	snapshots, err := raft.NewFileSnapshotStoreWithLogger(dir, snapshotsKept, raftLogger(nil))
	if err != nil {
		return nil, errors.Join(err, store.Close())
	}
	return &Storage{store, store, snapshots, store.Close}, nil
}

// openBolt reads the whole log once, so that damage is an error here and not a panic inside Raft.
func openBolt(path string) (store *raftboltdb.BoltStore, err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damaged(fmt.Errorf("%v", cause))
		}
		if err != nil && store != nil {
			_ = store.Close()
		}
	}()
	store, err = raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: &bbolt.Options{Timeout: time.Second}})
	if errors.Is(err, bolterrors.ErrInvalid) || errors.Is(err, bolterrors.ErrChecksum) {
		return nil, damaged(err)
	} else if err != nil {
		return nil, err
	}
	found, err := store.GetUint64(formatKey)
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		err = store.SetUint64(formatKey, format)
	}
	if err = errors.Join(err, checkFormat(found)); err != nil {
		return store, err
	}
	first, firstErr := store.FirstIndex()
	last, lastErr := store.LastIndex()
	err = errors.Join(firstErr, lastErr)
	for index := max(first, 1); index <= last && err == nil; index++ {
		// A snapshot from the leader can leave a gap.
		if err = store.GetLog(index, &raft.Log{}); errors.Is(err, raft.ErrLogNotFound) {
			err = nil
		}
	}
	if err != nil {
		return store, damaged(err)
	}
	return store, nil
}

func damaged(cause error) error {
	return fmt.Errorf("the file is damaged (%w); replace this controller, and the others will send it the state", cause)
}

// Close releases the storage. Close its Log first.
func (s *Storage) Close() error { return s.close() }
