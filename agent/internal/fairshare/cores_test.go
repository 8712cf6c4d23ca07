package fairshare

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/agent/internal/fairshare/steer"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/stats"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/test/trial"
	"github.com/vcsched/vcsched/xenctl/sim"
	"github.com/vcsched/vcsched/xenctl/sim/sliced"
)

// onSlicedHost gives a test a recorder of a mix on a host that plays Xen's scheduler.
func onSlicedHost(t *testing.T, config sliced.Config, mix trial.Mix, test func(*testing.T, *sliced.Host, trial.Recorder)) {
	for i, g := range mix.Guests {
		work := sim.Workload{Repeat: g.Phases[0].For > 0}
		for _, phase := range g.Phases {
			work.Phases = append(work.Phases, sim.Phase{Need: phase.Need * float64(g.VCPUs), For: phase.For})
		}
		config.Guests = append(config.Guests, sim.Guest{Name: fmt.Sprint("g", i), VCPUs: g.VCPUs, Workload: work})
	}
	synctest.Test(t, func(t *testing.T) {
		host, err := sliced.New(config)
		if err != nil {
			t.Fatal(err)
		}
		test(t, host, trial.Recorder{Mix: mix, Xen: host, Began: time.Now()})
	})
}

// recordSliced records a mix under an assignment, or under plain Xen if that is nil.
func recordSliced(t *testing.T, config sliced.Config, mix trial.Mix, assignment *pb.Assignment, length time.Duration) (taken trial.Trial) {
	onSlicedHost(t, config, mix, func(t *testing.T, host *sliced.Host, recorder trial.Recorder) {
		if assignment != nil {
			run(t, host.Fluid, Config{CPU: host}, assignment)
		}
		var err error
		if taken, err = recorder.Record(t.Context(), length); err != nil {
			t.Fatal(err)
		}
	})
	return taken
}

// TestSharesOnManyCores holds the loop to what it reaches on a host that plays Xen's schedulers.
// With NEEDS_TABLE set it takes more seeds and prints the figures: see make bench-needs.
func TestSharesOnManyCores(t *testing.T) {
	skipUnderTheRaceDetector(t)
	seeds, printing := uint64(3), os.Getenv("NEEDS_TABLE") != ""
	if printing {
		seeds = 20
	}
	table := terminal.NewTable(os.Stdout, "MEAN (WORST), IN %", "PLAIN XEN", "STEADY", "CHANGING", "WORST 20 S, OF PLAIN", "WORK", "REACTION P95")
	for _, c := range []struct {
		name string
		sliced.Config
		// least bounds the median of the least yields, as a part of the ideal.
		least float64
	}{
		{"2 credit2", sliced.Config{Scheduler: "credit2", Cores: 2}, 0.93},
		{"4 credit2", sliced.Config{Scheduler: "credit2", Cores: 4}, 0.96},
		{"4 credit2, two queues", sliced.Config{Scheduler: "credit2", Cores: 4, Sockets: 2}, 0.88},
		{"8 credit2", sliced.Config{Scheduler: "credit2", Cores: 8}, 0.96},
		{"2 credit, own pool", sliced.Config{Scheduler: "credit", Cores: 2, OwnPool: true}, 0.86},
		{"4 credit", sliced.Config{Scheduler: "credit", Cores: 4}, 0.92},
		{"8 credit, own pool", sliced.Config{Scheduler: "credit", Cores: 8, OwnPool: true}, 0.88},
	} {
		var plains, steadies, changings, gains, works []float64
		var reactions []time.Duration
		for c.Seed = 1; c.Seed <= seeds; c.Seed++ {
			mix := trial.Draw(c.Seed, c.Cores, false)
			plain, shared := recordSliced(t, c.Config, mix, nil, trial.Window/2), recordSliced(t, c.Config, mix, protective(nil), trial.Settled+trial.Window)
			plains, steadies = append(plains, plain.OfIdeal()), append(steadies, shared.From(trial.Settled).OfIdeal())
			gains = append(gains, slices.Min(shared.Windows(trial.Trial.LeastYield))/plain.LeastYield())
			works = append(works, shared.From(trial.Settled).Work()/plain.Work())
			if !printing {
				continue
			}
			mix = trial.Draw(c.Seed, c.Cores, true)
			plain, shared = recordSliced(t, c.Config, mix, nil, trial.ChangingLength), recordSliced(t, c.Config, mix, protective(nil), trial.ChangingLength)
			changings = append(changings, stats.Mean(shared.From(trial.Settled).Windows(trial.Trial.OfIdeal)))
			gains, works, reactions = append(gains, shared.WorstAgainst(plain)), append(works, shared.Work()/plain.Work()), append(reactions, shared.Reactions()...)
		}
		if stats.Median(steadies) < c.least || stats.Mean(gains) < 1 || stats.Mean(works) < 0.99 {
			t.Errorf("%s: least yields of %.3f of the ideal, and at worst %.3f of plain Xen's, with %.3f of its work", c.name, steadies, gains, works)
		}
		spread := func(parts []float64) string {
			return fmt.Sprintf("%.1f (%.1f)", 100*stats.Mean(parts), 100*stats.Quantile(parts, 0))
		}
		table.Row(c.name, spread(plains), spread(steadies), spread(changings), spread(gains), spread(works), stats.Quantile(reactions, 0.95).String())
	}
	if printing {
		_ = table.Flush()
	}
}

func TestARecordedHostReplaysExactly(t *testing.T) {
	var recording bytes.Buffer
	var decisions []steer.Decision
	onSlicedHost(t, sliced.Config{Scheduler: "credit2", Cores: 4}, trial.Draw(1, 4, true), func(t *testing.T, host *sliced.Host, _ trial.Recorder) {
		r := run(t, host.Fluid, Config{CPU: host, OnStep: func(in steer.Input, d steer.Decision) {
			if err := json.NewEncoder(&recording).Encode(in); err != nil {
				t.Error(err)
			}
			decisions = append(decisions, d)
		}}, protective(nil))
		time.Sleep(20 * time.Second)
		r.mustStop()
	})
	var state steer.State
	roles := map[steer.Role]bool{}
	for step, decoder := 0, json.NewDecoder(&recording); decoder.More(); step++ {
		var in steer.Input
		if err := decoder.Decode(&in); err != nil {
			t.Fatal(err)
		}
		got := state.Step(in)
		if !reflect.DeepEqual(got, decisions[step]) {
			t.Fatalf("step %d decides %+v, and decided %+v", step, got, decisions[step])
		}
		for _, setting := range got.Settings {
			roles[setting.Role] = true
		}
	}
	if !roles[steer.Whole] || !roles[steer.Sharing] || !roles[steer.Probed] {
		t.Errorf("the recording has only the roles %v", roles)
	}
}
