package simulate

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/decide/policy"
	"github.com/vcsched/vcsched/sched"
)

const (
	nowhere = -1
	never   = time.Duration(math.MaxInt64)
)

// move takes a VM, by its index, to a host.
type move struct{ vm, to int }

// flight is a migration under way. The VM runs on its source, and holds memory on both hosts.
type flight struct {
	move
	from int
	ends time.Duration
}

// world is the hosts and the migrations between them. Each host takes part in
// one migration at a time, and a plan's moves keep their order on each host.
type world struct {
	Setup
	now   time.Duration
	hosts []sched.Host
	index map[string]int
	// busy marks the hosts at either end of a flight.
	busy    []bool
	flights []flight
	waiting []move
	policy  policy.Policy
	// ownPolicy is nil unless the run is of one of the caller's.
	ownPolicy Policy

	migrations    int
	migratedBytes int64
	// charges holds the migrations that started within the budget's window.
	charges []charge
	// busiestWindow is the most bytes that any window has held.
	busiestWindow int64
}

type charge struct {
	at    time.Duration
	bytes int64
}

// guest is a VM, as far as moving it goes.
type guest struct {
	name, job string
	memory    int64
	host      int
	// rests is when its cooldown ends.
	rests time.Duration
}

// history is all that policies know of a VM's need.
type history struct {
	last float64
	// average is Repack's moving average, and smoothed and deviation are what an agent would report.
	average, smoothed, deviation float64
}

// population is the VMs of a replay, by index.
type population interface {
	guest(vm int) *guest
	history(vm int) history
	// put moves a VM at once.
	put(vm, host int)
}

func newWorld(setup Setup) world {
	w := world{Setup: setup, index: map[string]int{}, busy: make([]bool, setup.Hosts)}
	w.own = cmp.Or(w.own, &own{})
	if newPolicy := w.own.policies[w.Policy]; newPolicy != nil {
		w.ownPolicy = newPolicy()
	}
	for h := range setup.Hosts {
		name := fmt.Sprintf("h%0*d", len(fmt.Sprint(setup.Hosts)), h+1)
		w.hosts, w.index[name] = append(w.hosts, sched.Host{Name: name, CPU: sched.Cores(setup.CPU), Memory: sched.Bytes(setup.Memory)}), h
		if w.own.speeds != nil {
			w.hosts[h].Speed = w.own.speeds.of(h)
		}
	}
	return w
}

// cpu is what a host has for its guests, in cores of speed 1.
func (w *world) cpu(h int) float64 { return float64(w.hosts[h].Capacity()) }

// capacity is the CPU that a host has left for its guests.
func (w *world) capacity(h int) float64 {
	if w.busy[h] {
		// dom0 cannot starve the guests, however small the host.
		return max(w.cpu(h)-w.MigrationCPU, w.cpu(h)/2)
	}
	return w.cpu(h)
}

// launch starts the waiting moves whose turn has come.
func (w *world) launch(all population) {
	if len(w.waiting) == 0 {
		return
	}
	blocked, held := slices.Clone(w.busy), map[int]bool{}
	for _, f := range w.flights {
		held[f.vm] = true
	}
	w.waiting = slices.DeleteFunc(w.waiting, func(m move) bool {
		g := all.guest(m.vm)
		ready := !blocked[g.host] && !blocked[m.to] && !held[m.vm]
		blocked[g.host], blocked[m.to], held[m.vm] = true, true, true
		if ready {
			w.busy[g.host], w.busy[m.to] = true, true
			takes := time.Duration(min(float64(g.memory)/float64(w.Bandwidth), 1e9) * float64(time.Second))
			w.flights = append(w.flights, flight{m, g.host, w.now + takes})
			w.charges = append(w.charges, charge{w.now, g.memory})
			w.busiestWindow = max(w.busiestWindow, w.charged())
			w.count(g)
		}
		return ready
	})
}

func (w *world) count(g *guest) {
	w.migrations++
	w.migratedBytes += min(g.memory, math.MaxInt64-w.migratedBytes)
}

func (w *world) nextLanding() time.Duration {
	next := never
	for _, f := range w.flights {
		next = min(next, f.ends)
	}
	return next
}

// land ends the flights that are due. arrive must put the VM on its new host.
func (w *world) land(arrive func(flight)) {
	w.flights = slices.DeleteFunc(w.flights, func(f flight) bool {
		if f.ends > w.now {
			return false
		}
		w.busy[f.from], w.busy[f.to] = false, false
		arrive(f)
		return true
	})
}

// abandon drops the migration of a VM that has ended.
func (w *world) abandon(gone func(vm int) bool) {
	w.waiting = slices.DeleteFunc(w.waiting, func(m move) bool { return gone(m.vm) })
	w.flights = slices.DeleteFunc(w.flights, func(f flight) bool {
		if gone(f.vm) {
			w.busy[f.from], w.busy[f.to] = false, false
		}
		return gone(f.vm)
	})
}

// problem is the cluster as a planner sees it, with vms in the order given. A VM
// in flight is pinned to its target, and its source has that much less memory.
func (w *world) problem(vms []int, all population, needOf func(history) float64) sched.Problem {
	p := sched.Problem{Sharing: sched.SharingEqual, Hosts: slices.Clone(w.hosts), VMs: make([]sched.VM, len(vms))}
	targets := map[int]int{}
	for _, f := range w.flights {
		targets[f.vm] = f.to
		p.Hosts[f.from].Memory -= sched.Bytes(all.guest(f.vm).memory)
	}
	for i, vm := range vms {
		g := all.guest(vm)
		p.VMs[i] = sched.VM{Name: g.name, Job: g.job, Need: sched.Cores(needOf(all.history(vm))), Memory: sched.Bytes(g.memory), Pinned: g.rests > w.now}
		if to, flying := targets[vm]; flying {
			p.VMs[i].Host, p.VMs[i].Pinned = w.hosts[to].Name, true
		} else if g.host != nowhere {
			p.VMs[i].Host = w.hosts[g.host].Name
		}
	}
	if charged := w.charged(); w.Budget != Unlimited {
		p.Budget = new(sched.Bytes(max(w.Budget-charged, 0)))
	}
	return p
}

// charged is the bytes of the migrations that started within the window.
func (w *world) charged() (bytes int64) {
	w.charges = slices.DeleteFunc(w.charges, func(c charge) bool { return w.now-c.at >= w.BudgetWindow })
	for _, c := range w.charges {
		bytes += c.bytes
	}
	return bytes
}

// moves translates a plan's migrations.
func (w *world) moves(vms []int, p sched.Problem, plan sched.Plan) []move {
	var moves []move
	for _, m := range plan.Migrations {
		i := slices.IndexFunc(p.VMs, func(vm sched.VM) bool { return vm.Name == m.VM })
		moves = append(moves, move{vms[i], w.index[m.To]})
	}
	return moves
}
