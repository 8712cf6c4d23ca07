package history

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// View is one controller's picture of the cluster.
type View interface {
	Overview() *pb.Overview
	Hosts() []*pb.Host
	VMs() []*pb.VM
	// Ended lists the latest migrations that have ended.
	Ended() []*pb.Migration
}

// allBusy is the share of its vCPUs from which a VM counts as using them all.
const allBusy = 0.9

// A sample is the frame of one moment, which stands for some seconds.
type sample struct {
	frame
	seconds float64
}

// sampleOf leaves out what a stale report says, which makes a gap.
func sampleOf(overview *pb.Overview, hosts []*pb.Host, vms []*pb.VM, seconds float64) frame {
	s := sample{make(frame, 0, 1+len(hosts)+len(vms)), seconds}
	if overview.GetHosts() > overview.GetStaleHosts()+overview.GetStandbyHosts() {
		s.add(clusterID, overview.MinYield, overview.AvgYield, overview.Bound, float64(overview.QueuedJobs)).setMemory(overview.MemoryUse)
	}

	speeds, hostUse, jobs := make(map[string]float64, len(hosts)), make(map[string]float64, len(hosts)), map[string][4]float64{}
	for _, host := range hosts {
		speeds[host.Name] = host.GetLoad().GetSpeed()
	}
	for _, vm := range vms {
		if !watched(vm) {
			continue
		}
		report := vm.Report
		s.addVM(vm, cmp.Or(speeds[vm.Host], 1))
		hostUse[vm.Host] += report.Use
		if job, known := jobs[vm.Job]; vm.Job != "" {
			if !known {
				job[yield] = 1
			}
			jobs[vm.Job] = [4]float64{job[need] + report.Need, job[use] + report.Use, job[limit] + report.Allocation, min(job[yield], vm.Yield)}
		}
	}
	for name, job := range jobs {
		s.add(idOf("job", name), job[:]...)
	}
	for _, host := range hosts {
		if !host.Stale {
			s.add(idOf("host", host.Name), host.Need, hostUse[host.Name], host.GetLoad().GetCpu(), host.MinYield).setMemory(host.MemoryUse)
		}
	}
	slices.SortFunc(s.frame, func(a, b row) int { return cmp.Compare(a.id, b.id) })
	return slices.CompactFunc(s.frame, func(a, b row) bool { return a.id == b.id })
}

func watched(vm *pb.VM) bool { return vm.Report != nil && !vm.Stale }

// add appends a row that has only its first quantities. The result is valid until the next add.
func (s *sample) add(id uint64, first ...float64) *row {
	s.frame = append(s.frame, row{id: id})
	r := &s.frame[len(s.frame)-1]
	for q := range r.values {
		r.values[q] = absent
	}
	r.set(need, first...)
	r.set(seen, s.seconds)
	return r
}

func (s *sample) addVM(vm *pb.VM, speed float64) {
	report := vm.Report
	r := s.add(idOf("vm", vm.Uuid), report.Need, report.Use, absent, vm.Yield, gib(report.Memory))
	if report.Cap > 0 {
		r.set(limit, float64(report.Cap)/100*speed)
	}
	busy := report.Need / speed
	r.set(starved, oneIf(vm.Yield < planning.Satisfied), oneIf(busy >= allBusy*float64(report.Vcpus)))
	r.set(lack, oneIf(vm.Yield < planning.Satisfied)*(1-vm.Yield), busy)
	if report.MemoryDemand > 0 {
		r.set(memoryNeeded, gib(report.MemoryDemand), gib(fullSize(report)), report.MemoryPressure)
		r.set(shortOfMemory, oneIf(report.ShortOfMemory))
		r.set(peakMemory, gib(report.MemoryDemand))
	}
}

func fullSize(report *pb.VMReport) int64 { return max(report.Memory, report.Balloon.GetSize()) }

// set gives values to the quantities from the first on.
func (r *row) set(first int, values ...float64) {
	for n, value := range values {
		r.values[first+n] = float32(value)
	}
}

func (r *row) setMemory(use *pb.MemoryUse) {
	if use.GetNeeded() > 0 {
		r.set(memoryGiven, gib(use.Given), gib(use.Needed), gib(use.Given+use.Shrunk))
	}
}

func gib(bytes int64) float64 { return float64(bytes) / units.GiB }

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
