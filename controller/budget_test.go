package controller_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

var drainSeeds = flag.Int("drain-seeds", 2, "how many seeded drains and cycles to run")

// links plays the streams between scripted hosts, as their agents would, and counts what crosses.
type links struct {
	// ratio gives the bytes that a move sends for each byte of its guest.
	ratio func(*pb.Migration) float64
	// sent has the bytes so far of each migration, and wasted those of the ones that were cut.
	sent   map[uint64]int64
	wasted int64
}

// carry has each move cross at 1 GiB a second, until the test ends. The hosts must have been added.
func (w *world) carry(ratio func(*pb.Migration) float64) *links {
	l := &links{ratio: ratio, sent: map[uint64]int64{}}
	w.do(func() {
		for _, h := range w.fleet.Hosts() {
			h.HoldsMoves = true
		}
	})
	go func() {
		for wait.Sleep(w.ctx, time.Second) {
			w.do(func() {
				for _, h := range w.fleet.Hosts() {
					for _, m := range h.Directive.GetMigrations() {
						if m.Source == h.Name && m.Phase == pb.Phase_PHASE_COPYING && h.Statuses[m.Id] == nil {
							l.advance(m, h, w.host(m.Target))
						}
					}
				}
			})
		}
	}()
	return l
}

func (l *links) advance(m *pb.Migration, source, target *host) {
	whole := int64(l.ratio(m) * float64(m.Footprint))
	sent := min(l.sent[m.Id]+gib, whole)
	switch l.sent[m.Id] = sent; {
	case m.Allowance > 0 && sent > m.Allowance:
		l.sent[m.Id], l.wasted = m.Allowance, l.wasted+m.Allowance
		source.Statuses[m.Id] = &pb.MigrationStatus{Id: m.Id, Closed: true, Copy: pb.Copy_COPY_LIVE, Bytes: m.Allowance, Error: "cut"}
		target.Statuses[m.Id] = &pb.MigrationStatus{Id: m.Id, Closed: true, Copy: pb.Copy_COPY_NONE, Error: enum.StreamBroken}
	case sent == whole:
		source.Deliver(m, sent)
	}
}

func (l *links) total() (bytes int64) {
	for _, sent := range l.sent {
		bytes += sent
	}
	return bytes
}

func steadyRatio(ratio float64) func(*pb.Migration) float64 {
	return func(*pb.Migration) float64 { return ratio }
}

// await waits for a condition, for some time at most.
func (w *world) await(what string, patience time.Duration, holds func() bool) {
	w.t.Helper()
	for began := time.Now(); !holds(); time.Sleep(5 * time.Second) {
		if time.Since(began) > patience {
			w.t.Fatalf("%s has not happened after %v: %v", what, patience, w.overview())
		}
	}
}

func TestADrainSpendsItsBudgetOnMovesThatArrive(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addSized("h1", 128, "a:8", "b:8", "c:8", "d:8", "e:8", "f:8", "g:8")
		w.addSized("h2", 128)
		links := w.carry(steadyRatio(1.17))
		settle()
		w.setState("h1", draining)
		time.Sleep(5 * time.Minute)
		w.expect("arrived in the first window", len(w.on("h2")), 6)
		promised := time.Now().Add(w.shown("h1").Drain.EndsIn.AsDuration())
		w.await("the end of the drain", time.Hour, func() bool { return len(w.on("h1")) == 0 })
		w.expect("minutes after the time that it gave", time.Since(promised).Round(2*time.Minute), time.Duration(0))
		w.do(func() { w.expect("wasted", links.wasted, 0) })
	})
}

func TestTheDefaultBudgetFollowsTheLargestVMAndAnOperatorsDoesNot(t *testing.T) {
	inWorld(t, "budget=64GiB", func(w *world) {
		w.addSized("h1", 256, "vault:64")
		w.addSized("h2", 256)
		w.carry(steadyRatio(1.5))
		settle()
		w.setState("h1", draining)
		time.Sleep(3 * time.Minute)
		w.expectWords(w.shown("h1").Drain.Stuck, "larger than the budget")
		response, err := w.UpdateSettings(w.ctx, &pb.UpdateSettingsRequest{Defaults: []string{"budget"}})
		w.must(nil, err)
		w.expect("GiB of budget", response.Settings.GetBudget()/gib, 128)
		time.Sleep(3 * time.Minute)
		w.expectPlacement("h1:; h2: vault")
	})
}

func TestAMoveToADeadTargetFreesWhatItDidNotSend(t *testing.T) {
	inWorld(t, "budget=10GiB budget_window=10m", func(w *world) {
		id, h1, h2 := copying(w)
		w.do(func() { h2.Silent = true })
		w.closes(h1, id, pb.Copy_COPY_LIVE, false)
		w.expect("phase, GiB left", []any{w.phase(id), w.overview().BudgetLeft / gib}, []any{pb.Phase_PHASE_UNKNOWN, 9})
		time.Sleep(10 * time.Minute)
		w.expect("GiB left after the window", w.overview().BudgetLeft/gib, 10)
	})
}

func TestASourceThatLostCountIsChargedWhatItMayHaveSent(t *testing.T) {
	for name, targetCounts := range map[string]bool{"by the target's count": true, "with no count": false} {
		inWorld(t, "budget=10GiB", func(w *world) {
			id, h1, h2 := copying(w)
			want := w.log.State().Migrations[fmt.Sprint(id)].Allowance
			w.do(func() { h1.Silent, h2.Silent = true, !targetCounts })
			if targetCounts {
				w.closes(h2, id, pb.Copy_COPY_NONE, false)
				want = gib + 32<<20
			}
			time.Sleep(time.Minute)
			w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h1"}))
			if !targetCounts {
				w.must(w.ConfirmDown(w.ctx, &pb.ConfirmDownRequest{Host: "h2"}))
			}
			time.Sleep(5 * time.Second)
			w.expect(name, 10*gib-w.overview().BudgetLeft, want)
		})
	}
}

