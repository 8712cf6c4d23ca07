package model

import (
	"cmp"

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
	need := float64(described.Need)
	// No agent can measure a need beyond the vCPUs. Such a VM is taken to want them at speed 1, or it would stay on the slowest host for good.
	if vm.Measured() && need >= allBusy*float64(vcpus)*vm.Host.ReportedSpeed() {
		need = max(need, float64(described.VCPUs))
	}
	described.Need = sched.Cores(min(need, float64(described.VCPUs)*m.fastest))
}

// setSpeed turns a host whose CPU is in cores of speed 1, as in a report, into one with its own cores.
func setSpeed(host *sched.Host, speed float64) {
	if speed != 1 {
		host.CPU, host.Speed = host.CPU/sched.Cores(speed), speed
	}
}
