//go:build xen

package lab_test

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/test/trial"
)

var (
	firstMix = flag.Uint64("first-mix", 1, "the seed of the first mix on many cores")
	mixes    = flag.Uint64("mixes", 1, "how many steady mixes, and how many changing ones, each layout of many cores gets")
)

// coreLayouts give dom0 the first core. Credit heeds weights in the pools, and among four pinned cores of five.
var coreLayouts = []struct {
	name, scheduler string
	options         lab.Options
}{
	{"2-credit2-real-time", "credit2", lab.Options{CPUs: 3}},
	{"2-credit2", "credit2", lab.Options{Counted: true, CPUs: 3}},
	{"4-credit2", "credit2", lab.Options{Counted: true, CPUs: 5}},
	{"4-credit2-sockets", "credit2", lab.Options{Counted: true, CPUs: 5, Sockets: 2}},
	{"8-credit2", "credit2", lab.Options{Counted: true, CPUs: 9}},
	{"8-credit2-sockets-threads", "credit2", lab.Options{Counted: true, CPUs: 10, Sockets: 2, Threads: 2}},
	{"2-credit-pool", "credit", lab.Options{Counted: true, CPUs: 3, GuestPool: true}},
	{"4-credit", "credit", lab.Options{Counted: true, CPUs: 5}},
	{"8-credit-pool", "credit", lab.Options{Counted: true, CPUs: 9, GuestPool: true}},
}

// BenchmarkXenCores is the part of make bench-xen that shares many cores, by Xen's own count of CPU time.
func BenchmarkXenCores(b *testing.B) {
	rows := &benchRows{table: terminal.NewTable(os.Stdout, "CORES", "ON EMULATED XEN", "MEASURED", "TARGET", "BESIDE")}
	defer rows.table.Flush()
	for _, layout := range coreLayouts {
		b.Run(layout.name, func(b *testing.B) {
			layout.options.Schedulers, rows.scheduler = []string{layout.scheduler}, layout.name
			host, cores := bootForBench(b, layout.name, layout.options, recorder).Hosts[0], layout.options.CPUs-max(1, layout.options.Threads)
			for seed := *firstMix; seed < *firstMix+*mixes; seed++ {
				b.Run(fmt.Sprint("steady-", seed), func(b *testing.B) { benchSteadyMix(b, host, trial.Draw(seed, cores, false), rows) })
				b.Run(fmt.Sprint("changing-", seed), func(b *testing.B) { benchChangingMix(b, host, trial.Draw(seed, cores, true), rows) })
			}
		})
	}
}

// target is the least yield to reach, in percent of the ideal, given the oracle's.
func target(oracle float64) float64 {
	if oracle < 97 {
		return 0.99 * oracle
	}
	return 97
}

func benchSteadyMix(b *testing.B, host *lab.Host, mix trial.Mix, rows *benchRows) {
	startMix(b, host, mix)
	plain := recordTrial(b, host, mix, "plain", trial.Window/2).From(time.Second)
	oracle := recordTrial(b, host, mix, "oracle", 0)
	shared := recordTrial(b, host, mix, "caps", trial.Settled+trial.Window)
	settled, each := shared.From(trial.Settled), shared.Windows(trial.Trial.LeastYield)
	rows.atLeast("steady: least yield, % of the ideal", 100*settled.OfIdeal(), target(100*oracle.OfIdeal()), "of %.3f; the oracle %.1f, with %.1f of the work; plain Xen %.1f",
		settled.IdealYield(), 100*oracle.OfIdeal(), 100*oracle.Work()/plain.Work(), 100*plain.OfIdeal())
	rows.atLeast("  the worst 20 s, % of plain Xen's", 100*slices.Min(each)/plain.LeastYield(), 100, "")
	rows.atLeast("  work done, % of plain Xen's", 100*settled.Work()/plain.Work(), 99, "%.2f cores", settled.Work())
	rows.atMost("  seconds to those shares", shared.Settling(target(100*oracle.OfIdeal())/100).Seconds(), trial.Settled.Seconds(), "")
}

func benchChangingMix(b *testing.B, host *lab.Host, mix trial.Mix, rows *benchRows) {
	startMix(b, host, mix)
	plain, shared := recordTrial(b, host, mix, "plain", trial.ChangingLength), recordTrial(b, host, mix, "caps", trial.ChangingLength)
	oracle := recordTrial(b, host, mix, "following", trial.ChangingLength)
	ofIdeal := func(t trial.Trial) float64 {
		return 100 * stats.Mean(t.From(trial.Settled).Windows(trial.Trial.OfIdeal))
	}
	reactions := shared.Reactions()
	rows.atLeast("changing: least yield, % of the ideal", ofIdeal(shared), target(ofIdeal(oracle)), "the oracle %.1f; plain Xen %.1f", ofIdeal(oracle), ofIdeal(plain))
	rows.atLeast("  the worst 20 s, % of plain Xen's", 100*shared.WorstAgainst(plain), 100, "")
	rows.atLeast("  work done, % of plain Xen's", 100*shared.Work()/plain.Work(), 99, "%.2f cores", shared.Work())
	rows.atMost("  demand change to new share, p95 s", stats.Quantile(reactions, 0.95).Seconds(), 2, "median %.1f s, of %d", stats.Median(reactions).Seconds(), len(reactions))
}
