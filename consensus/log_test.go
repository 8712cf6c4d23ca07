package consensus

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// group is replicas in one process, joined by in-memory transports.
type group struct {
	t          *testing.T
	members    []Member
	storages   []*Storage
	logs       []*Log
	transports []*raft.InmemTransport
}

func newGroup(t *testing.T, storages ...*Storage) *group {
	g := &group{t: t, storages: storages, logs: make([]*Log, len(storages)), transports: make([]*raft.InmemTransport, len(storages))}
	for i := range storages {
		name := fmt.Sprint("c", i)
		g.members = append(g.members, Member{name, name})
	}
	for i := range storages {
		g.start(i)
		must(t, g.logs[i].Bootstrap(g.members))
	}
	t.Cleanup(g.stopAll)
	return g
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (g *group) start(i int) {
	address, transport := raft.NewInmemTransport(raft.ServerAddress(g.members[i].Address))
	for _, peer := range g.transports {
		if peer != nil && peer.LocalAddr() != address {
			peer.Connect(address, transport)
			transport.Connect(peer.LocalAddr(), peer)
		}
	}
	log, err := Open(Config{Name: g.members[i].Name, Storage: g.storages[i], Transport: transport, SnapshotEvery: 8})
	must(g.t, err)
	g.logs[i], g.transports[i] = log, transport
}

func (g *group) stop(i int) {
	if g.logs[i] != nil {
		must(g.t, g.logs[i].Close())
		g.logs[i] = nil
	}
}

func (g *group) stopAll() {
	for i := range g.logs {
		g.stop(i)
	}
	// Calls to a stopped peer end by their timeouts.
	time.Sleep(time.Minute)
}

func (g *group) leader() (int, *Log) {
	g.t.Helper()
	for range 600 {
		for i, log := range g.logs {
			if log != nil && log.Verify(g.t.Context()) == nil {
				return i, log
			}
		}
		time.Sleep(100 * time.Millisecond)
	}
	g.t.Fatal("no leader")
	return 0, nil
}

func (g *group) addTemplate(name string) {
	g.t.Helper()
	_, log := g.leader()
	must(g.t, log.Update(g.t.Context(), func(edit *Edit) error {
		edit.State.Templates[name] = &pb.Template{Name: name}
		edit.Record("test", "template.put", name, "")
		return nil
	}))
}

func newStorageDir(t *testing.T) string {
	dir := filepath.Join(t.TempDir(), "raft")
	must(t, MakeEmpty(dir))
	return dir
}

func memoryGroup(t *testing.T, size int) *group {
	storages := make([]*Storage, size)
	for i := range storages {
		storages[i] = MemoryStorage()
	}
	return newGroup(t, storages...)
}

func TestNothingCommittedIsLost(t *testing.T) {
	for _, size := range []int{1, 3, 5} {
		synctest.Test(t, func(t *testing.T) {
			dirs, storages := make([]string, size), make([]*Storage, size)
			open := func(i int) {
				var err error
				storages[i], err = OpenStorage(dirs[i])
				must(t, err)
			}
			for i := range dirs {
				dirs[i] = newStorageDir(t)
				open(i)
			}
			g := newGroup(t, storages...)
			for i := range 12 {
				g.addTemplate(fmt.Sprint(i))
			}
			time.Sleep(30 * time.Second)
			g.addTemplate("after the snapshot")
			_, log := g.leader()
			want := log.State()
			if snapshots, _ := storages[0].snapshots.List(); len(snapshots) == 0 {
				t.Error("no snapshot was taken")
			}
			g.stopAll()
			for i := range dirs {
				must(t, storages[i].Close())
				open(i)
				g.start(i)
				t.Cleanup(func() { g.stop(i); _ = storages[i].Close() })
			}
			if _, log = g.leader(); !proto.Equal(log.State(), want) {
				t.Errorf("%d controllers came back with %v", size, log.State())
			}
		})
	}
}

func TestANewLeaderCarriesOnTheClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := memoryGroup(t, 3)
		g.addTemplate("a")
		time.Sleep(10 * time.Minute)
		i, old := g.leader()
		before := old.Now()
		g.stop(i)
		_, log := g.leader()
		if drift := log.Now() - before; drift < -time.Second || drift > 10*time.Second || log.State().Templates["a"] == nil {
			t.Errorf("the clock moved by %v; state %v", drift, log.State())
		}
		if err := old.Update(t.Context(), func(*Edit) error { return nil }); !errors.Is(err, ErrNotLeader) {
			t.Errorf("the old leader answered %v", err)
		}
	})
}

func TestAnEditThatChangesNothingWritesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := memoryGroup(t, 1)
		g.addTemplate("a")
		_, log := g.leader()
		index, refusal := log.raft.LastIndex(), errors.New("no")
		must(t, log.Update(t.Context(), func(edit *Edit) error {
			edit.State.Templates["a"] = &pb.Template{Name: "a"}
			return nil
		}))
		err := log.Update(t.Context(), func(edit *Edit) error {
			delete(edit.State.Templates, "a")
			return refusal
		})
		if !errors.Is(err, refusal) || log.raft.LastIndex() != index || log.State().Templates["a"] == nil {
			t.Errorf("error %v, index %d after %d, state %v", err, log.raft.LastIndex(), index, log.State())
		}
	})
}

func TestRecoveryOutranksWhatWasLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := memoryGroup(t, 3)
		g.addTemplate("kept")
		time.Sleep(time.Second)
		g.stop(0)
		g.addTemplate("lost")
		_, log := g.leader()
		term, lastID := log.Term(), log.State().LastId
		g.stopAll()
		must(t, Recover(g.storages[0], g.members[:1]))
		g.start(0)
		_, log = g.leader()
		if state := log.State(); state.Templates["kept"] == nil || log.Term() <= term || state.LastId <= lastID {
			t.Errorf("term %d after %d, last id %d after %d, templates %v", log.Term(), term, state.LastId, lastID, state.Templates)
		}
	})
}

func TestRemoveKeepsAQuorum(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := memoryGroup(t, 3)
		i, log := g.leader()
		dead, alive := (i+1)%3, (i+2)%3
		g.stop(dead)
		time.Sleep(30 * time.Second)
		if err := log.Remove(g.members[alive].Name); err == nil || !strings.Contains(err.Error(), "no quorum") {
			t.Errorf("removing the live follower gave %v", err)
		}
		must(t, log.Remove(g.members[dead].Name))
		must(t, log.Transfer(g.members[alive].Name))
		if leader, log := g.leader(); leader != alive || len(log.Members()) != 2 {
			t.Errorf("leader %d of %v", leader, log.Members())
		}
	})
}

func TestRestoreBringsBackDecisionsButNotOldPlaces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, log := memoryGroup(t, 1).leader()
		set := func(host string, pinned, fenced bool) {
			must(t, log.Update(t.Context(), func(edit *Edit) error {
				edit.State.Vms["u"] = &pb.VMRecord{Uuid: "u", Host: host, Wish: &pb.Wish{Pinned: pinned}}
				edit.State.Hosts["h1"] = &pb.HostRecord{Name: "h1", Intent: &pb.Intent{}, Fenced: fenced}
				return nil
			}))
		}
		set("h1", true, true)
		backup := log.State()
		set("h2", false, false)
		_, err := log.Restore(t.Context(), backup, RestoreOptions{Running: func() []string { return nil }})
		must(t, err)
		if state := log.State(); !state.Vms["u"].Wish.Pinned || state.Vms["u"].Host != "h2" || state.Hosts["h1"].Fenced {
			t.Errorf("restored %v", state)
		}
	})
}

func TestAReplicaStopsAtANewerEntry(t *testing.T) {
	r := newReplica()
	for _, format := range []uint32{format + 1, format} {
		entry, _ := proto.Marshal(&pb.Change{Format: format, Put: &pb.State{ClusterId: "x"}})
		if err, _ := r.Apply(&raft.Log{Data: entry}).(error); !errors.Is(err, errNewerFormat) {
			t.Errorf("format %d: %v", format, err)
		}
	}
	if _, err := r.Snapshot(); err == nil || r.current.Load().state.Revision != 0 {
		t.Errorf("snapshot error %v, state %v", err, r.current.Load().state)
	}
}

func TestStorageIsRefusedUntouched(t *testing.T) {
	for want, spoil := range map[string]func(storage *Storage, path string){
		"in use": func(storage *Storage, _ string) { t.Cleanup(func() { _ = storage.Close() }) },
		"newer vcsched": func(storage *Storage, _ string) {
			must(t, errors.Join(storage.logs.(entries).store.(raft.StableStore).SetUint64(formatKey, format+1), storage.Close()))
		},
		"damaged": func(storage *Storage, path string) {
			must(t, errors.Join(storage.Close(), os.WriteFile(path, bytes.Repeat([]byte("junk"), 10000), 0o600)))
		},
	} {
		dir := newStorageDir(t)
		storage, err := OpenStorage(dir)
		must(t, err)
		spoil(storage, filepath.Join(dir, "raft.db"))
		if _, err := OpenStorage(dir); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), dir) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestRestoreTakesTheOptInButNotWhetherAHostIsOn(t *testing.T) {
	on := &pb.HostRecord{Name: "h1", Intent: &pb.Intent{}, Power: &pb.HostPower{}}
	off := &pb.HostRecord{Name: "h1", Intent: &pb.Intent{Standby: true}, Power: &pb.HostPower{Step: pb.PowerStep_POWER_STEP_OFF}}
	for then, now := range map[*pb.HostRecord]*pb.HostRecord{on: off, off: on} {
		state := &pb.State{Hosts: map[string]*pb.HostRecord{"h1": now}}
		restoreHosts(state, &pb.State{Hosts: map[string]*pb.HostRecord{"h1": proto.CloneOf(then)}})
		if got := state.Hosts["h1"]; got.Power.Step != now.Power.Step || got.Intent.Standby != then.Intent.Standby {
			t.Errorf("a backup of %v over %v gives %v", then, now, got)
		}
	}
}
