package picture

import (
	"maps"
	"slices"
	"sync"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// forgetIncarnationAfter is the silence after which a host may report a lower
// incarnation, as one does that was installed afresh with a wrong clock.
const forgetIncarnationAfter = 5 * time.Minute

// Sighting is a report, and when its samples were taken and when it came, by this process's clock.
type Sighting struct {
	*pb.Report
	Sampled, Received time.Time
	// booted is the last report that told of the host's boot, and earlier the last from the boot before that.
	booted, earlier *pb.Report
}

// Reports keeps the newest report of each host. Its zero value is ready.
type Reports struct {
	mutex  sync.Mutex
	newest map[string]Sighting
}

// Add keeps a report unless a newer one is held, and returns the one it replaces.
// It takes the report over.
func (r *Reports) Add(report *pb.Report) (previous *pb.Report, kept bool) {
	if report.GetHost() == "" {
		return nil, false
	}
	sanitize(report)
	r.mutex.Lock()
	defer r.mutex.Unlock()
	held, known := r.newest[report.Host]
	switch {
	case known && report.Incarnation == held.Incarnation && report.Sequence <= held.Sequence:
		return nil, false
	case known && report.Incarnation < held.Incarnation && time.Since(held.Sampled) < forgetIncarnationAfter:
		return nil, false
	case r.newest == nil:
		r.newest = map[string]Sighting{}
	}
	next := Sighting{report, time.Now().Add(-max(0, report.Age.AsDuration())), time.Now(), held.booted, held.earlier}
	if boot := report.Boot; boot != nil {
		if next.booted = report; boot.Id != held.booted.GetBoot().GetId() {
			next.earlier = held.booted
		}
	}
	r.newest[report.Host] = next
	return held.Report, true
}

// Forget drops a host's report.
func (r *Reports) Forget(host string) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	delete(r.newest, host)
}

// All returns the newest report of each host.
func (r *Reports) All() map[string]Sighting {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return maps.Clone(r.newest)
}

// maxMemory bounds what a report may claim.
const maxMemory = 1 << 47

// sanitize brings every figure into range, so that one broken agent cannot stop the planner for all.
func sanitize(report *pb.Report) {
	cores := func(values ...*float64) {
		for _, value := range values {
			*value = float64(sched.ClampCores(*value))
		}
	}
	if load := report.Load; load != nil {
		cores(&load.Cpu, &load.CoreScore)
		if inRange := load.Speed >= sched.MinSpeed && load.Speed <= sched.MaxSpeed; !inRange {
			load.Speed = 0
		}
		load.FreeMemory = min(max(load.FreeMemory, 0), maxMemory)
	}
	for _, vm := range report.Vms {
		cores(&vm.Need, &vm.SmoothedNeed, &vm.NeedDeviation, &vm.Allocation, &vm.Use, &vm.Yield, &vm.LatestNeed, &vm.NeedAtMost, &vm.PlainAllocation)
		vm.Yield = min(vm.Yield, 1)
		vm.Memory = min(max(vm.Memory, 0), maxMemory)
		vm.Footprint = min(max(vm.Footprint, vm.Memory, 1), maxMemory)
		vm.MemoryDemand, vm.RightSize = min(max(vm.MemoryDemand, 0), vm.Memory), min(max(vm.RightSize, 0), maxMemory)
		if balloon := vm.Balloon; balloon != nil {
			balloon.Size = min(max(balloon.Size, 1), vm.Footprint)
			balloon.Least = min(max(balloon.Least, 1), balloon.Size)
		}
	}
	// A dying domain is no copy of its guest, and can stay listed for ever. Its memory is simply not free.
	report.Vms = slices.DeleteFunc(report.Vms, func(vm *pb.VMReport) bool {
		if vm.State == pb.VMState_VM_STATE_DYING {
			report.Dying = append(report.Dying, vm)
			return true
		}
		return false
	})
}
