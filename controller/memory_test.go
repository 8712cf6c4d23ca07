package controller_test

import (
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// letShrink opts a host's first guest in, and has its agent say that it can go down to some GiB.
func (w *world) letShrink(h *host, leastGiB int64) (vm *pb.VMReport) {
	w.t.Helper()
	w.do(func() {
		vm = h.VMs[0]
		vm.Balloon = &pb.Balloon{Size: vm.Memory, Min: gib, Least: leastGiB * gib}
	})
	w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: vm.Name, MemoryMin: new(gib)}))
	settle()
	return vm
}

func (w *world) lastMove() *pb.Migration {
	w.t.Helper()
	response, err := w.ListMigrations(w.ctx, &pb.ListMigrationsRequest{})
	w.must(nil, err)
	return response.Migrations[len(response.Migrations)-1]
}

func (w *world) moveBytes(vm string) int64 {
	w.t.Helper()
	response, err := w.GetVM(w.ctx, &pb.GetVMRequest{Vm: vm})
	w.must(nil, err)
	return response.Vm.MoveBytes
}

func TestADrainShrinksGuestsOnlyIfItMust(t *testing.T) {
	for memory, tight := range map[int64]bool{16: false, 12: true} {
		inWorld(t, "", func(w *world) {
			h1, h2 := w.addSized("h1", 16, "a:8"), w.addSized("h2", memory, "b:8")
			settle()
			w.letShrink(h1, 6)
			w.letShrink(h2, 5)
			w.setState("h1", pb.HostState_HOST_STATE_DRAINING)
			settle()
			w.expectPlacement("h1:; h2: a b")
			m := w.lastMove()
			w.expect("tight", m.Tight, tight)
			w.expect("shrink", m.Shrink, 2*gib)
			w.expect("GiB expected", m.Estimate/gib, 6)
			if tight {
				w.expectWords(m.Reason, "only if guests shrink")
			}
		})
	}
}

func TestJobsAndRestartsGetRoomFromGuestsThatMayShrink(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1, h2 := w.addSized("h1", 4, "lost:3"), w.addSized("h2", 16, "b:14")
		settle()
		w.restartAt("lost:3072")
		w.lose(h1)
		w.expect("h2", w.on("h2"), "[b]")
		b := w.letShrink(h2, 6)
		w.expect("h2", w.on("h2"), "[b lost]")

		// The scripted host takes a guest at its footprint, so it is given what b has lent.
		w.do(func() { b.Memory, b.Balloon.Shrunk, h2.Memory = 12*gib, "to make room", 18*gib })
		settle()
		w.submit("fits", 1, 6)
		w.do(func() { b.Memory, h2.Memory = 6*gib, 24*gib })
		settle()
		w.submit("large", 1, 2)
		w.expectJobs("fits:running large:queued")
	})
}

func TestAGuestIsShrunkOnlyForAHostThatResizes(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1, h2 := w.addSized("h1", 16, "a:8"), w.addSized("h2", 16)
		w.addSized("h3", 16)
		w.do(func() { h2.Facts.Resizes = false })
		settle()
		w.letShrink(h1, 2)
		w.must(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"}))
		w.expect("shrink for h2", w.lastMove().Shrink, 0)
		w.expect("GiB expected for h2", w.lastMove().Estimate/gib, 8)
		settle()
		w.must(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h3"}))
		w.expect("shrink for h3", w.lastMove().Shrink, 6*gib)
		w.expect("GiB expected for h3", w.lastMove().Estimate/gib, 2)
	})
	inWorld(t, "budget=4GiB", func(w *world) {
		h1, h2 := w.addSized("h1", 16, "a:8"), w.addSized("h2", 16)
		w.addSized("h3", 16, "b:4")
		w.do(func() { h2.Facts.Resizes = false })
		settle()
		w.letShrink(h1, 2)
		w.refuses("budget")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"}))
		w.setState("h1", pb.HostState_HOST_STATE_DRAINING)
		settle()
		w.expectPlacement("h1:; h2:; h3: a b")
	})
	inWorld(t, "", func(w *world) {
		h1, h2 := w.addSized("h1", 16, "a:8"), w.addSized("h2", 6)
		w.do(func() { h2.Facts.Resizes = false })
		settle()
		w.letShrink(h1, 2)
		w.refuses("cannot be emptied")(w.SetHostState(w.ctx, &pb.SetHostStateRequest{Host: "h1", State: pb.HostState_HOST_STATE_DRAINING}))
	})
}

