package sim

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// advance plays the events up to now. Between two events every rate is constant.
func (h *Host) advance(now time.Time) {
	for !h.until.After(now) {
		h.settle(h.until)
		h.until = h.since.Add(max(min(h.finishTransitions(), h.divide()), time.Microsecond))
	}
}

// settle books the work done up to now, and has CPU divided again from then on.
func (h *Host) settle(now time.Time) {
	since, elapsed := h.since, now.Sub(h.since).Seconds()
	h.since, h.until = now, now
	if elapsed <= 0 {
		return
	}
	for _, d := range h.domains {
		d.life = d.after(elapsed)
		for i := range d.threads() {
			d.cpuTime[i] += d.ran(i, since, now)
		}
	}
}

func (d *domain) after(elapsed float64) life {
	l := d.life
	l.Work += d.rate * elapsed
	l.Demand += d.need * elapsed
	if d.serves() {
		l.Backlog -= d.rate * elapsed
	} else {
		l.Backlog = min(l.Backlog+(d.need-d.rate)*elapsed, l.Workload.Backlog.Seconds())
	}
	if l.Backlog < instant {
		l.Backlog = 0
	}
	return l
}

// divide sets every domain's rate, and returns for how long they all hold.
func (h *Host) divide() time.Duration {
	holds := forever
	for _, d := range h.domains {
		d.need, d.rate, d.speed = 0, 0, 0
		if d.state != xenctl.Running {
			continue
		}
		need, needHolds := d.Workload.at(max(0, h.since.Sub(d.Born)))
		holds = min(holds, needHolds)
		d.speed = float64(d.threads())
		if need > 0 { // not NaN either
			d.need = min(need, d.speed)
		}
		if d.Params.Cap != xenctl.NoCap {
			d.speed = min(d.speed, float64(d.Params.Cap)/100)
		}
		if d.serves() {
			pool, _ := h.pool(d.Pool)
			d.serve(h.since, pool)
		} else {
			d.rate = min(d.need, d.speed)
		}
		if d.Backlog > 0 {
			d.rate = d.speed
		}
	}
	for _, pool := range h.config.Pools {
		h.dividePool(pool)
	}
	for _, d := range h.domains {
		if d.serves() {
			holds = min(holds, seconds(min(d.nextChange(), forever.Seconds())))
		} else if d.Backlog > 0 && d.rate > d.need {
			holds = min(holds, seconds(min(d.Backlog/(d.rate-d.need), forever.Seconds())))
		}
	}
	return holds
}

// dividePool squeezes the domains into each set of CPUs that some are pinned to,
// smallest first. That is exact when no two sets overlap in part.
func (h *Host) dividePool(pool xenctl.Pool) {
	sets := [][]int{pool.CPUs}
	for _, d := range h.domains {
		cpus := d.Config.Affinity
		if d.Pool == pool.ID && len(cpus) > 0 && !slices.ContainsFunc(sets, func(s []int) bool { return slices.Equal(s, cpus) }) {
			sets = append(sets, cpus)
		}
	}
	slices.SortStableFunc(sets, func(a, b []int) int { return cmp.Compare(len(a), len(b)) })
	members := make([]*domain, 0, len(h.domains))
	for _, set := range sets {
		members = members[:0]
		for _, d := range h.domains {
			if d.Pool == pool.ID && d.rate > 0 && d.confinedTo(set, pool) {
				members = append(members, d)
			}
		}
		h.weigh(pool, set)
		squeeze(members, float64(len(set)))
	}
}

func (d *domain) confinedTo(set []int, pool xenctl.Pool) bool {
	if len(d.Config.Affinity) == 0 {
		return len(set) >= len(pool.CPUs)
	}
	return !slices.ContainsFunc(d.Config.Affinity, func(cpu int) bool { return !slices.Contains(set, cpu) })
}

// credit2Range is the ratio of weights beyond which credit2 sees no difference:
// every vCPU gets a least slice in each round of credit, however low its weight.
const credit2Range = 20

// aheadOfAll outweighs any weight.
const aheadOfAll = 1e6

// weigh sets each domain's claim on some CPUs. Both credit schedulers count a weight once for each busy vCPU.
func (h *Host) weigh(pool xenctl.Pool, cpus []int) {
	least := 0.0
	for _, d := range h.domains {
		if d.Pool == pool.ID && pool.Scheduler == "credit2" {
			least = max(least, float64(d.Params.Weight)/credit2Range)
		}
	}
	for _, d := range h.domains {
		if d.Pool != pool.ID {
			continue
		}
		weight := max(float64(d.Params.Weight), least)
		if d.ahead() {
			weight = aheadOfAll
		} else if !pool.HeedsWeights(len(cpus)) {
			weight = float64(xenctl.DefaultWeight)
		}
		d.claim = weight * float64(d.threads())
	}
}

// squeeze lowers rates until they fit in cores, to a level in proportion to the weights.
// A domain that asks for less than its level keeps its rate, but waits more for it.
func squeeze(domains []*domain, cores float64) {
	var asked, weights float64
	for _, d := range domains {
		asked += d.rate
		weights += d.claim
	}
	level, spare := 0.0, math.Max(0, cores-asked)
	// Each pass hands what the modest leave to the rest, so the level only rises.
	for next := cores / weights; asked > cores && next > level; {
		level = next
		left, rivals := cores, 0.0
		for _, d := range domains {
			if d.rate <= level*d.claim {
				left -= d.rate
			} else {
				rivals += d.claim
			}
		}
		if rivals > 0 {
			next = left / rivals
		}
	}
	for _, d := range domains {
		if asked > cores {
			d.speed = min(d.speed, level*d.claim)
		} else {
			d.speed = min(d.speed, max(d.rate+spare, cores*d.claim/weights))
		}
		d.rate = min(d.rate, d.speed)
	}
}
