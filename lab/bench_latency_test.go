//go:build xen

package lab_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/research/load"
)

const latencyLength = 40 * time.Second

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
			must(b, host.StartWebServer(b.Context(), nginx))
			busy := lab.Guest{VCPUs: cores, Work: lab.Steady(1)}
			startMix(b, host, mixOf(cores, busy, busy))
			mix := mixOf(cores, lab.Guest{Work: lab.Steady(0)}, busy, busy)
			measure := func(way string) (summaries []load.Summary) {
				const warmUp = 7 * time.Second
				script := fmt.Sprintf("%s & sleep %v;", trialCommand(b, host, mix, way, warmUp+latencyLength+time.Second), warmUp.Seconds())
				for i, page := range pages {
					script += fmt.Sprintf(" load -json -seed %d http://%s%s %v:%v >page%[1]d.json &", i, nginx.Address, page.path, page.rate, latencyLength)
				}
				on(b, host, "cd /mnt/"+host.Name+"; "+script+" wait")
				for i := range pages {
					var requests []load.Request
					text, err := os.ReadFile(filepath.Join(host.Dir(), fmt.Sprint("page", i, ".json")))
					must(b, err)
					must(b, json.Unmarshal(text, &requests))
					summaries = append(summaries, load.Summarise(requests))
					if summaries[i].Failed > 0 {
						b.Fatalf("%s, requests failed: %+v\n%s", way, summaries[i], on(b, host, "xl vcpu-list; for i in 1 2 3; do xenctx $(xl domid "+nginx.Name+"); done"))
					}
				}
				return summaries
			}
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
