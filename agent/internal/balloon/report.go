package balloon

import (
	"cmp"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/decide/sizing"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const forWantOfRoom = "until its host has room for all of it"

// show publishes the guests to Fill, and asks for a report if one has changed much.
func (k *Keeper) show() {
	shown, news := make(map[string]guest, len(k.guests)), false
	for uuid, g := range k.guests {
		shown[uuid] = *g
		before := k.shown[uuid]
		change := g.judge().Bytes - before.judge().Bytes
		news = news || max(change, -change) > g.Memory/20 || g.target != before.target || (g.leftAlone() == "") != (before.leftAlone() == "")
	}
	k.mu.Lock()
	k.shown = shown
	k.mu.Unlock()
	if news {
		k.ReportSoon()
	}
}

// Fill adds to a report's VMs what is known of their memory.
func (k *Keeper) Fill(report *pb.Report) {
	k.mu.Lock()
	shown := k.shown
	k.mu.Unlock()
	if report.Facts != nil {
		report.Facts.Resizes = k.xen != nil
	}
	assigned := k.Journal.Read().Directive.GetAssignment().GetVms()
	for _, vm := range report.Vms {
		if vm.State == pb.VMState_VM_STATE_DYING || vm.State == pb.VMState_VM_STATE_INCOMING {
			continue
		}
		if g, known := shown[vm.Uuid]; known {
			g.fill(vm)
		} else if vm.State == pb.VMState_VM_STATE_RUNNING {
			k.Wake()
		}
		if size := assigned[vm.Uuid].GetMemorySize(); vm.Balloon == nil && vm.Memory < size-tolerance {
			// The keeper has yet to meet it, as just after a move or a rollback. What it has lent is still no room.
			vm.Balloon = &pb.Balloon{Size: size, Min: assigned[vm.Uuid].MemoryMin, Least: size, Shrunk: forWantOfRoom}
			vm.Footprint = max(vm.Footprint, size)
		}
	}
}

func (g *guest) fill(vm *pb.VMReport) {
	if judged := g.judge(); judged.Bytes > 0 {
		vm.MemoryDemand, vm.ShortOfMemory, vm.Oversized = int64(judged.Bytes), judged.Short, judged.Oversized
		vm.MemoryDemandAge, vm.MemoryPressure = durationpb.New(time.Since(g.changed).Truncate(time.Second)), g.says.Pressure
		vm.MemoryPeak, vm.MemoryWatched = int64(g.peak()), durationpb.New(min(time.Since(g.since), peakHours*time.Hour).Truncate(time.Second))
		vm.RightSize = sizing.Memory(int64(cmp.Or(g.size, g.Memory)), int64(g.peak()), judged.Short && g.lent() == 0)
	}
	if !g.managed() {
		return
	}
	vm.Balloon = &pb.Balloon{Size: int64(g.size), Min: int64(g.minimum), Least: int64(g.least()), LeftAlone: g.leftAlone()}
	vm.Footprint = max(vm.Footprint, int64(g.size+g.overhead))
	if marked(g.target) {
		vm.Balloon.Shrunk = cmp.Or(g.reason, forWantOfRoom)
	}
}
