package sliced

import (
	"math"
	"slices"
)

// These are from Xen's credit2.c, with its default rate limit.
const (
	rateLimit   = 1.0
	fullCredit  = 10.0
	carryOver   = 0.5
	capPeriod   = 10
	loadWindow  = 1000.0
	loadMargin  = 0.125
	loadSampled = 2
)

// credit2 runs, in each queue, the vCPUs with the most credit. They burn it in inverse proportion to their weights.
type credit2 struct {
	domains []*domain
	queues  []*runQueue
}

type runQueue struct {
	cpus, members []*vcpu
	// dom0 is set if its weight counts here, though it runs elsewhere.
	dom0      *domain
	maxWeight float64
}

func newCredit2(c Config, domains []*domain) *credit2 {
	s, sockets := &credit2{domains: domains[1:]}, max(1, c.Sockets)
	for i := range sockets {
		s.queues = append(s.queues, &runQueue{cpus: make([]*vcpu, (c.Cores+i)/sockets)})
	}
	if !c.OwnPool {
		s.queues[0].dom0 = domains[0]
	}
	placed := 0
	for _, d := range s.domains {
		for _, v := range d.vcpus {
			q := s.queues[placed%sockets]
			q.members, v.credit, placed = append(q.members, v), fullCredit, placed+1
		}
	}
	return s
}

func (v *vcpu) runnable() bool {
	return v.owed > 0 && (v.domain.params.Cap == 0 || v.domain.budget > 0)
}

// wake has the vCPU with the least credit looked at, if it has less, and has run for the rate limit.
func (s *credit2) wake(v *vcpu, now float64) {
	q := s.queues[slices.IndexFunc(s.queues, func(q *runQueue) bool { return slices.Contains(q.members, v) })]
	poorest := v
	for _, other := range q.cpus {
		if other != nil && other.credit < poorest.credit && other.until > now && now-other.since >= rateLimit {
			poorest = other
		}
	}
	poorest.until = now
}

func (s *credit2) run(now float64) {
	if due(now, capPeriod, 0) {
		s.replenish(now)
	}
	for _, q := range s.queues {
		if due(now, loadSampled, 0) {
			q.survey()
		}
		for cpu, v := range q.cpus {
			if v == nil || now >= v.until || !v.runnable() {
				s.schedule(q, cpu, now)
			}
			if v = q.cpus[cpu]; v != nil {
				v.work()
				v.credit = max(v.credit-step*q.maxWeight/float64(v.domain.params.Weight), -fullCredit)
				v.domain.budget -= step
				v.running = v.owed > 0
			}
		}
	}
}

func (s *credit2) replenish(now float64) {
	for _, d := range s.domains {
		full, parked := float64(d.params.Cap)*capPeriod/100, d.params.Cap > 0 && d.budget <= 0
		if d.budget = min(d.budget+full, full); full == 0 {
			d.budget = 0
		}
		for _, v := range d.vcpus {
			if parked && v.runnable() {
				s.wake(v, now)
			}
		}
	}
}

func (q *runQueue) survey() {
	if q.maxWeight = 1; q.dom0 != nil {
		q.maxWeight = float64(q.dom0.params.Weight)
	}
	for _, v := range q.members {
		q.maxWeight, v.load = max(q.maxWeight, float64(v.domain.params.Weight)), v.load*(1-loadSampled/loadWindow)
		if v.runnable() {
			v.load += loadSampled / loadWindow
		}
	}
}

// richest returns the waiting vCPU with the most credit.
func (q *runQueue) richest() (best *vcpu) {
	for _, v := range q.members {
		if v.runnable() && (best == nil || v.credit > best.credit || v.credit == best.credit && v.since < best.since) && !slices.Contains(q.cpus, v) {
			best = v
		}
	}
	return best
}

func (s *credit2) schedule(q *runQueue, cpu int, now float64) {
	v := q.cpus[cpu]
	if rival := q.richest(); v == nil || !v.runnable() || rival != nil && rival.credit > v.credit && now-v.since >= rateLimit {
		if v != nil {
			v.running = false
		}
		if v, q.cpus[cpu] = rival, rival; v == nil {
			return
		}
		v.since = now
	}
	if v.credit <= 0 {
		q.reset(v)
		s.balance(q)
	}
	lead := v.credit
	if rival := q.richest(); rival != nil && rival.credit > 0 {
		lead -= rival.credit
	}
	v.until = max(now+min(lead*float64(v.domain.params.Weight)/q.maxWeight, fullCredit), v.since+rateLimit)
}

// reset begins a round. A debt is cut off at one round's credit, so weights under a twentieth of the highest are all alike.
func (q *runQueue) reset(next *vcpu) {
	income := fullCredit
	if next.credit == -fullCredit {
		income *= 2
	}
	for _, v := range q.members {
		v.credit = min(v.credit+income, fullCredit+carryOver)
	}
}

func (q *runQueue) load() (sum float64) {
	for _, v := range q.members {
		sum += v.load
	}
	return sum
}

// balance moves or swaps the vCPUs that even out the loads best, whatever their weights.
func (s *credit2) balance(q *runQueue) {
	for _, other := range s.queues {
		if other == q {
			continue
		}
		gap, margin := q.load()-other.load(), loadMargin
		if q.load() < float64(len(q.cpus)) && other.load() < float64(len(other.cpus)) {
			margin = 1
		}
		if math.Abs(gap) < margin {
			continue
		}
		none := new(vcpu)
		push, pull, least := none, none, math.Abs(gap)
		for _, ours := range append(q.waiting(), none) {
			for _, theirs := range append(other.waiting(), none) {
				if left := math.Abs(gap - 2*(ours.load-theirs.load)); left < least {
					push, pull, least = ours, theirs, left
				}
			}
		}
		q.members, other.members = without(append(without(q.members, push), pull), none), without(append(without(other.members, pull), push), none)
	}
}

func (q *runQueue) waiting() []*vcpu {
	return slices.DeleteFunc(slices.Clone(q.members), func(v *vcpu) bool { return slices.Contains(q.cpus, v) })
}
