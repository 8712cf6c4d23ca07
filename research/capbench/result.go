package capbench

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/stats"
)

const resultFormat = 1

// Result is all that an experiment measured.
type Result struct {
	Format     int     `json:"format"`
	Backend    string  `json:"backend"`
	XenVersion string  `json:"xen_version"`
	Seed       uint64  `json:"seed"`
	Hold       float64 `json:"hold_seconds"`
	// Summary is drawn from Steps and Timings.
	Summary []Summary `json:"summary"`
	Steps   []Step    `json:"steps,omitempty"`
	Timings []Timing  `json:"timings,omitempty"`
	// Latency and its Rate of requests replace all three in the latency experiment.
	Latency []LatencyStep `json:"latency,omitempty"`
	Rate    float64       `json:"requests_per_second,omitempty"`
}

// Step is one change of one guest's cap. Caps and rates are in points of a core.
type Step struct {
	Scheduler string  `json:"scheduler"`
	Guests    int     `json:"guests"`
	Guest     string  `json:"guest"`
	From      int     `json:"from"`
	To        int     `json:"to"`
	Call      float64 `json:"call_ms"`
	// Settle is nil for a step too small to show it. An Unsettled step counts as its whole length.
	Settle    *float64 `json:"settle_ms"`
	Unsettled bool     `json:"unsettled"`
	Rate      float64  `json:"rate"`
	Error     float64  `json:"error"`

	at time.Time
	// response is the part of the step that the rate has made, every samplePause from a window before it.
	response []float64
}

// Timing is one measurement outside a step.
type Timing struct {
	Scheduler    string  `json:"scheduler"`
	Measure      Measure `json:"measure"`
	Milliseconds float64 `json:"ms"`
}

// Measure names a kind of measurement, with its unit.
type Measure string

// The measures.
const (
	Call        Measure = "call_ms"
	XLCall      Measure = "xl_call_ms"
	Settle      Measure = "settle_ms"
	SteadyError Measure = "steady_error_points"
	DemandToCap Measure = "demand_to_cap_ms"
	CommitToCap Measure = "commit_to_cap_ms"
)

// Summary describes one measure under one scheduler.
type Summary struct {
	Scheduler string `json:"scheduler"`
	// Guests is 0 for all numbers of guests together.
	Guests  int     `json:"guests"`
	Measure Measure `json:"measure"`
	Count   int     `json:"count"`
	// The intervals are at 95% confidence, by the percentile bootstrap.
	Mean           float64    `json:"mean"`
	MeanInterval   [2]float64 `json:"mean_ci95"`
	Median         float64    `json:"median"`
	MedianInterval [2]float64 `json:"median_ci95"`
	P95            float64    `json:"p95"`
	Worst          float64    `json:"worst"`
}

func (r *Result) summarise() {
	type key struct {
		scheduler string
		guests    int
		measure   Measure
	}
	var keys []key
	values := map[key][]float64{}
	add := func(k key, value float64) {
		if values[k] == nil {
			keys = append(keys, k)
		}
		values[k] = append(values[k], value)
	}
	several := slices.ContainsFunc(r.Steps, func(s Step) bool { return s.Guests != r.Steps[0].Guests })
	for _, s := range r.Steps {
		for _, guests := range []int{0, s.Guests} {
			if guests > 0 && !several {
				break
			}
			add(key{s.Scheduler, guests, Call}, s.Call)
			if s.Settle != nil {
				add(key{s.Scheduler, guests, Settle}, *s.Settle)
			}
			add(key{s.Scheduler, guests, SteadyError}, s.Error)
		}
	}
	for _, t := range r.Timings {
		add(key{t.Scheduler, 0, t.Measure}, t.Milliseconds)
	}
	for _, k := range keys {
		summary := describe(values[k])
		summary.Scheduler, summary.Guests, summary.Measure = k.scheduler, k.guests, k.measure
		r.Summary = append(r.Summary, summary)
	}
	slices.SortStableFunc(r.Summary, compareSummaries)
}

func describe(values []float64) Summary {
	const resamples = 1000
	slices.Sort(values)
	random := rand.New(rand.NewPCG(0, 0))
	means, medians, drawn := make([]float64, resamples), make([]float64, resamples), make([]float64, len(values))
	for i := range resamples {
		for j := range drawn {
			drawn[j] = values[random.IntN(len(values))]
		}
		slices.Sort(drawn)
		means[i], medians[i] = stats.Mean(drawn), stats.Quantile(drawn, 0.5)
	}
	interval := func(figures []float64) [2]float64 {
		slices.Sort(figures)
		return [2]float64{stats.Quantile(figures, 0.025), stats.Quantile(figures, 0.975)}
	}
	return Summary{
		Count: len(values), Mean: stats.Mean(values), MeanInterval: interval(means),
		Median: stats.Quantile(values, 0.5), MedianInterval: interval(medians),
		P95: stats.Quantile(values, 0.95), Worst: values[len(values)-1],
	}
}

// Find returns the summary of a measure over all numbers of guests.
func (r *Result) Find(scheduler string, measure Measure) (Summary, bool) {
	i := slices.IndexFunc(r.Summary, func(s Summary) bool { return s.Scheduler == scheduler && s.Guests == 0 && s.Measure == measure })
	if i < 0 {
		return Summary{}, false
	}
	return r.Summary[i], true
}