func TestLentMemoryIsNoRoom(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addSized("h1", 12, "a:8")
		w.addSized("h2", 16, "b:6")
		settle()
		a := w.letShrink(h1, 2)
		w.do(func() { a.Memory, a.Balloon.Shrunk, h1.Memory = 2*gib, "to make room", 18*gib })
		settle()
		w.expect("the memory of h1", w.shown("h1").Memory, 12*gib)
		w.refuses("2GiB short of memory")(w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "b", Target: "h1"}))
	})
}

func TestASizeIsKeptUntilTheGuestHasItBack(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1 := w.addSized("h1", 16, "a:8")
		settle()
		for _, least := range []int64{-1, 8, 9 * gib} {
			w.refuses("from 32MiB to its size, 8GiB")(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", MemoryMin: &least}))
		}
		a := w.letShrink(h1, 2)
		w.must(w.UpdateVM(w.ctx, &pb.UpdateVMRequest{Vm: "a", MemoryMin: new(int64(0))}))
		for _, step := range []struct {
			says *pb.Balloon
			size int64
		}{
			{&pb.Balloon{Size: 8 * gib, Min: gib}, 8 * gib},
			{&pb.Balloon{Size: 3 * gib, Shrunk: "for a move"}, 8 * gib},
			{&pb.Balloon{Size: 8 * gib}, 0},
		} {
			w.do(func() { a.Balloon = step.says })
			settle()
			w.do(func() { w.expect("the size assigned", h1.Directive.Assignment.Vms[a.Uuid].GetMemorySize(), step.size) })
		}
	})
}

func TestAMoveTeachesItsCost(t *testing.T) {
	inWorld(t, "", func(w *world) {
		h1, h2 := w.addSized("h1", 16, "a:4"), w.addSized("h2", 16)
		w.do(func() { h1.HoldsMoves = true })
		settle()
		response, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"})
		w.must(nil, err)
		time.Sleep(3 * time.Second)
		id := response.Migration.Id
		w.do(func() {
			h1.VMs, h2.VMs = nil, h1.VMs
			h2.Statuses[id] = &pb.MigrationStatus{Id: id, Closed: true, Copy: pb.Copy_COPY_LIVE, MayHaveRun: true}
			h1.Statuses[id] = &pb.MigrationStatus{
				Id: id, Closed: true, Copy: pb.Copy_COPY_NONE, Bytes: 6*gib + 8<<20,
				CopyTime: durationpb.New(8 * time.Second), Downtime: durationpb.New(300 * time.Millisecond),
			}
		})
		settle()
		w.expect("downtime", w.lastMove().Downtime.AsDuration(), 300*time.Millisecond)
		w.expect("tenths of a GiB on the same link", w.moveBytes("a")*10/gib, 63)
		plan, err := w.GetDrainPlan(w.ctx, &pb.GetDrainPlanRequest{Host: "h2"})
		w.must(nil, err)
		w.expect("time", plan.Time.AsDuration(), 9*time.Second)

		// At a quarter of the speed, it dirties twice as much.
		w.set("bandwidth=192MiB")
		w.expect("tenths of a GiB", w.moveBytes("a")*10/gib, 84)
	})
}

func TestAVMLeavesASqueezedHostOnceThereIsRoomElsewhere(t *testing.T) {
	inWorld(t, hasty+"mode=full", func(w *world) {
		h1 := w.addSized("h1", 12, "a:8", "b:4")
		settle()
		a := w.letShrink(h1, 2)
		// This is a host of 10 GiB.
		w.do(func() { a.Memory, a.Balloon.Shrunk = 6*gib, "to make room" })
		w.addSized("h2", 5)
		settle()
		w.expectPlacement("h1: a; h2: b")
		w.expectWords(w.lastMove().Reason, "pass its memory by 2GiB")
	})
}

func TestASourceThatLostCountTeachesNothing(t *testing.T) {
	inWorld(t, "budget=unlimited", func(w *world) {
		h1, h2 := w.addSized("h1", 16, "a:4"), w.addSized("h2", 16)
		w.do(func() { h1.HoldsMoves = true })
		settle()
		response, err := w.MigrateVM(w.ctx, &pb.MigrateVMRequest{Vm: "a", Target: "h2"})
		w.must(nil, err)
		time.Sleep(3 * time.Second)
		m := response.Migration
		w.do(func() {
			h1.Statuses[m.Id] = &pb.MigrationStatus{Id: m.Id, Closed: true, Copy: pb.Copy_COPY_LIVE, Bytes: m.Estimate, Error: "the agent restarted"}
			h2.Statuses[m.Id] = &pb.MigrationStatus{Id: m.Id, Closed: true, Copy: pb.Copy_COPY_NONE}
		})
		settle()
		w.expect("phase", w.lastMove().Phase, pb.Phase_PHASE_FAILED)
		w.expect("the next estimate", w.moveBytes("a"), m.Estimate)
	})
}
