package consensus

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// diskGroup is a group whose members' directories can be copied and put back.
type diskGroup struct {
	*group
	dirs []string
}

func newDiskGroup(t *testing.T, size int) diskGroup {
	var dirs []string
	var storages []*Storage
	for range size {
		dirs = append(dirs, newStorageDir(t))
		storage, err := OpenStorage(dirs[len(dirs)-1])
		must(t, err)
		storages = append(storages, storage)
	}
	t.Cleanup(func() {
		for _, storage := range storages {
			_ = storage.Close()
		}
	})
	g := diskGroup{newGroup(t, storages...), dirs}
	g.addTemplate("early")
	time.Sleep(time.Second)
	return g
}

func (g diskGroup) halt(members ...int) {
	for _, i := range members {
		g.stop(i)
		must(g.t, g.storages[i].Close())
	}
}

func (g diskGroup) boot(members ...int) {
	for _, i := range members {
		var err error
		g.storages[i], err = OpenStorage(g.dirs[i])
		must(g.t, err)
		g.start(i)
	}
}

// save copies a member's directory between two of its runs, and returns what puts that back.
// A snapshot of the disk, unlike a copy of the files, leaves no trace.
func (g diskGroup) save(i int, traceless bool) (putBack func()) {
	saved := g.t.TempDir()
	g.halt(i)
	must(g.t, os.CopyFS(saved, os.DirFS(g.dirs[i])))
	g.boot(i)
	time.Sleep(30 * time.Second)
	return func() {
		must(g.t, errors.Join(os.RemoveAll(g.dirs[i]), os.CopyFS(g.dirs[i], os.DirFS(saved))))
		if traceless {
			seal, err := openSeal(filepath.Join(g.dirs[i], sealFile))
			must(g.t, err)
			_, err = seal.load()
			must(g.t, errors.Join(err, seal.update(func(record *sealed) { record.Origin = 0 }), seal.file.Close()))
		}
	}
}

// forget has members 0 and 1 acknowledge a change, and then starts 2, which missed it, with an old copy of 1.
func (g diskGroup) forget(traceless bool) {
	putBack := g.save(1, traceless)
	g.halt(2)
	g.addTemplate("acknowledged")
	time.Sleep(time.Second)
	g.halt(0, 1)
	putBack()
	g.boot(1, 2)
	time.Sleep(time.Minute)
}

func TestAnOldCopyCannotVoteAChangeAway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newDiskGroup(t, 3)
		g.forget(false)
		if g.logs[1].IsLeader() || g.logs[2].IsLeader() {
			t.Fatal("the two that lack the change have elected a leader")
		}
		g.boot(0)
		_, log := g.leader()
		time.Sleep(30 * time.Second)
		if state := g.logs[1].State(); state.Templates["acknowledged"] == nil || g.logs[1].Abstains() || len(Losses(log.State())) > 0 {
			t.Fatalf("the copy has not healed: %v", state)
		}
		g.halt(0)
		g.addTemplate("with the healed one's vote")
	})
}

func TestCopiesAloneElectTheMostCompleteAndSaySo(t *testing.T) {
	for _, size := range []int{1, 3} {
		synctest.Test(t, func(t *testing.T) {
			g := newDiskGroup(t, size)
			var putBacks []func()
			for i := range size {
				g.addTemplate(g.members[i].Name)
				time.Sleep(time.Second)
				putBacks = append(putBacks, g.save(i, false))
			}
			for i := range size {
				g.halt(i)
			}
			for i, putBack := range putBacks {
				putBack()
				g.boot(i)
			}
			g.leader()
			time.Sleep(30 * time.Second)
			_, log := g.leader()
			if state := log.State(); len(state.Templates) != size+1 || len(Losses(state)) != 1 {
				t.Errorf("%d copies came back with %v, and the alerts %q", size, state.Templates, Losses(state))
			}
		})
	}
}

func TestALossThatLeftNoTraceIsToldByAWitness(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newDiskGroup(t, 3)
		g.forget(true)
		for _, name := range []string{"past", "the", "lost", "revision"} {
			g.addTemplate(name)
		}
		_, leader := g.leader()
		g.boot(0)
		time.Sleep(30 * time.Second)
		for range 2 {
			for i, log := range g.logs {
				if lost, err := leader.CheckMark(t.Context(), "c0", log.Mark()); err != nil || lost != (i == 0) {
					t.Fatalf("the mark of member %d: lost is %v, %v", i, lost, err)
				}
			}
		}
		if alerts := Losses(leader.State()); len(alerts) != 1 || !strings.Contains(alerts[0], "gone back in time") {
			t.Errorf("alerts: %q", alerts)
		}

		// The witness saves what was lost, and never runs again.
		why := g.logs[0].Abandon()
		g.halt(0)
		if _, err := OpenStorage(g.dirs[0]); err == nil || err.Error() != why.Error() || !strings.Contains(err.Error(), lostFile) {
			t.Errorf("after %q, it starts with %v", why, err)
		}
		if saved, err := ReadBackupFile(filepath.Join(g.dirs[0], lostFile)); err != nil || saved.Templates["acknowledged"] == nil {
			t.Errorf("it saved %v, %v", saved, err)
		}
		must(t, leader.Update(t.Context(), func(edit *Edit) error { edit.AcceptLosses("admin"); return nil }))
		if alerts := Losses(leader.State()); len(alerts) > 0 {
			t.Errorf("alerts after accepting: %q", alerts)
		}
	})
}

func TestMarksThatAreTooOldOrWereGivenUpAreHeld(t *testing.T) {
	state := &pb.State{}
	var first *pb.Mark
	for range epochsKept + 1 {
		state.History = withEpoch(state, nextEpoch(state))
		if state.Revision++; first == nil {
			first = MarkOf(state)
		}
	}
	last := MarkOf(state)
	ahead, foreign := &pb.Mark{Epoch: last.Epoch, Revision: last.Revision + 1}, &pb.Mark{Epoch: last.Epoch + 1, Revision: 1}
	if !holds(state, first) || !holds(state, last) || !holds(state, nil) || holds(state, ahead) || holds(state, foreign) {
		t.Error("a mark is misjudged")
	}
	if state.History = freshHistory(state); !holds(state, ahead) {
		t.Error("a recovery that an operator asked for counts as a loss")
	}
}
