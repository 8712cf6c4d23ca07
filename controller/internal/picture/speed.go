package picture

import (
	"cmp"
	"math"
	"slices"
)

// Speed is what an operator has said that one of the host's cores does.
func (h *Host) Speed() float64 { return cmp.Or(h.Record.GetIntent().GetSpeed(), 1) }

// ReportedSpeed is the speed by which the host's report counts. It follows Speed by a moment.
func (h *Host) ReportedSpeed() float64 { return cmp.Or(h.Report.GetLoad().GetSpeed(), h.Speed()) }

// Speeds returns the speeds of the slowest and the fastest host.
func (p *Picture) Speeds() (slowest, fastest float64) {
	if len(p.Hosts) == 0 {
		return 1, 1
	}
	slowest = math.Inf(1)
	for _, host := range p.Hosts {
		slowest, fastest = min(slowest, host.ReportedSpeed()), max(fastest, host.ReportedSpeed())
	}
	return slowest, fastest
}

// SpeedSuggester returns a function that gives a host's core score over that of the median host, or 0 if it has none.
func (p *Picture) SpeedSuggester() func(*Host) float64 {
	var scores []float64
	for _, host := range p.Hosts {
		if score := host.Report.GetLoad().GetCoreScore(); score > 0 {
			scores = append(scores, score)
		}
	}
	slices.Sort(scores)
	return func(host *Host) float64 {
		if len(scores) == 0 {
			return 0
		}
		// The test is too rough for more than twentieths.
		return math.Round(20*host.Report.GetLoad().GetCoreScore()/scores[(len(scores)-1)/2]) / 20
	}
}
