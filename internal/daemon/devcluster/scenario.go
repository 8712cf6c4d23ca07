package devcluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/format/definition"
	"github.com/vcsched/vcsched/internal/format/worktext"
	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// Limits on what one process simulates.
const (
	MaxHosts = 2000
	MaxVMs   = 50_000
	maxCores = 1024
)

// Scenario is what a cluster simulates.
type Scenario struct {
	// Problem gives the hosts, the starting placement, the rules and the guests' true needs.
	Problem sched.Problem
	// Workloads, by VM, replace steady needs. The problem's need is then the most that the VM asks for.
	Workloads map[string]sim.Workload
	// MemoryUses, by VM, is what its guest says that it uses. One with a MinMemory uses half of that by default.
	MemoryUses map[string]sched.Bytes
	// BudgetWindow is the time in which the problem's budget may be spent. Zero is the controller's default.
	BudgetWindow time.Duration
	// Mixed gives some of the guests to libvirt, and some a disk on DRBD.
	Mixed bool
}

// boot builds the hosts and starts their guests.
func (s Scenario) boot(ctx context.Context, bandwidth int64) (map[string]*sim.Host, error) {
	if len(s.Problem.Hosts) > MaxHosts || len(s.Problem.VMs) > MaxVMs {
		return nil, fmt.Errorf("dev simulates at most %d hosts and %d VMs", MaxHosts, MaxVMs)
	}
	hosts, slowest := map[string]*sim.Host{}, 1.0
	for _, host := range s.Problem.Hosts {
		if host.CPU <= 0 || host.CPU > maxCores || host.Memory <= 0 {
			return nil, fmt.Errorf("host %q: a simulated host needs some memory, and above 0 and up to %d cores", host.Name, maxCores)
		}
		slowest = min(slowest, cmp.Or(host.Speed, 1))
		hosts[host.Name] = sim.New(sim.Config{CPU: float64(host.CPU), Speed: host.Speed, Memory: xenctl.Bytes(host.Memory), Bandwidth: xenctl.Bytes(bandwidth), Parse: parseGuest, Libvirt: true})
	}
	places, err := s.places(ctx)
	if err != nil {
		return nil, err
	}
	for i, vm := range s.Problem.VMs {
		if vm.Need > maxCores || vcpusOf(vm, slowest) > maxCores {
			return nil, fmt.Errorf("VM %q: a simulated guest has at most %d cores and vCPUs", vm.Name, maxCores)
		}
		guest := sim.Guest{Name: vm.Name, Memory: xenctl.Bytes(max(vm.Memory, 1)), VCPUs: vcpusOf(vm, slowest)}
		if vm.Memory > 0 && vm.MoveCost > vm.Memory {
			guest.Dirty = float64(vm.MoveCost)/float64(vm.Memory) - 1
		}
		guest.Kernel.Uses = xenctl.Bytes(cmp.Or(s.MemoryUses[vm.Name], vm.MinMemory/2))
		if vm.Weight > 0 {
			guest.Params.Weight = uint16(min(max(1, math.Round(vm.Weight/float64(guest.VCPUs)*float64(xenctl.DefaultWeight))), math.MaxUint16))
		}
		var changes bool
		guest.Workload, changes = s.Workloads[vm.Name]
		if !changes {
			guest.Workload = sim.Steady(float64(vm.Need))
		}
		if s.Mixed {
			s.mix(&guest, i, hosts, places[i])
		}
		if _, err := hosts[places[i]].Start(guest); err != nil {
			return nil, fmt.Errorf("VM %q cannot start on host %q: %w", vm.Name, places[i], err)
		}
	}
	return hosts, nil
}

// places returns each VM's first host. The planner places those that have none, and
// moves the others beforehand only if it must.
func (s Scenario) places(ctx context.Context) ([]string, error) {
	up := map[string]bool{}
	for _, host := range s.Problem.Hosts {
		up[host.Name] = host.State != sched.Down
	}
	places := make([]string, len(s.Problem.VMs))
	for i, vm := range s.Problem.VMs {
		places[i] = vm.Host
	}
	if !slices.ContainsFunc(places, func(host string) bool { return !up[host] }) {
		return places, nil
	}
	still := s.Problem
	still.Budget = new(sched.Bytes(0))
	plan, err := sched.Solve(ctx, still, sched.Auto)
	if _, stuck := errors.AsType[*sched.NoPlacementError](err); stuck {
		plan, err = sched.Solve(ctx, s.Problem, sched.Auto)
	}
	for i, vm := range plan.VMs {
		places[i] = vm.Host
	}
	return places, err
}

// vcpusOf gives a VM that states none as many as its need takes at a speed.
func vcpusOf(vm sched.VM, speed float64) int {
	return cmp.Or(vm.VCPUs, max(1, int(math.Ceil(float64(vm.Need)/speed))))
}

// parseGuest reads the config of a guest that a job starts. It keeps its vCPUs busy unless its command line
// gives it a demand, and its disks are shared.
func parseGuest(text string) (sim.Guest, error) {
	defined, err := definition.Parse(text)
	if err != nil {
		return sim.Guest{}, err
	}
	guest := defined.Guest()
	if guest.MaxVCPUs > maxCores {
		return sim.Guest{}, fmt.Errorf("a simulated guest has at most %d vCPUs", maxCores)
	}
	facts := defined.Config()
	for i, disk := range facts.Disks {
		facts.Disks[i].Share = disk.Target
	}
	workload := sim.Steady(float64(guest.VCPUs))
	if phases := worktext.Find(text); phases != nil {
		workload = sim.Workload{Repeat: phases[len(phases)-1].For > 0}
		for _, phase := range phases {
			workload.Phases = append(workload.Phases, sim.Phase{Need: phase.Need * float64(guest.VCPUs), For: phase.For})
		}
	}
	return sim.Guest{
		Name: guest.Name, UUID: guest.UUID, Memory: xenctl.Bytes(guest.Memory), VCPUs: guest.VCPUs, MaxVCPUs: guest.MaxVCPUs,
		Config: facts, Workload: workload,
	}, nil
}
