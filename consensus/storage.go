package consensus

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/hashicorp/raft"
)

// The files of a storage, beside the folder of snapshots.
const (
	logFile    = "raft.db"
	sealFile   = "raft.seal"
	originFile = "origin"
	lostFile   = "lost-decisions.backup"
)

// ErrInUse means that another process has the storage open.
var ErrInUse = errors.New("in use")

// howToRestore ends every refusal of a storage.
const howToRestore = "If most controllers run, replace this one: run 'vcsched cluster remove' for it, and then 'vcsched join --role controller --force' here. " +
	"If another is whole but too few are, run 'vcsched cluster recover' there. If none is, restore a backup with 'vcsched init --force --restore FILE'"

// Storage holds one replica's log and snapshots.
type Storage struct {
	// dir is empty for a storage in memory.
	dir       string
	seal      *seal
	logs      raft.LogStore
	snapshots raft.SnapshotStore
	close     func() error
}

// MemoryStorage is storage that lasts as long as the value does.
func MemoryStorage() *Storage {
	return &Storage{seal: &seal{}, logs: raft.NewInmemStore(), snapshots: raft.NewInmemSnapshotStore(), close: func() error { return nil }}
}

// CreateStorage makes an empty storage in a new directory. It is for a controller that has
// only now become a member, since one that lost its log would vote on a false past.
func CreateStorage(dir string) (*Storage, error) {
	if err := os.MkdirAll(filepath.Dir(dir), 0o700); err != nil {
		return nil, err
	}
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, err
	}
	return openStorage(dir, func(s *Storage) error {
		if err := s.seal.update(func(*sealed) {}); err != nil {
			return err
		}
		return writeLogFile(s.path(logFile), func(raft.LogStore) error { return nil })
	})
}

// MakeEmpty is CreateStorage for a controller that starts later.
func MakeEmpty(dir string) error {
	storage, err := CreateStorage(dir)
	if err != nil {
		return err
	}
	return storage.Close()
}

// OpenStorage opens the storage in a directory, and brings one of an earlier format up to date.
// It refuses one that lacks anything that the controller has acknowledged, and names the file.
func OpenStorage(dir string) (*Storage, error) {
	path := filepath.Join(dir, logFile)
	if info, err := os.Stat(path); errors.Is(err, os.ErrNotExist) || err == nil && info.Size() == 0 {
		return nil, damaged(path, errors.New("it is missing or empty"))
	} else if err != nil {
		return nil, err
	}
	return openStorage(dir, (*Storage).verify)
}

// openStorage locks a directory, has prepare leave a whole log and its seal there, and opens those.
func openStorage(dir string, prepare func(*Storage) error) (_ *Storage, err error) {
	s := &Storage{dir: dir}
	if s.seal, err = openSeal(s.path(sealFile)); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = s.seal.file.Close()
		}
	}()
	snapshots, err := openSnapshots(dir, s.seal)
	if err != nil {
		return nil, err
	}
	s.snapshots = snapshots
	if err := prepare(s); err != nil {
		return nil, err
	}
	if err := errors.Join(snapshots.dropUnsealed(), s.noteOrigin()); err != nil {
		return nil, err
	}
	store, err := openLogFile(s.path(logFile))
	if err != nil {
		return nil, err
	}
	s.logs = entries{s.path(logFile), store, s.seal}
	s.close = func() error { return errors.Join(store.Close(), s.seal.file.Close()) }
	return s, nil
}

func (s *Storage) path(name string) string { return filepath.Join(s.dir, name) }

func damaged(path string, cause error) error {
	return fmt.Errorf("%s is damaged (%w), so this controller cannot know what it has promised. %s", path, cause, howToRestore)
}

// Close releases the storage. Close its Log first.
func (s *Storage) Close() error { return s.close() }
