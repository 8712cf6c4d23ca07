//go:build xen

package lab_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/trial"
	"github.com/vcsched/vcsched/lab"
)

const (
	recorder    = "github.com/vcsched/vcsched/agent/internal/fairshare/record"
	trialWarmUp = 10 * time.Second
	trialLength = 70 * time.Second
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
func recordTrial(t *testing.T, host *lab.Host, guests []lab.Guest, flags string) trial.Trial {
	t.Helper()
	began := make([]time.Time, len(guests))
	for i, guest := range guests {
		if err := host.SetWork(t.Context(), guest.Name, guest.Work); err != nil {
			t.Fatal(err)
		}
		began[i] = time.Now()
	}
	var output firstWrite
	if err := host.Stream(t.Context(), fmt.Sprintf("record -for %v %s", trialWarmUp+trialLength, flags), &output); err != nil {
		t.Fatalf("%v\n%s", err, output.text)
	}
	var recording trial.Trial
	if err := json.Unmarshal(output.text[max(0, bytes.LastIndex(output.text, []byte("\n["))):], &recording); err != nil {
		t.Fatalf("%v\n%.2000s", err, output.text)
	}
	for _, moment := range recording {
		for i, guest := range guests {
			moment.Guests[i].Need = needAt(guest, output.at.Add(moment.At).Sub(began[i]))
		}
	}
	if dir := os.Getenv("KEEP"); dir != "" {
		text, _ := json.Marshal(recording)
		_ = os.WriteFile(fmt.Sprintf("%s/%s%s.json", dir, host.Scheduler, flags), text, 0o644)
	}
	return slices.DeleteFunc(recording, func(m trial.Moment) bool { return m.At < trialWarmUp })
}

func TestBenchExplore(t *testing.T) {
	for _, scheduler := range []string{"credit2", "credit"} {
		t.Run(scheduler, func(t *testing.T) {
			l, err := lab.Boot(t.Context(), lab.Options{Schedulers: []string{scheduler}, Logf: t.Logf})
			if err != nil {
				t.Fatal(err)
			}
			defer l.Close()
			host := l.Hosts[0]
			if err := l.Install(t.Context(), recorder); err != nil {
				t.Fatal(err)
			}
			if err := host.StartGuests(t.Context(), benchMix...); err != nil {
				t.Fatal(err)
			}
			shared := recordTrial(t, host, benchMix, "")
			for i, g := range benchMix {
				t.Logf("%s %.1f (usage %.1f)", g.Name, shared.NeedError(i), shared.UsageError(i))
			}
			t.Log(shared.NeedError(), shared.Reactions(1), shared.Work(), shared.MinYield(30*time.Second), shared.Shortfall(time.Minute))
		})
	}
}
