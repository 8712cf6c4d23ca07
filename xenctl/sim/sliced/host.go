// Package sliced plays Xen's schedulers over a simulated host, half a millisecond at a time. It shows what
// a fluid cannot: run queues, the rate limit, time slices, and vCPUs that stay parked while a CPU idles.
//
// The guests share all CPUs but dom0's. Their needs, caps and weights are those of the host beneath. Their
// work comes in lumps, as that of the lab's guests does. docs/measurements.md compares it with the lab.
package sliced

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// Times are in milliseconds.
const (
	step = 0.5
	// lumpPeriod is just off the lab's 100, so that work drifts against the scheduler's timers as it does there.
	lumpPeriod = 100.5
)

// Config describes a host and its guests.
type Config struct {
	// Scheduler is "credit2" or "credit".
	Scheduler string
	// Cores is how many the guests have. dom0 has one more.
	Cores int
	// Sockets is how many run queues credit2 spreads those cores over, 1 by default.
	Sockets int
	// OwnPool puts the guests in a cpupool of their own. Otherwise they are pinned.
	OwnPool bool
	Seed    uint64
	Guests  []sim.Guest
}

// Host is a simulated host whose guests neither come nor go.
type Host struct {
	xenctl.Hypervisor
	// Fluid is the host beneath.
	Fluid *sim.Host

	mu        sync.Mutex
	scheduler scheduler
	began     time.Time
	now       float64
	// domains begins with dom0, whose vCPUs never run here.
	domains []*domain
}

// scheduler decides which vCPUs run.
type scheduler interface {
	// wake is told of a vCPU that had nothing to do, and now has.
	wake(v *vcpu, now float64)
	// run plays one step.
	run(now float64)
}

type domain struct {
	vcpus  []*vcpu
	params xenctl.Params
	need   float64
	queues bool
	// nextLump is when its vCPUs next get work.
	nextLump float64
	// budget is what its cap still allows under credit2.
	budget float64
}

// vcpu counts work and credit in milliseconds.
type vcpu struct {
	domain            *domain
	owed, ran, credit float64
	running           bool
	// since is when it last got a CPU, and until when the scheduler next looks at it.
	since, until float64

	// These are credit's.
	rank            rank
	earning, parked bool
	// load is the share of the time in which it has lately wanted a CPU, which credit2 balances.
	load float64
}

func (v *vcpu) work() { v.ran, v.owed = v.ran+step, v.owed-step }

// New starts the guests.
func New(c Config) (*Host, error) {
	var cpus []int
	for cpu := range c.Cores {
		cpus = append(cpus, cpu+1)
	}
	config := sim.Config{CPU: float64(c.Cores + 1), Scheduler: c.Scheduler, Dom0: sim.Guest{Config: xenctl.Config{Affinity: []int{0}}}}
	if c.OwnPool {
		config.Pools = []xenctl.Pool{{Scheduler: c.Scheduler, CPUs: []int{0}}, {ID: 1, Scheduler: c.Scheduler, CPUs: cpus}}
	}
	fluid := sim.New(config)
	h, random := &Host{Hypervisor: fluid, Fluid: fluid, began: time.Now(), domains: []*domain{newDomain(1)}}, rand.New(rand.NewPCG(c.Seed, 1))
	for _, g := range c.Guests {
		if g.Config.Affinity = cpus; c.OwnPool {
			g.Pool = 1
		}
		id, err := h.Fluid.Start(g)
		if err != nil {
			return nil, err
		}
		vcpus, _ := h.Fluid.VCPUs(context.Background(), id)
		d := newDomain(len(vcpus))
		d.queues, d.nextLump = g.Workload.Backlog > 0, random.Float64()*lumpPeriod
		h.domains = append(h.domains, d)
	}
	if h.scheduler = newCredit2(c, h.domains); c.Scheduler == "credit" {
		h.scheduler = &credit{dom0: h.domains[0], random: random, cpus: make([]*vcpu, c.Cores), withDom0: !c.OwnPool}
	}
	return h, nil
}

func newDomain(vcpus int) *domain {
	d := new(domain)
	for range vcpus {
		d.vcpus = append(d.vcpus, &vcpu{domain: d, rank: under})
	}
	return d
}

// Domains implements xenctl.CPU.
func (h *Host) Domains(ctx context.Context) ([]xenctl.Domain, error) {
	domains, err := h.Fluid.Domains(ctx)
	h.lock()
	defer h.mu.Unlock()
	for i := range domains {
		domains[i].CPUTime = 0
		for _, v := range h.domains[i].vcpus {
			domains[i].CPUTime += duration(v.ran)
		}
	}
	return domains, err
}

// VCPUs implements xenctl.CPU.
func (h *Host) VCPUs(_ context.Context, id xenctl.DomainID) (vcpus []xenctl.VCPU, err error) {
	h.lock()
	defer h.mu.Unlock()
	for _, v := range h.domains[id].vcpus {
		vcpus = append(vcpus, xenctl.VCPU{Online: true, Blocked: v.owed <= 0, Running: v.running, CPUTime: duration(v.ran)})
	}
	return vcpus, nil
}

// SetParams implements xenctl.CPU.
func (h *Host) SetParams(ctx context.Context, id xenctl.DomainID, params xenctl.Params) error {
	h.lock()
	defer h.mu.Unlock()
	return h.Fluid.SetParams(ctx, id, params)
}

func duration(ms float64) time.Duration { return time.Duration(ms * float64(time.Millisecond)) }

// lock also catches up with the clock.
func (h *Host) lock() {
	h.mu.Lock()
	end := float64(time.Since(h.began).Milliseconds())
	if h.now >= end {
		return
	}
	h.domains[0].params, _ = h.Params(context.Background(), xenctl.Dom0)
	for _, g := range h.Fluid.Guests() {
		h.domains[g.ID].params, h.domains[g.ID].need = g.Params, g.Need
	}
	for ; h.now < end; h.now += step {
		for _, d := range h.domains[1:] {
			if h.now >= d.nextLump {
				h.bringWork(d)
			}
		}
		h.scheduler.run(h.now)
	}
}

func (h *Host) bringWork(d *domain) {
	d.nextLump += lumpPeriod
	lump := lumpPeriod * d.need / float64(len(d.vcpus))
	if lump >= lumpPeriod {
		lump += 2 * step // so that it never rests
	}
	for _, v := range d.vcpus {
		slept := v.owed <= 0
		if !d.queues {
			v.owed = min(v.owed, 0)
		}
		if v.owed += lump; slept && v.owed > 0 {
			h.scheduler.wake(v, h.now)
		}
	}
}

func without(vcpus []*vcpu, v *vcpu) []*vcpu {
	return slices.DeleteFunc(vcpus, func(other *vcpu) bool { return other == v })
}

// due reports whether a timer of some period fires in the step that begins now.
func due(now float64, period, offset int) bool {
	return int(now/step)%int(float64(period)/step) == int(float64(offset)/step)
}
