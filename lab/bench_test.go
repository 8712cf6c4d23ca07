//go:build xen

package lab_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/research/capbench"
)

// Credit is measured twice, since it heeds weights only where the guests have most of their pool.
var benchLayouts = []struct {
	name    string
	options lab.Options
}{
	{"credit2", lab.Options{Schedulers: []string{"credit2"}}},
	{"credit", lab.Options{Schedulers: []string{"credit"}}},
	{"credit-pool", lab.Options{Schedulers: []string{"credit"}, GuestPool: true}},
}

// BenchmarkXen is make bench-xen. It fails when it cannot measure a figure, and
// only marks a missed target, since that depends on what else the machine is doing.
func BenchmarkXen(b *testing.B) {
	rows := &benchRows{table: terminal.NewTable(os.Stdout, "SCHEDULER", "ON EMULATED XEN", "MEASURED", "TARGET", "BESIDE")}
	defer rows.table.Flush()
	for _, layout := range benchLayouts {
		b.Run(layout.name, func(b *testing.B) {
			l := bootForBench(b, layout.name, layout.options, "github.com/vcsched/vcsched/cmd/vcsched", recorder, loadGenerator)
			host := l.Hosts[0]
			rows.scheduler = layout.name
			if !layout.options.GuestPool { // capbench's own guests are in dom0's pool
				b.Run("caps", func(b *testing.B) { benchCaps(b, host, rows) })
				b.Run("end-to-end", func(b *testing.B) { benchEndToEnd(b, host, rows) })
			}
			b.Run("needs", func(b *testing.B) { benchNeeds(b, host, rows) })
			b.Run("steadiness", func(b *testing.B) { benchSteadiness(b, host, rows) })
			b.Run("surge", func(b *testing.B) { benchExactSurge(b, host, rows) })
			b.Run("server", func(b *testing.B) { benchServer(b, l, layout.options, rows) })
		})
	}
}

// bootForBench boots one host with some commands. With BENCH_DIR set, the host's files are kept in a folder of that name there.
func bootForBench(b *testing.B, name string, options lab.Options, commands ...string) *lab.Lab {
	options.Logf = b.Logf
	l, err := lab.Boot(b.Context(), options)
	must(b, err)
	b.Cleanup(func() {
		defer l.Close()
		if dir := os.Getenv("BENCH_DIR"); dir != "" {
			must(b, os.CopyFS(filepath.Join(dir, name), os.DirFS(l.Hosts[0].Dir())))
		}
	})
	for _, command := range commands {
		must(b, l.Install(b.Context(), command))
	}
	return l
}

type benchRows struct {
	table     *terminal.Table
	scheduler string
}

func (r *benchRows) add(what string, got float64, target, beside string, args ...any) {
	r.table.Row(r.scheduler, what, fmt.Sprintf("%.2f", got), target, fmt.Sprintf(beside, args...))
}

var verdicts = map[bool]string{true: "", false: " MISSED"}

func (r *benchRows) atMost(what string, got, target float64, beside string, args ...any) {
	r.add(what, got, fmt.Sprintf("<= %.4g%s", target, verdicts[got <= target]), beside, args...)
}

func (r *benchRows) atLeast(what string, got, target float64, beside string, args ...any) {
	r.add(what, got, fmt.Sprintf(">= %.3g%s", target, verdicts[got >= target]), beside, args...)
}

// runCapbench runs the command as a user would, and returns a way to look up its figures.
func runCapbench(b *testing.B, host *lab.Host, flags, file string) func(capbench.Measure) capbench.Summary {
	output, err := host.Run(b.Context(), fmt.Sprintf("vcsched capbench --out /mnt/%s %s && [ $(xl list | wc -l) = 2 ]", host.Name, flags))
	if err != nil {
		b.Fatal(err)
	}
	var result capbench.Result
	text, err := os.ReadFile(filepath.Join(host.Dir(), file))
	if err == nil {
		err = json.Unmarshal(text, &result)
	}
	if err != nil {
		b.Fatalf("%v\n%s", err, output)
	}
	return func(measure capbench.Measure) capbench.Summary {
		summary, found := result.Find(host.Scheduler, measure)
		if !found {
			b.Fatalf("%s was not measured:\n%s", measure, output)
		}
		return summary
	}
}

func benchCaps(b *testing.B, host *lab.Host, rows *benchRows) {
	find := runCapbench(b, host, "--repeats 6", "capbench.json")
	call, xl, steady, settle := find(capbench.Call), find(capbench.XLCall), find(capbench.SteadyError), find(capbench.Settle)
	rows.atLeast("setting a cap, times faster than xl", xl.Median/call.Median, 100, "medians %.3f ms and %.0f ms", call.Median, xl.Median)
	rows.atMost("steady cap error, mean points", steady.Mean, 0.72, "worst %.2f of %d", steady.Worst, steady.Count)
	rows.atMost("cap change to new rate, median ms", settle.Median, 250, "p95 %.0f, worst %.0f of %d", settle.P95, settle.Worst, settle.Count)
}

func benchEndToEnd(b *testing.B, host *lab.Host, rows *benchRows) {
	find := runCapbench(b, host, "--end-to-end --repeats 10", "end-to-end.json")
	demand, commit := find(capbench.DemandToCap), find(capbench.CommitToCap)
	rows.atMost("wake or sleep to new cap, median ms", demand.Median, 1000, "worst %.0f of %d", demand.Worst, demand.Count)
	rows.add("commit to cap in force, median ms", commit.Median, "", "worst %.0f of %d", commit.Worst, commit.Count)
}
