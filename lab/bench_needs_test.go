//go:build xen

package lab_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/test/trial"
)

const (
	recorder    = "github.com/vcsched/vcsched/agent/internal/fairshare/record"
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

// needAt is what a guest needs some time after its workload was set.
func needAt(guest lab.Guest, age time.Duration) float64 {
	for i := 0; ; i++ {
		phase := guest.Work.Phases[i%len(guest.Work.Phases)]
		if age -= phase.For; age < 0 || phase.For == 0 {
			return phase.Need * float64(max(1, guest.VCPUs))
		}
	}
}

// firstWrite notes when output begins.
type firstWrite struct {
	at   time.Time
	text []byte
}

func (w *firstWrite) Write(p []byte) (int, error) {
	if w.at.IsZero() {
		w.at = time.Now()
	}
	w.text = append(w.text, p...)
	return len(p), nil
}

// recordTrial starts the guests' workloads afresh, and records the host under the fast loop.
// The guests must be the host's only ones, in the order of their ids.
func recordTrial(b *testing.B, host *lab.Host, guests []lab.Guest, flags string) trial.Trial {
	b.Helper()
	began := make([]time.Time, len(guests))
	for i, guest := range guests {
		if err := host.SetWork(b.Context(), guest.Name, guest.Work); err != nil {
			b.Fatal(err)
		}
		began[i] = time.Now()
	}
	var output firstWrite
	if err := host.Stream(b.Context(), fmt.Sprintf("record -for %v %s", trialWarmUp+trialLength, flags), &output); err != nil {
		b.Fatalf("%v\n%s", err, output.text)
	}
	var recording trial.Trial
	if err := json.Unmarshal(output.text[max(0, bytes.LastIndex(output.text, []byte("\n["))):], &recording); err != nil {
		b.Fatalf("%v\n%.2000s", err, output.text)
	}
	for _, moment := range recording {
		for i, guest := range guests {
			moment.Guests[i].Need = needAt(guest, output.at.Add(moment.At).Sub(began[i]))
		}
	}
	text, _ := json.Marshal(recording)
	_ = os.WriteFile(filepath.Join(host.Dir(), "trial"+flags+".json"), text, 0o644)
	return slices.DeleteFunc(recording, func(m trial.Moment) bool { return m.At < trialWarmUp })
}

// benchSteadiness runs identical busy guests under the fast loop.
func benchSteadiness(b *testing.B, host *lab.Host, rows *benchRows) {
	busy := []lab.Guest{{Name: "a", Work: lab.Steady(1)}, {Name: "b", Work: lab.Steady(1)}, {Name: "c", Work: lab.Steady(1)}}
	must(b, host.StartGuests(b.Context(), busy...))
	defer func() { _ = host.DestroyGuests(b.Context()) }()
	shared := recordTrial(b, host, busy, "-protective")
	rows.atLeast("busy guests, % of seconds within 15% of the mean", 100*shared.Steadiness(), 95, "the worst of three, with %.3f cores of work", shared.Work())
}

// benchNeeds runs the mix as batch guests under the fast loop, and then under plain Xen.
func benchNeeds(b *testing.B, host *lab.Host, rows *benchRows) {
	if err := host.StartGuests(b.Context(), benchMix...); err != nil {
		b.Fatal(err)
	}
	defer func() { _ = host.DestroyGuests(b.Context()) }()
	shared, plain := recordTrial(b, host, benchMix, ""), recordTrial(b, host, benchMix, "-observe")
	reactions := shared.Reactions(1)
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
