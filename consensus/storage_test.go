package consensus

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/raft"
	"pgregory.net/rapid"

	"github.com/vcsched/vcsched/internal/property"
)

func entryAt(index uint64) *raft.Log {
	return &raft.Log{Index: index, Term: 1, Data: bytes.Repeat([]byte{byte(index)}, 1000)}
}

func TestTheLogHoldsWhatWasStoredThroughRestarts(t *testing.T) {
	dir := newStorageDir(t)
	storage, err := OpenStorage(dir)
	must(t, err)
	defer func() { must(t, storage.Close()) }()
	// The cases run on one after another, since a new storage costs more than a step.
	var first, next uint64 = 1, 1
	property.Check(t, func(r *rapid.T) {
		switch step := rapid.IntRange(0, 9).Draw(r, "step"); {
		case step == 0 && first < next:
			to := rapid.Uint64Range(first, next-1).Draw(r, "compact to")
			must(t, storage.logs.DeleteRange(first, to))
			first = to + 1
		case step == 1 && first < next:
			from := rapid.Uint64Range(first, next-1).Draw(r, "truncate from")
			must(t, storage.logs.DeleteRange(from, next-1))
			next = from
		case step == 2:
			must(t, storage.Close())
			storage, err = OpenStorage(dir)
			must(t, err)
		case step == 3:
			first, next = next+5, next+5
			fallthrough
		default:
			must(t, storage.logs.StoreLogs([]*raft.Log{entryAt(next), entryAt(next + 1)}))
			next += 2
		}
		for index := range next + 2 {
			var entry raft.Log
			err := storage.logs.GetLog(index, &entry)
			if held := index >= first && index < next; held && (err != nil || !bytes.Equal(entry.Data, entryAt(index).Data)) || !held && !errors.Is(err, raft.ErrLogNotFound) {
				t.Fatalf("entry %d of a log from %d to %d: %v", index, first, next-1, err)
			}
		}
	})
}

// grown returns a storage's directory after two runs that stored ten entries each, and a copy from between them.
func grown(t *testing.T) (dir, earlier string) {
	dir, earlier = newStorageDir(t), t.TempDir()
	for run := range uint64(2) {
		storage, err := OpenStorage(dir)
		must(t, err)
		for index := range uint64(10) {
			must(t, storage.logs.StoreLog(entryAt(10*run+index+1)))
		}
		must(t, storage.Close())
		if run == 0 {
			must(t, os.CopyFS(earlier, os.DirFS(dir)))
		}
	}
	return dir, earlier
}

func TestAFileThatIsWholeButOldOrLoopsIsRefused(t *testing.T) {
	putBack := func(names ...string) func(dir, earlier string) {
		return func(dir, earlier string) {
			for _, name := range names {
				must(t, os.Rename(filepath.Join(earlier, name), filepath.Join(dir, name)))
			}
		}
	}
	editPages := func(edit func(pages [][]byte)) func(dir, _ string) {
		return func(dir, _ string) {
			file, err := os.ReadFile(filepath.Join(dir, logFile))
			must(t, err)
			var pages [][]byte
			for start := 0; start < len(file); start += os.Getpagesize() {
				pages = append(pages, file[start:])
			}
			edit(pages)
			must(t, os.WriteFile(filepath.Join(dir, logFile), file, 0o600))
		}
	}
	for want, spoil := range map[string]func(dir, earlier string){
		"raft.db is damaged (entry 11 is missing":    putBack(logFile),
		"raft.seal is damaged (it is older than the": putBack(sealFile, sealFile+".copy"),
		// bbolt goes back one transaction without a word, if the newer of its two first pages is damaged.
		"raft.db is damaged (entry 20 is missing": editPages(func(pages [][]byte) {
			const transaction = pageHeader + 48
			newer := pages[0]
			if binary.NativeEndian.Uint64(pages[1][transaction:]) > binary.NativeEndian.Uint64(newer[transaction:]) {
				newer = pages[1]
			}
			newer[transaction+8] ^= 1
		}),
		"is out of place": editPages(func(pages [][]byte) {
			for _, page := range pages {
				if binary.NativeEndian.Uint16(page[8:]) == branchPage {
					copy(page[pageHeader+8:], page[:8])
				}
			}
		}),
	} {
		dir, earlier := grown(t)
		spoil(dir, earlier)
		if _, err := OpenStorage(dir); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestEntriesThatACrashLeftUnsealedDoNotCount(t *testing.T) {
	dir, _ := grown(t)
	storage, err := OpenStorage(dir)
	must(t, err)
	must(t, errors.Join(storage.logs.(entries).store.StoreLog(stamped(*entryAt(21), storage.seal.read().Saves)), storage.Close()))
	storage, err = OpenStorage(dir)
	must(t, err)
	defer storage.Close()
	if last, _ := storage.logs.LastIndex(); last != 20 || storage.seal.read().Copied {
		t.Errorf("the log ends at %d, and the seal is %+v", last, storage.seal.read())
	}
}

func TestMigrationKeepsTheVoteAndSurvivesACrash(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, logFile)
	old, err := openLogFile(path)
	must(t, err)
	must(t, errors.Join(old.SetUint64(formatKey, 1), old.SetUint64(raftTermKey, 7), old.Set([]byte("LastVoteCand"), []byte("c2")),
		old.StoreLogs([]*raft.Log{entryAt(1), entryAt(2)}), old.Close()))
	format1, err := os.ReadFile(path)
	must(t, err)
	for _, crashed := range []bool{true, false} {
		storage, err := OpenStorage(dir)
		must(t, err)
		term, _ := storage.seal.GetUint64(raftTermKey)
		vote, _ := storage.seal.Get([]byte("LastVoteCand"))
		if term != 7 || string(vote) != "c2" || storage.logs.GetLog(2, &raft.Log{}) != nil {
			t.Errorf("term %d, vote %q", term, vote)
		}
		if !crashed {
			must(t, storage.logs.StoreLog(entryAt(3)))
		}
		must(t, errors.Join(storage.Close(), os.WriteFile(path, format1, 0o600)))
	}
	if _, err := OpenStorage(dir); err == nil || !strings.Contains(err.Error(), "not the log that") {
		t.Errorf("a log from before the upgrade gave %v", err)
	}
}
