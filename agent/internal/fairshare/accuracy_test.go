package fairshare

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/stats"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/test/trial"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// kinds are the guests of a trial.
var kinds = []struct {
	name string
	draw func(r *rand.Rand) sim.Workload
}{
	{"steady", func(r *rand.Rand) sim.Workload { return sim.Steady(between(r, 0.1, 1)) }},
	{"stepping", func(r *rand.Rand) sim.Workload { return stepping(r, 0.1, 1) }},
	{"bursty", func(r *rand.Rand) sim.Workload {
		return sim.Bursty(r.Uint64(), 0.1, 0.9, 10*time.Second, 5*time.Second)
	}},
	{"periodic", func(r *rand.Rand) sim.Workload { return sim.Periodic(0.2, 0.8, seconds(between(r, 15, 25))) }},
	{"backlog", func(r *rand.Rand) sim.Workload { return sim.Steady(between(r, 0.2, 0.7)).WithBacklog(time.Second) }},
	{"multi-vCPU", func(r *rand.Rand) sim.Workload { return stepping(r, 1, 2) }},
}

func between(r *rand.Rand, low, high float64) float64 { return low + (high-low)*r.Float64() }

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

func stepping(r *rand.Rand, low, high float64) sim.Workload {
	w := sim.Workload{Repeat: true}
	for range 16 {
		w.Phases = append(w.Phases, sim.Phase{Need: between(r, low, high), For: seconds(between(r, 10, 30))})
	}
	return w
}

// mix is two guests of each kind, which need 7.8 cores on average.
func mix(seed uint64) (guests []sim.Guest) {
	random := rand.New(rand.NewPCG(seed, 0))
	for i := range 2 * len(kinds) {
		guests = append(guests, sim.Guest{Workload: kinds[i/2].draw(random)})
	}
	return guests
}

// record runs a loop on a simulated host.
func record(t *testing.T, cores float64, guests []sim.Guest, assignment *pb.Assignment, length time.Duration) (taken trial.Trial) {
	synctest.Test(t, func(t *testing.T) {
		r := run(t, newHost(t, sim.Config{CPU: cores}, guests...), Config{}, assignment)
		taken = r.record(r.sim.Guests, length)
	})
	return taken
}

// record begins after a quarter of a minute.
func (r *rig) record(truth func() []sim.Truth, length time.Duration) (taken trial.Trial) {
	time.Sleep(15 * time.Second)
	for began := time.Now(); time.Since(began) <= length; time.Sleep(100 * time.Millisecond) {
		moment, vms := trial.Moment{At: time.Since(began)}, r.report().Vms
		for i, g := range truth() {
			moment.Guests = append(moment.Guests, trial.Reading{Need: g.Need, Estimate: vms[i].LatestNeed, Allocation: vms[i].Allocation, Work: g.Work})
		}
		taken = append(taken, moment)
	}
	return taken
}

// TestTargets holds the loop to its targets, in virtual time. With NEEDS_TABLE
// set it takes more seeds and prints the figures: see make bench-needs.
func TestTargets(t *testing.T) {
	skipUnderTheRaceDetector(t)
	seeds, printing := 3, os.Getenv("NEEDS_TABLE") != ""
	if printing {
		seeds = 10
	}
	const cores, length = 4, 5 * time.Minute
	var shared, plain, alone []trial.Trial
	var reactions []time.Duration
	for seed := range uint64(seeds) {
		shared = append(shared, record(t, cores, mix(seed), capsMode, length))
		plain = append(plain, record(t, cores, mix(seed), nil, length))
		alone = append(alone, record(t, 16, mix(seed), capsMode, length/5))
		reactions = append(reactions, shared[seed].Decisions(cores)...)
	}
	slices.Sort(reactions)
	mean := func(trials []trial.Trial, figure func(trial.Trial) float64) (sum float64) {
		for _, one := range trials {
			sum += figure(one)
		}
		return sum / float64(len(trials))
	}
	needError := func(guests ...int) func(trial.Trial) float64 {
		return func(r trial.Trial) float64 { return r.NeedError(guests...) }
	}
	usageError := func(guests ...int) func(trial.Trial) float64 {
		return func(r trial.Trial) float64 { return r.UsageError(guests...) }
	}
	shortfall := func(span time.Duration) func(trial.Trial) float64 {
		return func(r trial.Trial) float64 { return r.Shortfall(span) }
	}
	minYield := func(r trial.Trial) float64 { return r.MinYield(30 * time.Second) }

	table := terminal.NewTable(os.Stdout, "SIMULATED, OVERCOMMITTED TWICE", "MEASURED", "TARGET", "BESIDE")
	row := func(what string, got float64, relation string, target float64, beside string, args ...any) {
		table.Row(what, fmt.Sprintf("%.3f", got), fmt.Sprintf("%s %.3g", relation, target), fmt.Sprintf(beside, args...))
		if relation == "<=" && got > target || relation == ">=" && got < target {
			t.Errorf("%s: %.3f, want %s %.3g", what, got, relation, target)
		}
	}
	// A guest with a queue is taken to need all that it can use while it works that off.
	row("error of the need, but for queues, points", mean(shared, needError(0, 1, 2, 3, 4, 5, 6, 7, 10, 11)), "<=", 5,
		"usage only %.1f; alone %.1f; observe mode %.1f", mean(plain, usageError()), mean(alone, needError()), mean(plain, needError()))
	for i, kind := range kinds {
		table.Row("  "+kind.name, fmt.Sprintf("%.2f", mean(shared, needError(2*i, 2*i+1))), "",
			fmt.Sprintf("usage only %.1f; alone %.1f", mean(plain, usageError(2*i, 2*i+1)), mean(alone, needError(2*i, 2*i+1))))
	}
	row("demand change to new share, median s", stats.Quantile(reactions, 0.5).Seconds(), "<=", 1, "%d changes", len(reactions))
	row("demand change to new share, p95 s", stats.Quantile(reactions, 0.95).Seconds(), "<=", 2, "")
	row("CPU lost to probes over a minute, %", mean(shared, shortfall(time.Minute)), "<=", 2,
		"over 10 s %.1f; over 0.1 s, before any is repaid, %.1f", mean(shared, shortfall(10*time.Second)), mean(shared, shortfall(0)))
	row("work done, % of plain Xen's", 100*mean(shared, trial.Trial.Work)/mean(plain, trial.Trial.Work), ">=", 97, "")
	row("minimum yield", mean(shared, minYield), ">=", mean(plain, minYield), "the target is plain Xen's")
	if printing {
		_ = table.Flush()
	}
}
