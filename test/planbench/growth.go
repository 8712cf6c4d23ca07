package main

import (
	"context"
	"fmt"
	"math/rand/v2"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/sched"
)

// A shape makes a kind of problem that can cost time with the square of its size.
type shape struct {
	name     string
	vms      int
	generate func(r *rand.Rand, vms int) sched.Problem
}

var shapes = []shape{
	{"2,000 VMs on one overfull host", 2000, func(r *rand.Rand, vms int) sched.Problem {
		return dealt(r, vms/20, vms, func(_ int, vm *sched.VM) { vm.Host = "h0" })
	}},
	{"one apart group of 10,000 new VMs", 10_000, func(r *rand.Rand, vms int) sched.Problem {
		return dealt(r, vms, vms, func(_ int, vm *sched.VM) { vm.Host, vm.Apart = "", []string{"all"} })
	}},
	{"one apart group of 10,000, ten to a host", 10_000, func(r *rand.Rand, vms int) sched.Problem {
		return dealt(r, vms, vms, func(i int, vm *sched.VM) { vm.Host, vm.Apart = fmt.Sprint("h", i/10), []string{"all"} })
	}},
	{"ten groups and a drain at 40,000 VMs", 40_000, func(r *rand.Rand, vms int) sched.Problem {
		p := dealt(r, vms/8, vms, func(_ int, vm *sched.VM) { vm.Apart = []string{fmt.Sprint("g", r.IntN(10))} })
		for h := 0; h < len(p.Hosts); h += 20 {
			p.Hosts[h].State = sched.Draining
		}
		return p
	}},
	{"20 soft groups by host and zone at 60,000 VMs", 60_000, ruled(func(i, hosts int, vm *sched.VM) {
		vm.SoftApart, vm.SoftApartZones = group(i/hosts), group(i/hosts)
	})},
	{"two soft groups of 30,000", 60_000, ruled(func(i, hosts int, vm *sched.VM) { vm.SoftApart = group(i / (10 * hosts)) })},
	{"15,000 soft groups of four", 60_000, ruled(func(i, _ int, vm *sched.VM) { vm.SoftApart, vm.SoftApartZones = group(i/4), group(i/4) })},
	{"30,000 scattered together groups", 60_000, ruled(func(i, _ int, vm *sched.VM) { vm.Together = fmt.Sprint("g", i/40, "-", i%20) })},
	{"20,000 groups of three by zone", 60_000, ruled(func(i, _ int, vm *sched.VM) { vm.ApartZones = group(i / 3) })},
	{"3,000 groups of 20 for ten zones", 60_000, ruled(func(i, _ int, vm *sched.VM) { vm.ApartZones = group(i / 20) })},
	{"ten apart groups of twice the hosts", 60_000, ruled(func(i, hosts int, vm *sched.VM) { vm.Apart = group(i / (2 * hosts)) })},
	{"60,000 new VMs with four allowed hosts each", 60_000, ruled(func(i, hosts int, vm *sched.VM) {
		vm.Host = ""
		for _, step := range []int{1, 7, 11, 13} {
			vm.Allowed = append(vm.Allowed, fmt.Sprint("h", (i*step+i/hosts)%hosts))
		}
	})},
}

func group(n int) []string { return []string{fmt.Sprint("g", n)} }

// ruled makes ten zones of hosts with ample memory, fills the hosts in turn with twenty VMs each, and gives each VM its rules.
func ruled(rules func(i, hosts int, vm *sched.VM)) func(*rand.Rand, int) sched.Problem {
	return func(r *rand.Rand, vms int) sched.Problem {
		hosts := vms / 20
		p := dealt(r, hosts, vms, func(i int, vm *sched.VM) {
			vm.Host = fmt.Sprint("h", i/20)
			rules(i, hosts, vm)
		})
		for h := range p.Hosts {
			p.Hosts[h].Zone, p.Hosts[h].Memory = fmt.Sprint("z", 10*h/hosts), 256<<30
		}
		return p
	}
}

// dealt has equal hosts with the VMs dealt out over them, and then changes each VM.
// At twenty to a host, CPU is just short and memory is three quarters full.
func dealt(r *rand.Rand, hosts, vms int, change func(i int, vm *sched.VM)) sched.Problem {
	p := sched.Problem{Sharing: sched.SharingEqual}
	for h := range hosts {
		p.Hosts = append(p.Hosts, sched.Host{Name: fmt.Sprint("h", h), CPU: 16, Memory: 100 << 30})
	}
	for i := range vms {
		vm := sched.VM{Name: fmt.Sprint("v", i), Need: sched.Cores(1.8 * r.Float64()), Memory: 1 << (30 + r.IntN(4)), Host: p.Hosts[i%hosts].Name}
		change(i, &vm)
		p.VMs = append(p.VMs, vm)
	}
	return p
}

func (b *bench) growth(ctx context.Context) ([]result, error) {
	r, progress := rand.New(rand.NewPCG(3, 3)), terminal.Progress(b.progress, "growth")
	var results []result
	for n, s := range shapes {
		tenth, err := b.planGenerated(ctx, s.generate(r, s.vms/10))
		if err != nil {
			return nil, err
		}
		full, err := b.planGenerated(ctx, s.generate(r, s.vms))
		if err != nil {
			return nil, err
		}
		growth := full.busy.Seconds() / tenth.busy.Seconds()
		measured := fmt.Sprintf("%.1f: %s against %s, %d stuck", growth, full.times(), tenth.times(), len(full.Stuck))
		results = append(results, result{s.name + ": CPU time over that of a tenth", "15", measured, growth <= 15})
		progress(n+1, len(shapes))
	}
	return results, nil
}
