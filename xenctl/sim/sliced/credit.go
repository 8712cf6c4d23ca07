package sliced

import (
	"cmp"
	"math/rand/v2"
	"slices"
)

const (
	// These are from Xen's credit.c.
	slice = 30
	tick  = 10
	// dom0Busy is the share of its own CPU that dom0 takes.
	dom0Busy = 0.2
)

type rank int

const (
	over rank = iota
	under
	boosted
)

// credit runs vCPUs by turns for whole slices, those with credit first. Its CPUs steal each other's work, so one queue stands for all.
type credit struct {
	dom0        *domain
	random      *rand.Rand
	queue, cpus []*vcpu
	// withDom0 is set if dom0's CPU is in the pool, and so is dealt out too.
	withDom0 bool
	// earning lists the domains that credit is dealt out to, in its order.
	earning []*domain
	// balance is the sum of all credits after the last deal.
	balance float64
}

func (s *credit) enqueue(v *vcpu) {
	s.queue = append(s.queue, v)
	slices.SortStableFunc(s.queue, func(a, b *vcpu) int { return cmp.Compare(b.rank, a.rank) })
}

func (s *credit) wake(v *vcpu, now float64) {
	if v.parked {
		return
	}
	if v.rank == under {
		v.rank = boosted
	}
	s.resume(v, now)
}

// resume ends the slice of a lower rank, unless a CPU is idle.
func (s *credit) resume(v *vcpu, now float64) {
	s.enqueue(v)
	if slices.Contains(s.cpus, nil) {
		return
	}
	if other := s.cpus[s.random.IntN(len(s.cpus))]; other.rank < v.rank {
		other.until = now
	}
}

func (s *credit) run(now float64) {
	if due(now, tick, 0) {
		s.tick()
	}
	if due(now, slice, tick/2) {
		s.deal(now)
	}
	s.dom0.vcpus[0].credit -= dom0Busy * step
	for cpu, v := range s.cpus {
		if v != nil && now >= v.until {
			s.enqueue(v)
			v.running, v = false, nil
		}
		if v == nil && len(s.queue) > 0 {
			v, s.queue = s.queue[0], s.queue[1:]
			v.until = now + slice
		}
		if s.cpus[cpu] = v; v == nil {
			continue
		}
		v.work()
		if v.credit, v.running = v.credit-step, v.owed > 0; !v.running {
			s.cpus[cpu] = nil
		}
	}
}

// tick ends boosts, and has whatever it finds running earn again.
func (s *credit) tick() {
	found := without(slices.Clone(s.cpus), nil)
	if s.withDom0 && s.random.Float64() < dom0Busy {
		found = append(found, s.dom0.vcpus[0])
	}
	for _, v := range found {
		v.rank, v.earning = min(v.rank, under), true
		if !slices.Contains(s.earning, v.domain) {
			s.earning = slices.Insert(s.earning, 0, v.domain)
		}
	}
}

func (d *domain) earners() []*vcpu {
	return slices.DeleteFunc(slices.Clone(d.vcpus), func(v *vcpu) bool { return !v.earning })
}

// deal shares out a slice of the whole pool by weight. What one cannot take goes to those after it.
func (s *credit) deal(now float64) {
	debt, weights, pool := max(0, -s.balance), 0.0, len(s.cpus)
	for _, d := range s.earning {
		weights += float64(d.params.Weight) * float64(len(d.earners()))
	}
	if s.withDom0 {
		pool++
	}
	perWeight, rest, someoneShort := (float64(slice*pool)+debt)/weights, weights, false
	s.balance = 0
	for _, d := range slices.Clone(s.earning) {
		earners := d.earners()
		n := float64(len(earners))
		weight, capped := float64(d.params.Weight)*n, float64(d.params.Cap)*slice/100
		most := n*slice + debt*weight/weights
		if capped > 0 {
			most = min(most, capped)
		}
		income := perWeight * weight
		if rest -= weight; income < most {
			someoneShort = true
		} else {
			perWeight, income = perWeight+(income-most)/max(rest, 1), most
			if i := slices.Index(s.earning, d); someoneShort {
				s.earning = slices.Insert(slices.Delete(s.earning, i, i+1), 0, d)
			}
		}
		for _, v := range earners {
			s.pay(v, income/n, capped/n, now)
			s.balance += v.credit
		}
	}
	s.earning = slices.DeleteFunc(s.earning, func(d *domain) bool { return len(d.earners()) == 0 })
}

// pay parks a vCPU that is a slice of its cap in debt, and frees it once it is out of debt.
func (s *credit) pay(v *vcpu, income, capped, now float64) {
	if v.credit += income; v.credit >= 0 {
		v.rank = under
		if v.parked && v.owed > 0 {
			s.resume(v, now)
		}
		if v.parked = false; v.credit > slice {
			v.credit, v.earning = v.credit/2, false
		}
		return
	}
	v.rank = over
	if capped > 0 && v.credit < -capped {
		v.parked, v.running, s.queue = true, false, without(s.queue, v)
		if cpu := slices.Index(s.cpus, v); cpu >= 0 {
			s.cpus[cpu] = nil
		}
	}
	v.credit = max(v.credit, -slice)
}
