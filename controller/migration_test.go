package controller_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// copying starts a move of "a" that the test has to finish.
func copying(w *world) (id uint64, h1, h2 *host) {
	h1, h2 = lopsided(w)
	w.do(func() { h1.HoldsMoves = true })
	time.Sleep(5 * time.Second)
	response, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"})
	w.must(nil, err)
	time.Sleep(5 * time.Second)
	w.expect("phase", w.phase(response.Migration.Id), pb.Phase_PHASE_COPYING)
	return response.Migration.Id, h1, h2
}

func (w *world) phase(id uint64) pb.Phase { return w.log.State().Migrations[fmt.Sprint(id)].Phase }

func (w *world) closes(h *host, id uint64, held pb.Copy, mayHaveRun bool) {
	w.do(func() {
		h.Statuses[id] = &pb.MigrationStatus{Id: id, Closed: true, Copy: held, MayHaveRun: mayHaveRun, Bytes: gib, Error: "link lost"}
	})
	time.Sleep(3 * time.Second)
}

func TestABrokenMigrationIsSettledByBothEnds(t *testing.T) {
	const none, live, suspended = pb.Copy_COPY_NONE, pb.Copy_COPY_LIVE, pb.Copy_COPY_SUSPENDED
	for _, c := range []struct {
		source, target pb.Copy
		mayHaveRun     bool
		want           pb.Phase
	}{
		{live, none, false, pb.Phase_PHASE_FAILED},
		{none, none, false, pb.Phase_PHASE_FAILED},
		{none, live, true, pb.Phase_PHASE_DONE},
		{suspended, live, true, pb.Phase_PHASE_FINISHING},
		{suspended, none, false, pb.Phase_PHASE_ROLLING_BACK},
		{suspended, none, true, pb.Phase_PHASE_UNKNOWN},
		{suspended, pb.Copy_COPY_UNSPECIFIED, false, pb.Phase_PHASE_UNKNOWN},
		{live, live, true, pb.Phase_PHASE_UNKNOWN},
	} {
		inWorld(t, "", func(w *world) {
			id, h1, h2 := copying(w)
			w.closes(h1, id, c.source, false)
			time.Sleep(time.Minute)
			w.expect("with one end's word", w.phase(id), pb.Phase_PHASE_UNKNOWN)
			w.expectWords(w.overview().Alerts, "the target has not told")
			w.closes(h2, id, c.target, c.mayHaveRun)
			w.expect(fmt.Sprint(c), w.phase(id), c.want)
		})
	}
}

func TestAFailedMoveNamesTheCauseAndNotItsEcho(t *testing.T) {
	for sourceSays, want := range map[string]string{"the guest needed its memory": "h1: the guest needed its memory", enum.CalledOff: "h2: " + enum.StreamBroken} {
		inWorld(t, "", func(w *world) {
			id, h1, h2 := copying(w)
			w.do(func() {
				h2.Statuses[id] = &pb.MigrationStatus{Id: id, Closed: true, Copy: pb.Copy_COPY_NONE, Error: enum.StreamBroken}
			})
			time.Sleep(3 * time.Second)
			w.do(func() {
				h1.Statuses[id] = &pb.MigrationStatus{Id: id, Closed: true, Copy: pb.Copy_COPY_LIVE, Error: sourceSays}
			})
			time.Sleep(3 * time.Second)
			w.expect("the cause", w.log.State().Migrations[fmt.Sprint(id)].Error, want)
		})
	}
}

func TestOnlyAnOperatorResumesACopyWhoseTwinMayHaveRun(t *testing.T) {
	inWorld(t, "", func(w *world) {
		id, h1, h2 := copying(w)
		w.do(func() { h2.Silent = true })
		w.closes(h1, id, pb.Copy_COPY_SUSPENDED, false)
		time.Sleep(time.Minute)
		resume := &pb.ResolveMigrationRequest{Id: id, ResumeSource: true}
		w.refuses("h2 may still hold a copy")(w.ResolveMigration(w.ctx, resume))
		w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h2"}))
		time.Sleep(time.Minute)
		w.expectWords(w.overview().Alerts, "migration resolve")
		w.must(w.ResolveMigration(w.ctx, resume))
		w.expect("phase", w.phase(id), pb.Phase_PHASE_ROLLING_BACK)
	})
}