func TestACancelAfterAFailureHoldsUpNoDrain(t *testing.T) {
	inWorld(t, "", func(w *world) {
		id, h1, h2 := copying(w)
		w.closes(h1, id, pb.Copy_COPY_LIVE, false)
		w.closes(h2, id, pb.Copy_COPY_NONE, false)
		time.Sleep(2 * time.Minute)
		again, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"})
		w.must(nil, err)
		w.must(w.CancelMigration(w.ctx, &pb.CancelMigrationRequest{Id: again.Migration.Id}))
		w.closes(h1, again.Migration.Id, pb.Copy_COPY_LIVE, false)
		w.closes(h2, again.Migration.Id, pb.Copy_COPY_NONE, false)
		w.do(func() { h1.HoldsMoves = false })
		w.setState("h1", draining)
		time.Sleep(time.Minute)
		w.expect("left on h1", w.on("h1"), "[]")
	})
}

func TestAQueuedMoveStopsNoOtherDrain(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addSized("h1", 16, "a:2", "b:2")
		h2 := w.addSized("h2", 16)
		w.do(func() { h1.HoldsMoves, h2.CPU = true, 1000 }) // h2 is the best target, but for the slow copy
		settle()
		w.setState("h1", draining)
		settle()
		w.addSized("h3", 16, "c:2")
		w.addSized("h4", 16)
		settle()
		w.setState("h3", draining)
		settle()
		w.expectPlacement("h1: a b; h2:; h3:; h4: c")
	})
}

func TestNoMoveStartsThatWouldPassItsDeadline(t *testing.T) {
	inWorld(t, hasty+"mode=full bandwidth=10MiB migration_deadline=1m", func(w *world) {
		lopsided(w)
		settle()
		w.expect("moves", len(w.log.State().Migrations), 0)
		w.refuses("migration_deadline is 1m")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"}))

		// The default deadline grows with the move.
		w.set("bandwidth=1MiB")
		w.must(w.UpdateSettings(w.ctx, &pb.UpdateSettingsRequest{Defaults: []string{"migration_deadline"}}))
		settle()
		w.expect("VMs on h2", len(w.on("h2")) > 0, true)
		for _, m := range w.log.State().Migrations {
			w.expect("it has the 34 minutes that it needs", m.Deadline.AsDuration() > 35*time.Minute, true)
		}
	})
}

// Even seeds drain one host, and odd ones cycle two. Each move sends from 1 to 1.5 times its guest, whatever the last one did.
func TestSeededDrainsAndCyclesFinishUnderTheShippedBudget(t *testing.T) {
	var sent, wasted int64
	for seed := range uint64(*drainSeeds) {
		inWorld(t, "", func(w *world) {
			dice, sizes := rand.New(rand.NewPCG(seed, 0)), []int{1, 2, 4, 8, 8, 16, 16, 32, 64}
			for _, name := range []string{"h1", "h2"} {
				var vms []string
				for i := range 1 + dice.IntN(6) {
					vms = append(vms, fmt.Sprintf("%s-%d:%d", name, i, sizes[dice.IntN(len(sizes))]))
				}
				w.addSized(name, 512, vms...)
			}
			w.addSized("h3", 512)
			links := w.carry(func(m *pb.Migration) float64 { return 1 + rand.New(rand.NewPCG(seed, m.Id)).Float64()/2 })
			w.maintain = func(_ context.Context, host string) error {
				w.expect(fmt.Sprintf("seed %d: VMs on %s as it is serviced", seed, host), w.on(host), "[]")
				return nil
			}
			settle()
			if seed%2 == 0 {
				w.setState("h1", draining)
				w.await(fmt.Sprintf("the drain of seed %d", seed), 12*time.Hour, func() bool { return len(w.on("h1")) == 0 })
			} else {
				homes := [][]string{w.on("h1"), w.on("h2")}
				w.must(w.cycle(&pb.CycleOptions{NoReboot: true}, "h1", "h2"))
				w.await(fmt.Sprintf("the cycle of seed %d", seed), 48*time.Hour, func() bool {
					response, err := w.GetCycle(w.ctx, &pb.GetCycleRequest{})
					return err == nil && response.Cycle.Ended
				})
				w.expectCycle("h1:done h2:done", "")
				w.expect(fmt.Sprintf("seed %d: VMs at home", seed), [][]string{w.on("h1"), w.on("h2")}, homes)
			}
			w.do(func() { sent, wasted = sent+links.total(), wasted+links.wasted })
		})
	}
	t.Logf("%d seeds sent %d GiB, and %d GiB of that in moves that failed", *drainSeeds, sent/gib, wasted/gib)
	if wasted*20 >= sent {
		t.Error("5% or more of the bytes were wasted")
	}
}

func TestAnEstimateLearnsHowAGuestCompresses(t *testing.T) {
	inWorld(t, "", func(w *world) {
		id, h1, _ := copying(w)
		w.do(func() {
			h1.Deliver(h1.Directive.Migrations[0], gib/2)
			h1.Statuses[id].Saved, h1.Statuses[id].CopyTime = 3*gib/2, durationpb.New(5*time.Second)
		})
		settle()
		w.expect("MiB charged", (64*gib-w.overview().BudgetLeft)>>20, 512)
		response, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h1"})
		w.must(nil, err)
		w.expect("MiB expected of the way back", response.Migration.Estimate>>20, 539)
	})
}
