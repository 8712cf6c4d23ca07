package fairshare

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// The times of credit, and of the lab's guests, in milliseconds.
const (
	sliceMS = 30
	tickMS  = 10
	lumpMS  = 101
	// dom0Busy is the share of its own CPU that dom0 takes.
	dom0Busy = 0.2
)

// slicedHost plays credit a millisecond at a time, which the fluid simulation cannot: slices,
// boosts, and vCPUs that stay parked while a CPU idles. Guests share all CPUs but dom0's through
// one queue. Their needs, caps and weights are those of the host beneath, and work comes in lumps.
type slicedHost struct {
	xenctl.Hypervisor
	fluid  *sim.Host
	mu     sync.Mutex
	random *rand.Rand
	began  time.Time
	now    int
	// domains begins with dom0. earning lists those that credit deals out to, in its order.
	domains, earning []*slicedDomain
	queue, cpus      []*slicedVCPU
	// pool is the CPUs that credit deals out. If that is more than the guests have, dom0 is in it.
	pool int
	// balance is the sum of all credits after the last deal.
	balance float64
}

type slicedDomain struct {
	vcpus  []*slicedVCPU
	params xenctl.Params
	need   float64
	queues bool
}

type rank int

const (
	over rank = iota
	under
	boosted
)

// slicedVCPU counts work and credit in milliseconds.
type slicedVCPU struct {
	domain            *slicedDomain
	owed, credit      float64
	ran, phase, until int
	rank              rank
	earning, parked   bool
}

// newSlicedHost runs the guests on some cores of a pool, which is all of them or has one more for dom0.
func newSlicedHost(host *sim.Host, seed uint64, cores, pool int, guests []sim.Guest) *slicedHost {
	h := &slicedHost{Hypervisor: host, fluid: host, random: rand.New(rand.NewPCG(seed, 1)), began: time.Now(), pool: pool, cpus: make([]*slicedVCPU, cores)}
	domains, _ := host.Domains(context.Background())
	for i, domain := range domains {
		d, phase := &slicedDomain{queues: i > 0 && guests[i-1].Workload.Backlog > 0}, h.random.IntN(lumpMS)
		for range domain.OnlineVCPUs {
			d.vcpus = append(d.vcpus, &slicedVCPU{domain: d, phase: phase, rank: under})
		}
		h.domains = append(h.domains, d)
	}
	return h
}

func (h *slicedHost) VCPUs(ctx context.Context, id xenctl.DomainID) ([]xenctl.VCPU, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.advance(ctx)
	var vcpus []xenctl.VCPU
	for _, v := range h.domains[id].vcpus {
		vcpus = append(vcpus, xenctl.VCPU{Online: true, Blocked: v.owed <= 0, Running: slices.Contains(h.cpus, v), CPUTime: time.Duration(v.ran) * time.Millisecond})
	}
	return vcpus, nil
}

func (h *slicedHost) SetParams(ctx context.Context, id xenctl.DomainID, params xenctl.Params) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.advance(ctx)
	return h.fluid.SetParams(ctx, id, params)
}

// Guests has the work that was done here.
func (h *slicedHost) Guests() []sim.Truth {
	guests := h.fluid.Guests()
	for i, g := range guests {
		vcpus, _ := h.VCPUs(context.Background(), g.ID)
		guests[i].Work = 0
		for _, v := range vcpus {
			guests[i].Work += v.CPUTime
		}
	}
	return guests
}

func (h *slicedHost) advance(ctx context.Context) {
	end := int(time.Since(h.began).Milliseconds())
	if h.now >= end {
		return
	}
	h.domains[0].params, _ = h.Params(context.WithoutCancel(ctx), xenctl.Dom0)
	for _, g := range h.fluid.Guests() {
		h.domains[g.ID].params, h.domains[g.ID].need = g.Params, g.Need
	}
	for ; h.now < end; h.now++ {
		h.bringWork()
		if h.now%tickMS == 0 {
			h.tick()
		}
		if h.now%sliceMS == tickMS/2 {
			h.deal()
		}
		h.domains[0].vcpus[0].credit -= dom0Busy
		for cpu := range h.cpus {
			h.run(cpu)
		}
	}
}

