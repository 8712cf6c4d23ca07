package sim

import (
	"hash/fnv"
	"math"
	"math/rand/v2"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

const (
	// maxAnswers bounds what Answers has yet to collect. Older ones are dropped.
	maxAnswers = 1 << 16
	// instant is the CPU time below which two amounts of work count as one.
	instant = 1e-6
)

// wakeSlice is the CPU time, in seconds, that a guest may take ahead of its rivals when it
// wakes, whatever its weight: the credit that credit2 gives it, and about a tick of credit's boost.
// Where credit ignores weights no guest runs out of credit, so it keeps the CPU for a whole time slice.
func (d *domain) wakeSlice(pool xenctl.Pool) float64 {
	if pins := len(d.Config.Affinity); pins > 0 && !pool.HeedsWeights(pins) {
		return 0.030
	}
	return 0.010
}

// Answer is the fate of one request to a guest whose Workload has a Request.
type Answer struct {
	Arrived time.Time
	// Latency is zero for a request that was Refused, because the guest's Backlog was full.
	Latency time.Duration
	Refused bool
}

// queue serves a guest's requests in the order of their arrival. They arrive by the guest's Demand
// and leave by its Work, so a guest of one name gets the same requests however it is scheduled.
type queue struct {
	random *rand.Rand
	// nextAt is the Demand at which the next arrives.
	nextAt float64
	// aheadUntil is the Work at which the slice that it woke with is spent.
	aheadUntil float64
	waiting    []request
	answers    []Answer
}

type request struct {
	arrived time.Time
	// doneAt is the Work at which it is answered.
	doneAt float64
}

// Answers returns the requests that a domain has answered or refused since the last call.
func (h *Host) Answers(id xenctl.DomainID) (answers []Answer) {
	h.lock()
	defer h.mu.Unlock()
	for _, d := range h.domains {
		if d.id == id {
			answers, d.queue.answers = d.queue.answers, nil
		}
	}
	return answers
}

func (d *domain) serves() bool { return d.Workload.Request > 0 }

// ahead reports whether the guest is still in the slice that it woke with.
func (d *domain) ahead() bool { return d.Backlog > 0 && d.Work < d.queue.aheadUntil-instant }

// serve answers the requests that are done by now, and takes in those that are due.
func (d *domain) serve(now time.Time, pool xenctl.Pool) {
	q, cost := &d.queue, d.Workload.Request.Seconds()
	if q.random == nil {
		name := fnv.New64a()
		name.Write([]byte(d.Name))
		q.random = rand.New(rand.NewPCG(name.Sum64(), 0))
		q.nextAt = d.Demand + cost*q.random.ExpFloat64()
	}
	for len(q.waiting) > 0 && (d.Backlog == 0 || q.waiting[0].doneAt <= d.Work+instant) {
		q.note(Answer{Arrived: q.waiting[0].arrived, Latency: now.Sub(q.waiting[0].arrived)})
		q.waiting = q.waiting[1:]
	}
	for ; q.nextAt <= d.Demand+instant; q.nextAt += cost * q.random.ExpFloat64() {
		if d.Backlog > d.Workload.Backlog.Seconds() {
			q.note(Answer{Arrived: now, Refused: true})
			continue
		}
		if d.Backlog == 0 {
			q.aheadUntil = d.Work + d.wakeSlice(pool)
		}
		d.Backlog += cost
		q.waiting = append(q.waiting, request{now, d.Work + d.Backlog})
	}
}

func (q *queue) note(answer Answer) {
	q.answers = append(q.answers[max(0, len(q.answers)+1-maxAnswers):], answer)
}

// nextChange is the seconds until a request arrives or is answered, or the slice is spent, at the present rates.
func (d *domain) nextChange() float64 {
	next := math.Inf(1)
	if d.need > 0 {
		next = (d.queue.nextAt - d.Demand) / d.need
	}
	if d.rate == 0 {
		return next
	}
	work := d.Backlog
	if len(d.queue.waiting) > 0 {
		work = d.queue.waiting[0].doneAt - d.Work
	}
	if d.ahead() {
		work = min(work, d.queue.aheadUntil-d.Work)
	}
	return min(next, work/d.rate)
}
