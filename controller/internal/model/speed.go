package model

import (
	"cmp"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/sched"
)

// allBusy is the share of its vCPUs from which a VM may be wanting more than they do.
const allBusy = 0.95

// limitByVCPUs tells the planner what a slow host could not give a VM. Where all hosts have one speed, none could give more than another.
func (m *Model) limitByVCPUs(vm *picture.VM, described *sched.VM) {
	vcpus := cmp.Or(vm.Report.GetVcpus(), vm.Record.GetVcpus())
	if m.slowest == m.fastest || vcpus == 0 {
		return
	}
	described.VCPUs = int(min(vcpus, sched.MaxCores))
	described.Need = min(described.Need, sched.Cores(float64(described.VCPUs)*m.fastest))
}

// presumeThrottled takes a VM that keeps all its vCPUs busy on a slow host to want them at speed 1. No agent can
// measure a need beyond the vCPUs, so it would otherwise stay there for good.
//
// That is a guess, so it is made only where a faster host has the room for all of it. A guess that took
// CPU from others would be undone once the true need was known, and be made again back on the slow host.
func (m *Model) presumeThrottled() {
	if m.slowest == m.fastest {
		return
	}
	// spare has the hosts with only their unused CPU, in cores of speed 1, and memory.
	spare, index := slices.Clone(m.Hosts), make(map[string]int, len(m.Hosts))
	for h, host := range spare {
		spare[h].CPU, spare[h].Speed, index[host.Name] = host.Capacity(), cmp.Or(host.Speed, 1), h
	}
	for _, vm := range m.VMs {
		host := &spare[index[vm.Host]]
		host.CPU, host.Memory = host.CPU-vm.Need, host.Memory-vm.Memory
	}
	for i, guest := range m.Guests {
		vm, speed := &m.VMs[i], spare[index[m.VMs[i].Host]].Speed
		vcpus := float64(vm.VCPUs)
		if speed >= 1 || vcpus == 0 || !guest.Measured() || float64(vm.Need) < allBusy*vcpus*speed || WhyHeld(m.Picture, guest) != nil {
			continue
		}
		barred, guess := m.Ties.BarredFromMove(guest), sched.Cores(vcpus*min(m.fastest, 1))
		h := slices.IndexFunc(spare, func(to sched.Host) bool {
			return to.State == sched.Up && to.Speed > speed && to.CPU >= guess && to.Memory >= vm.Memory &&
				!slices.Contains(barred, to.Name) && (vm.Allowed == nil || slices.Contains(vm.Allowed, to.Name))
		})
		if h >= 0 {
			vm.Need = max(vm.Need, min(guess, sched.Cores(vcpus*spare[h].Speed)))
			spare[h].CPU, spare[h].Memory = spare[h].CPU-vm.Need, spare[h].Memory-vm.Memory
		}
	}
}

// setSpeed turns a host whose CPU is in cores of speed 1, as in a report, into one with its own cores.
func setSpeed(host *sched.Host, speed float64) {
	if speed != 1 {
		host.CPU, host.Speed = host.CPU/sched.Cores(speed), speed
	}
}
