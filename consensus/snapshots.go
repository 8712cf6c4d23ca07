package consensus

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/hashicorp/raft"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// snapshotsKept leaves the sealed snapshot in place while the next is sealed.
const snapshotsKept = 2

// sealedSnapshot is the snapshot on which the log builds. Its ID is empty while there is none.
type sealedSnapshot struct {
	ID          string
	Index, Term uint64
	// Sum covers the snapshot's metadata, to which Raft gives no checksum.
	Sum uint32
}

func sealSnapshot(meta *raft.SnapshotMeta) sealedSnapshot {
	text := fmt.Append(nil, int(meta.Version), meta.Size, meta.ConfigurationIndex)
	for _, server := range meta.Configuration.Servers {
		text = fmt.Appendf(text, " %d %q %q", int(server.Suffrage), server.ID, server.Address)
	}
	return sealedSnapshot{meta.ID, meta.Index, meta.Term, crc32.ChecksumIEEE(text)}
}

// snapshots shows Raft the sealed snapshot alone. Raft would pass over a damaged one, and go on from an older.
type snapshots struct {
	dir     string
	files   *raft.FileSnapshotStore
	seal    *seal
	closing sync.Mutex
}

func openSnapshots(dir string, seal *seal) (*snapshots, error) {
	files, err := raft.NewFileSnapshotStoreWithLogger(dir, snapshotsKept, raftLogger(nil))
	return &snapshots{dir: filepath.Join(dir, "snapshots"), files: files, seal: seal}, err
}

func (s *snapshots) List() ([]*raft.SnapshotMeta, error) {
	s.closing.Lock()
	defer s.closing.Unlock()
	want := s.seal.read().Snapshot
	if want.ID == "" {
		return nil, nil
	}
	all, err := s.files.List()
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(all, func(meta *raft.SnapshotMeta) bool { return sealSnapshot(meta) == want })
	if i < 0 {
		return nil, damaged(filepath.Join(s.dir, want.ID, "meta.json"), errors.New("it is missing, or its checksum does not match"))
	}
	return all[i : i+1], nil
}

func (s *snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	meta, content, err := s.files.Open(id)
	if err != nil {
		// Raft compares the two files, and cannot say which is wrong. The state has a checksum of its own.
		path := filepath.Join(s.dir, id, "state.bin")
		if _, stateErr := ReadBackupFile(path); stateErr == nil {
			path = filepath.Join(s.dir, id, "meta.json")
		}
		return nil, nil, damaged(path, err)
	}
	return meta, content, nil
}

// readSnapshot returns the state on which a storage's log builds, and its index.
func readSnapshot(store raft.SnapshotStore) (*pb.State, uint64, error) {
	list, err := store.List()
	if len(list) == 0 {
		return &pb.State{}, 0, err
	}
	meta, content, err := store.Open(list[0].ID)
	if err != nil {
		return nil, 0, err
	}
	defer content.Close()
	state, err := ReadBackup(content)
	return state, meta.Index, err
}

func (s *snapshots) Create(version raft.SnapshotVersion, index, term uint64, members raft.Configuration, membersIndex uint64, transport raft.Transport) (raft.SnapshotSink, error) {
	sink, err := s.files.Create(version, index, term, members, membersIndex, transport)
	return sealingSink{sink, s}, err
}

// newest is zero if there is no snapshot.
func (s *snapshots) newest() (sealedSnapshot, error) {
	all, err := s.files.List()
	if len(all) == 0 {
		return sealedSnapshot{}, err
	}
	return sealSnapshot(all[0]), nil
}

// hasFolders reports whether a snapshot was ever finished here, whether or not it can be read.
func (s *snapshots) hasFolders() bool {
	folders, _ := os.ReadDir(s.dir)
	return slices.ContainsFunc(folders, func(folder os.DirEntry) bool { return filepath.Ext(folder.Name()) != ".tmp" })
}

// dropUnsealed removes older snapshots, and any that a crash kept from being sealed.
func (s *snapshots) dropUnsealed() error {
	folders, err := os.ReadDir(s.dir)
	for _, folder := range folders {
		if folder.Name() != s.seal.read().Snapshot.ID {
			err = errors.Join(err, os.RemoveAll(filepath.Join(s.dir, folder.Name())))
		}
	}
	return err
}

type sealingSink struct {
	raft.SnapshotSink
	store *snapshots
}

// Close seals the snapshot before Raft can drop the entries that it stands for.
func (s sealingSink) Close() error {
	s.store.closing.Lock()
	defer s.store.closing.Unlock()
	if err := s.SnapshotSink.Close(); err != nil {
		return err
	}
	newest, err := s.store.newest()
	if err != nil || newest.ID != s.ID() {
		// One from the leader has overtaken it.
		return err
	}
	return s.store.seal.update(func(record *sealed) { record.Snapshot = newest })
}
