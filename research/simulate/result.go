package simulate

import (
	"math"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/stats"
)

// Result is how one run went.
type Result struct {
	Policy string `json:"policy"`
	Cluster
	// Budget is nil where there is no limit.
	Budget       *int64  `json:"budget"`
	RoundSeconds float64 `json:"round_seconds"`

	// MeanMinYield is the mean of the minimum yield, over the time when anything runs.
	MeanMinYield  float64 `json:"mean_min_yield"`
	MigratedBytes int64   `json:"migrated_bytes"`
	Migrations    int     `json:"migrations"`
	// VMYield is over the VMs, or the jobs, of each one's mean yield while it runs.
	VMYield Percentiles `json:"vm_yield"`
	// Stretch is over the jobs of a trace of jobs.
	Stretch *Percentiles `json:"stretch,omitempty"`
	// Power is nil without Model.Power.
	*Power

	timeline      timeline
	busiestWindow int64
}

// Percentiles describe a distribution.
type Percentiles struct {
	Min  float64 `json:"min"`
	P1   float64 `json:"p1"`
	P5   float64 `json:"p5"`
	P25  float64 `json:"p25"`
	P50  float64 `json:"p50"`
	P75  float64 `json:"p75"`
	P95  float64 `json:"p95"`
	P99  float64 `json:"p99"`
	Max  float64 `json:"max"`
	Mean float64 `json:"mean"`
}

// percentiles sorts the values, and takes the nearest rank.
func percentiles(values []float64) Percentiles {
	if len(values) == 0 {
		return Percentiles{}
	}
	slices.Sort(values)
	at := func(percent float64) float64 { return stats.Quantile(values, percent/100) }
	return Percentiles{at(0), at(1), at(5), at(25), at(50), at(75), at(95), at(99), at(100), stats.Mean(values)}
}

func (w *world) result(t *timeline, yields []float64) Result {
	r := Result{
		Policy: w.Policy, Cluster: w.Cluster, RoundSeconds: w.Round.Seconds(), MeanMinYield: t.mean(),
		MigratedBytes: w.migratedBytes, Migrations: w.migrations, VMYield: percentiles(yields), timeline: *t, busiestWindow: w.busiestWindow,
	}
	if w.Budget != Unlimited {
		r.Budget = new(w.Budget)
	}
	return r
}

// timelineSlots bounds the points of a plot.
const timelineSlots = 300

// timeline keeps the minimum yield and the bytes so far in slots of equal length.
type timeline struct {
	slot  time.Duration
	slots []slot
}

type slot struct {
	// yield is an integral over seconds.
	yield, seconds float64
	bytes          int64
}

func newTimeline(step, duration time.Duration) timeline {
	return timeline{slot: step * (duration/step/timelineSlots + 1)}
}

func (t *timeline) add(start, length time.Duration, minYield float64, bytes int64) {
	for end := start + length; start < end; {
		if start/t.slot >= 2*timelineSlots {
			t.coarsen()
			continue
		}
		n := int(start / t.slot)
		t.slots = append(t.slots, make([]slot, max(n+1-len(t.slots), 0))...)
		part := min(end-start, t.slot-start%t.slot)
		t.slots[n] = slot{t.slots[n].yield + minYield*part.Seconds(), t.slots[n].seconds + part.Seconds(), bytes}
		start += part
	}
}

// coarsen joins the slots in pairs, for a run that lasts longer than foreseen.
func (t *timeline) coarsen() {
	joined := make([]slot, (len(t.slots)+1)/2)
	for n, s := range t.slots {
		j := &joined[n/2]
		*j = slot{j.yield + s.yield, j.seconds + s.seconds, max(j.bytes, s.bytes)}
	}
	t.slot, t.slots = 2*t.slot, joined
}

func (t *timeline) mean() float64 {
	var total slot
	for _, s := range t.slots {
		total.yield, total.seconds = total.yield+s.yield, total.seconds+s.seconds
	}
	if total.seconds == 0 {
		return 1
	}
	return math.Min(total.yield/total.seconds, 1)
}
