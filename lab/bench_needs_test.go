//go:build xen

package lab_test

import (
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/test/trial"
)

const (
	trialWarmUp = 10 * time.Second
	trialLength = 121 * time.Second
)

// benchMix has a guest of each kind. Together they need two cores on average.
var benchMix = []lab.Guest{
	{Name: "steady", Work: lab.Steady(0.4)},
	{Name: "stepping", Work: lab.Stepping(11*time.Second, 0.15, 0.6, 0.3, 0.7)},
	{Name: "bursty", Work: lab.Bursty(1, 0.1, 0.5, 8*time.Second)},
	{Name: "periodic", Work: lab.Stepping(8*time.Second, 0.15, 0.5)},
	{Name: "backlog", Work: lab.Workload{Phases: []lab.Phase{{Need: 0.2}}, Backlog: true}},
	{Name: "multi-vcpu", VCPUs: 2, Work: lab.Stepping(13*time.Second, 0.1, 0.25)},
}

// warmTrial records guests on one core, after they have warmed up.
func warmTrial(b *testing.B, host *lab.Host, guests []lab.Guest, way string) trial.Trial {
	return recordTrial(b, host, mixOf(1, guests...), way, trialWarmUp+trialLength).From(trialWarmUp)
}

// benchSteadiness runs identical busy guests under the fast loop.
func benchSteadiness(b *testing.B, host *lab.Host, rows *benchRows) {
	busy := []lab.Guest{{Name: "a", Work: lab.Steady(1)}, {Name: "b", Work: lab.Steady(1)}, {Name: "c", Work: lab.Steady(1)}}
	must(b, host.StartGuests(b.Context(), busy...))
	defer func() { _ = host.DestroyGuests(b.Context()) }()
	shared := warmTrial(b, host, busy, "caps")
	rows.atLeast("busy guests, % of seconds within 15% of the mean", 100*shared.Steadiness(), 95, "the worst of three, with %.3f cores of work", shared.Work())
}

// benchNeeds runs the mix as batch guests under the fast loop, and then under plain Xen.
func benchNeeds(b *testing.B, host *lab.Host, rows *benchRows) {
	if err := host.StartGuests(b.Context(), benchMix...); err != nil {
		b.Fatal(err)
	}
	defer func() { _ = host.DestroyGuests(b.Context()) }()
	shared, plain := warmTrial(b, host, benchMix, "equal"), warmTrial(b, host, benchMix, "plain")
	reactions := shared.Decisions(1)
	if len(reactions) == 0 {
		b.Fatal("no change of demand was recorded")
	}
	rows.atMost("error of the need, points", shared.NeedError(), 10, "usage only %.1f", plain.UsageError())
	for i, guest := range benchMix {
		rows.add("  "+guest.Name, shared.NeedError(i), "", "usage only %.1f", plain.UsageError(i))
	}
	rows.atMost("demand change to new share, median s", stats.Quantile(reactions, 0.5).Seconds(), 1, "%d changes", len(reactions))
	rows.atMost("demand change to new share, p95 s", stats.Quantile(reactions, 0.95).Seconds(), 2, "")
	rows.atMost("CPU lost to probes over a minute, %", shared.Shortfall(time.Minute), 2, "over 10 s %.1f", shared.Shortfall(10*time.Second))
	rows.atLeast("work done, % of plain Xen's", 100*shared.Work()/plain.Work(), 98, "%.3f cores", shared.Work())
	rows.atLeast("minimum yield", shared.MinYield(30*time.Second), plain.MinYield(30*time.Second), "the target is plain Xen's")
}
