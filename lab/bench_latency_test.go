//go:build xen

package lab_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/research/load"
	"github.com/vcsched/vcsched/test/trial"
)

const (
	latencyLength = 20 * time.Second
	// On several counted CPUs, the emulator now and then interrupts Linux where it has forbidden that, which hangs it for good.
	latencyTries = 4
)

// BenchmarkXenLatency is the part of make bench-xen that runs nginx beside two busy guests in counted time,
// at credit2's default rate limit. The requests come from dom0, which is on the same clock.
func BenchmarkXenLatency(b *testing.B) {
	rows := &benchRows{table: terminal.NewTable(os.Stdout, "CORES", "ON EMULATED XEN", "MEASURED", "TARGET", "BESIDE")}
	defer rows.table.Flush()
	for _, cores := range []int{1, 4} {
		b.Run(fmt.Sprint(cores), func(b *testing.B) {
			rows.scheduler = fmt.Sprint(cores, "-credit2")
			options := lab.Options{Schedulers: []string{"credit2"}, Counted: true, CPUs: cores + 1}
			host := bootForBench(b, "latency-"+rows.scheduler, options, recorder, loadGenerator).Hosts[0]
			busy := lab.Guest{VCPUs: cores, Work: lab.Steady(1)}
			start := func() {
				must(b, host.DestroyGuests(b.Context()))
				must(b, host.StartWebServer(b.Context(), nginx))
				startMix(b, host, mixOf(cores, busy, busy))
			}
			measure := func(way string) []load.Summary {
				for range latencyTries {
					if summaries, alive := loadFromDom0(b, host, mixOf(cores, lab.Guest{Work: lab.Steady(0)}, busy, busy), way); alive {
						return summaries
					}
					b.Logf("nginx's guest hung under %s", way)
					start()
				}
				b.Fatal("it hung each time")
				return nil
			}
			start()
			plain, auto, service := measure("plain"), measure("caps"), measure("service")
			for i, page := range pages {
				compare := func(what string, ours, theirs, target float64) {
					rows.atMost(page.name+", "+what+", of plain Xen's", ours/theirs, target, "%.1f ms against %.1f, of %d requests", ours, theirs, plain[i].Requests)
				}
				compare("auto: median", auto[i].Median, plain[i].Median, 1.1)
				compare("auto: p99", auto[i].P99, plain[i].P99, 1.1)
				compare("service: p99", service[i].P99, plain[i].P99, 0.7)
			}
		})
	}
}

// loadFromDom0 asks for all pages at once during a trial. It also reports whether nginx still answers once the trial is over.
func loadFromDom0(b *testing.B, host *lab.Host, mix trial.Mix, way string) (summaries []load.Summary, alive bool) {
	const warmUp = 6 * time.Second
	script := fmt.Sprintf("cd /mnt/%s; %s & sleep %v;", host.Name, trialCommand(b, host, mix, way, warmUp+latencyLength), warmUp.Seconds())
	for i, page := range pages {
		script += fmt.Sprintf(" load -json -timeout 2s -seed %d http://%s%s %v:%v >page%[1]d.json &", i, nginx.Address, page.path, page.rate, latencyLength)
	}
	afterwards := on(b, host, script+" wait; load -timeout 1s http://"+nginx.Address+"/ 20:1s")
	for i := range pages {
		var requests []load.Request
		text, err := os.ReadFile(filepath.Join(host.Dir(), fmt.Sprint("page", i, ".json")))
		must(b, err)
		must(b, json.Unmarshal(text, &requests))
		summaries = append(summaries, load.Summarise(requests))
	}
	return summaries, strings.Contains(afterwards, " 0 failed")
}