func TestNoCopyIsResumedBesideOneThatCameByHand(t *testing.T) {
	for _, where := range []string{"h1", "h3"} {
		inWorld(t, "", func(w *world) {
			w.addHost("h3", 4)
			id, h1, h2 := copying(w)
			w.closes(h1, id, pb.Copy_COPY_SUSPENDED, false)
			w.closes(h2, id, pb.Copy_COPY_NONE, false)
			w.expect("phase", w.phase(id), pb.Phase_PHASE_ROLLING_BACK)
			w.do(func() { w.host(where).VMs = append(w.host(where).VMs, guest("a")) })
			time.Sleep(time.Minute)
			w.expectWords(w.overview().Alerts, where+" shows another")
			w.refuses("can only be discarded")(w.ResolveMigration(w.ctx, &pb.ResolveMigrationRequest{Id: id, ResumeSource: true}))
			w.must(w.ResolveMigration(w.ctx, &pb.ResolveMigrationRequest{Id: id}))
			w.expect("phase", w.phase(id), pb.Phase_PHASE_FINISHING)
		})
	}
}

func TestNoCopyIsResumedWhileAnotherReboots(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h3 := w.addHost("h3", 4)
		id, h1, h2 := copying(w)
		w.do(func() { h3.Absent = []*pb.Returning{{Uuid: h1.VMs[0].Uuid}} })
		w.closes(h1, id, pb.Copy_COPY_SUSPENDED, false)
		w.closes(h2, id, pb.Copy_COPY_NONE, false)
		w.expect("while it may return", w.phase(id), pb.Phase_PHASE_UNKNOWN)
		w.do(func() { h3.Absent = nil })
		settle()
		w.expect("once it is gone", w.phase(id), pb.Phase_PHASE_ROLLING_BACK)
	})
}

func TestAFailedMoveIsChargedAndBackedOff(t *testing.T) {
	inWorld(t, "budget=10GiB", func(w *world) {
		id, h1, h2 := copying(w)
		w.closes(h1, id, pb.Copy_COPY_LIVE, false)
		w.closes(h2, id, pb.Copy_COPY_NONE, false)
		w.expect("budget left", w.overview().BudgetLeft, 9*gib)
		w.expectWords(w.explain("a"), "its last move failed, and it rests")
	})
}

func TestTheTargetsMemoryIsReservedFromTheCommit(t *testing.T) {
	inWorld(t, "", func(w *world) {
		_, _, h2 := copying(w)
		w.do(func() { h2.Memory = 3 * gib })
		time.Sleep(2 * time.Second)
		w.refuses("h2 is 1")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "b", Target: "h2"}))
	})
}

func TestMovesWaitForAFreeHostAndEndAtTheDeadline(t *testing.T) {
	inWorld(t, "migration_deadline=1m", func(w *world) {
		first, _, _ := copying(w)
		second, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "b", Target: "h2"})
		w.must(nil, err)
		time.Sleep(50 * time.Second)
		w.expect("second", w.phase(second.Migration.Id), pb.Phase_PHASE_QUEUED)
		time.Sleep(30 * time.Second)
		w.expect("first", w.phase(first), pb.Phase_PHASE_UNKNOWN)
		w.expect("second", w.phase(second.Migration.Id), pb.Phase_PHASE_COPYING)
	})
}

func TestHistoryIsBoundedAndStillCharged(t *testing.T) {
	inWorld(t, "budget=2000GiB budget_window=1h round_interval=1h", func(w *world) {
		w.addHost("h0", 8, "a")
		w.addHost("h1", 8)
		settle()
		const moves = 400
		for n := range moves {
			w.must(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: fmt.Sprint("h", (n+1)%2)}))
			time.Sleep(8 * time.Second)
		}
		if records := len(w.log.State().Migrations); records > 166 {
			t.Errorf("%d moves left %d records", moves, records)
		}
		listed, err := w.ListMigrations(w.ctx, &pb.ListMigrationsRequest{})
		w.must(nil, err)
		w.expect("listed", len(listed.Migrations), 101)
		w.expect("GiB left", w.overview().BudgetLeft/gib, 2000-2*moves)
		time.Sleep(time.Hour)
		w.expect("GiB left after the window", w.overview().BudgetLeft/gib, 2000)
	})
}