func (h *slicedHost) bringWork() {
	for _, d := range h.domains[1:] {
		for _, v := range d.vcpus {
			if h.now%lumpMS != v.phase {
				continue
			}
			slept := v.owed <= 0
			if !d.queues {
				v.owed = min(v.owed, 0)
			}
			lump := lumpMS * d.need / float64(len(d.vcpus))
			if v.owed += lump; lump >= lumpMS {
				v.owed++
			}
			if slept && v.owed > 0 && !v.parked {
				if v.rank == under {
					v.rank = boosted
				}
				h.wake(v)
			}
		}
	}
}

func (h *slicedHost) enqueue(v *slicedVCPU) {
	h.queue = append(h.queue, v)
	slices.SortStableFunc(h.queue, func(a, b *slicedVCPU) int { return cmp.Compare(b.rank, a.rank) })
}

// wake ends the slice of a lower rank, unless a CPU is idle.
func (h *slicedHost) wake(v *slicedVCPU) {
	h.enqueue(v)
	if slices.Contains(h.cpus, nil) {
		return
	}
	if other := h.cpus[h.random.IntN(len(h.cpus))]; other.rank < v.rank {
		other.until = h.now
	}
}

func (h *slicedHost) run(cpu int) {
	v := h.cpus[cpu]
	if v != nil && h.now >= v.until {
		h.enqueue(v)
		v = nil
	}
	if v == nil && len(h.queue) > 0 {
		v, h.queue = h.queue[0], h.queue[1:]
		v.until = h.now + sliceMS
	}
	if h.cpus[cpu] = v; v == nil {
		return
	}
	v.ran, v.owed, v.credit = v.ran+1, v.owed-1, v.credit-1
	if v.owed <= 0 {
		h.cpus[cpu] = nil
	}
}

// tick ends boosts, and has whatever it finds running earn again.
func (h *slicedHost) tick() {
	found := slices.DeleteFunc(slices.Clone(h.cpus), func(v *slicedVCPU) bool { return v == nil })
	if h.pool > len(h.cpus) && h.random.Float64() < dom0Busy {
		found = append(found, h.domains[0].vcpus[0])
	}
	for _, v := range found {
		v.rank, v.earning = min(v.rank, under), true
		if !slices.Contains(h.earning, v.domain) {
			h.earning = slices.Insert(h.earning, 0, v.domain)
		}
	}
}

func (d *slicedDomain) earners() []*slicedVCPU {
	return slices.DeleteFunc(slices.Clone(d.vcpus), func(v *slicedVCPU) bool { return !v.earning })
}

// deal shares out a slice of the whole pool by weight. What one cannot take goes to those after it.
func (h *slicedHost) deal() {
	debt, weights := max(0, -h.balance), 0.0
	for _, d := range h.earning {
		weights += float64(d.params.Weight) * float64(len(d.earners()))
	}
	perWeight, rest, someoneShort := (float64(sliceMS*h.pool)+debt)/weights, weights, false
	h.balance = 0
	for _, d := range slices.Clone(h.earning) {
		earners := d.earners()
		n := float64(len(earners))
		weight, capped := float64(d.params.Weight)*n, float64(d.params.Cap)*sliceMS/100
		most := n*sliceMS + debt*weight/weights
		if capped > 0 {
			most = min(most, capped)
		}
		income := perWeight * weight
		if rest -= weight; income < most {
			someoneShort = true
		} else {
			perWeight, income = perWeight+(income-most)/max(rest, 1), most
			if i := slices.Index(h.earning, d); someoneShort {
				h.earning = slices.Insert(slices.Delete(h.earning, i, i+1), 0, d)
			}
		}
		for _, v := range earners {
			h.pay(v, income/n, capped/n)
			h.balance += v.credit
		}
	}
	h.earning = slices.DeleteFunc(h.earning, func(d *slicedDomain) bool { return len(d.earners()) == 0 })
}

// pay parks a vCPU that is a slice of its cap in debt, and frees it once it is out of debt.
func (h *slicedHost) pay(v *slicedVCPU, income, capped float64) {
	if v.credit += income; v.credit >= 0 {
		v.rank = under
		if v.parked && v.owed > 0 {
			h.wake(v)
		}
		if v.parked = false; v.credit > sliceMS {
			v.credit, v.earning = v.credit/2, false
		}
		return
	}
	v.rank = over
	if capped > 0 && v.credit < -capped {
		v.parked, h.queue = true, slices.DeleteFunc(h.queue, func(other *slicedVCPU) bool { return other == v })
		if cpu := slices.Index(h.cpus, v); cpu >= 0 {
			h.cpus[cpu] = nil
		}
	}
	v.credit = max(v.credit, -sliceMS)
}
