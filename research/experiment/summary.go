package experiment

import (
	"slices"
	"time"

	"github.com/vcsched/vcsched/sched"
)

// Summary is one algorithm's record over some trials. As in the paper, the yields
// are means over the instances that it solved; they are 0 if there are none.
type Summary struct {
	Algorithm   sched.Algorithm `json:"algorithm"`
	Instances   int             `json:"instances"`
	Failures    int             `json:"failures"`
	FailureRate float64         `json:"failure_rate"`
	MinYield    float64         `json:"min_yield"`
	AvgYield    float64         `json:"avg_yield"`
	RunTimeMS   float64         `json:"run_time_ms"`
}

// Summaries has one entry for each algorithm, and last one for the bound.
func (r Results) Summaries() []Summary {
	var summaries []Summary
	for _, algorithm := range r.algorithms() {
		summaries = append(summaries, summarize(algorithm, r.Trials))
	}
	return summaries
}

func (r Results) algorithms() []sched.Algorithm { return append(slices.Clip(r.Set.Algorithms), Bound) }

func summarize(algorithm sched.Algorithm, trials []Trial) Summary {
	s := Summary{Algorithm: algorithm, Instances: len(trials)}
	for _, trial := range trials {
		outcome := trial.Outcomes[algorithm]
		s.MinYield, s.AvgYield = s.MinYield+outcome.MinYield, s.AvgYield+outcome.AvgYield
		s.RunTimeMS += milliseconds(outcome.Time)
		if !outcome.Solved {
			s.Failures++
		}
	}
	all, solved := float64(max(s.Instances, 1)), float64(max(s.Instances-s.Failures, 1))
	s.MinYield, s.AvgYield = s.MinYield/solved, s.AvgYield/solved
	s.FailureRate, s.RunTimeMS = float64(s.Failures)/all, s.RunTimeMS/all
	return s
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// Degradation is how far, in percent, an MCB algorithm's minimum yield is below the
// best of the family on the same instance, over the instances that it solved.
type Degradation struct {
	Algorithm sched.Algorithm `json:"algorithm"`
	Mean      float64         `json:"mean_percent"`
	Max       float64         `json:"max_percent"`
	Over3     int             `json:"over_3_percent"`
	Over10    int             `json:"over_10_percent"`
}

// family lists the MCB algorithms that ran, if there are several to compare.
func (r Results) family() []sched.Algorithm {
	family := slices.DeleteFunc(slices.Clone(r.Set.Algorithms), func(a sched.Algorithm) bool { return !slices.Contains(mcbFamily, a) })
	if len(family) < 2 {
		return nil
	}
	return family
}

// Degradations is the paper's table of the MCB algorithms.
func (r Results) Degradations() []Degradation {
	degradations, family := []Degradation{}, r.family()
	for _, algorithm := range family {
		d, solved := Degradation{Algorithm: algorithm}, 0
		for _, trial := range r.Trials {
			outcome, best := trial.Outcomes[algorithm], 0.0
			if !outcome.Solved {
				continue
			}
			for _, rival := range family {
				best = max(best, trial.Outcomes[rival].MinYield)
			}
			percent := 100 * (1 - outcome.MinYield/best)
			d.Mean, d.Max, solved = d.Mean+percent, max(d.Max, percent), solved+1
			if percent > 3 {
				d.Over3++
			}
			if percent > 10 {
				d.Over10++
			}
		}
		d.Mean /= float64(max(solved, 1))
		degradations = append(degradations, d)
	}
	return degradations
}
