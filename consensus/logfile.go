package consensus

import (
	"encoding/binary"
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

const lockPatience = time.Second

// formatKey holds the format of the log's file, where a release that is too old looks for it.
var formatKey = []byte("VcschedFormat")

func openLogFile(path string) (*raftboltdb.BoltStore, error) {
	return raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: &bbolt.Options{Timeout: lockPatience}})
}

// writeLogFile replaces the log's file, in one step, with a new one that fill has filled.
func writeLogFile(path string, fill func(raft.LogStore) error) error {
	draft := path + ".new"
	_ = os.Remove(draft)
	defer os.Remove(draft)
	store, err := openLogFile(draft)
	if err != nil {
		return err
	}
	if err = store.SetUint64(formatKey, format); err == nil {
		err = fill(store)
	}
	if err := errors.Join(err, store.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		return err
	}
	return syncFile(filepath.Dir(path))
}

func syncFile(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// readLogFile has read look at a file that may be damaged. bbolt trusts its file, so it
// gets no chance to write there, and its panics and faults become errors.
func readLogFile(path string, read func(*raftboltdb.BoltStore) error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damaged(path, fmt.Errorf("%v", cause))
		}
	}()
	options := &bbolt.Options{Timeout: lockPatience, ReadOnly: true}
	switch err := checkTrees(path, options); {
	case errors.Is(err, bolterrors.ErrTimeout):
		return inUse(path)
	case errors.Is(err, os.ErrPermission):
		return err
	case err != nil:
		return damaged(path, err)
	}
	store, err := raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: options})
	if err != nil {
		return err
	}
	defer store.Close()
	return read(store)
}

// checkTrees makes sure that the pages of each bucket form a tree. bbolt would follow a
// loop until the stack or the memory ran out, and no recover catches that.
func checkTrees(path string, options *bbolt.Options) error {
	db, err := bbolt.Open(path, 0, options)
	if err != nil {
		return err
	}
	defer db.Close()
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	pages := pageWalk{file, int64(db.Info().PageSize), map[uint64]bool{}}
	return db.View(func(tx *bbolt.Tx) error {
		if err := pages.visit(uint64(tx.Cursor().Bucket().Root())); err != nil {
			return err
		}
		for _, name := range []string{"logs", "conf"} {
			if bucket := tx.Bucket([]byte(name)); bucket == nil {
				return fmt.Errorf("its bucket %q is missing", name)
			} else if root := uint64(bucket.Root()); root != 0 { // A small bucket has no page of its own.
				err = errors.Join(err, pages.visit(root))
			}
		}
		return err
	})
}

// A page of bbolt starts with its number in eight bytes, its kind in two and a count in two.
// After the header, a branch has that many elements, each of which ends with the number of a child.
const (
	pageHeader, branchElement = 16, 16
	branchPage, leafPage      = 1, 2
)

type pageWalk struct {
	file *os.File
	size int64
	seen map[uint64]bool
}

func (w pageWalk) visit(page uint64) error {
	misplaced, start := fmt.Errorf("page %d is out of place", page), int64(page)*w.size
	header := make([]byte, pageHeader)
	if _, err := w.file.ReadAt(header, start); err != nil || w.seen[page] || binary.NativeEndian.Uint64(header) != page {
		return misplaced
	}
	w.seen[page] = true
	kind, count := binary.NativeEndian.Uint16(header[8:]), int(binary.NativeEndian.Uint16(header[10:]))
	if kind == leafPage {
		return nil
	}
	elements := make([]byte, count*branchElement)
	if _, err := w.file.ReadAt(elements, start+pageHeader); err != nil || kind != branchPage || count == 0 {
		return misplaced
	}
	for end := branchElement; end <= len(elements); end += branchElement {
		if err := w.visit(binary.NativeEndian.Uint64(elements[end-8:])); err != nil {
			return err
		}
	}
	return nil
}
