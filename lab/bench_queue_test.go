//go:build xen

package lab_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/research/load"
	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// queue holds the simulated host's request queue against nginx under plain Xen. The simulation
// has no network, so the time of a page that costs nothing is added to its own.
func (s *serverBench) queue(b *testing.B, rows *benchRows) {
	s.runAs(b, plainXen)
	phase := load.Phase{Rate: 4, For: *runLength}
	base, small := s.costOf(b, "/", phase)
	cost, dear := s.costOf(b, dearPage, phase)
	simulated := simulateRequests(b, s.host.Scheduler, cost, phase.Rate)
	onXen, network := load.Summarise(dear), max(0, load.Summarise(small).Median-1000*base)
	compare := func(name string, quantile, want float64) {
		got := stats.Quantile(simulated, quantile) + network
		rows.add("the simulated queue: "+name+", of Xen's", got/want, "", "%.0f against %.0f ms, for %.0f ms of CPU and %.0f of network", got, want, 1000*cost, network)
	}
	compare("median", 0.5, onXen.Median)
	compare("p95", 0.95, onXen.P95)
}

// simulateRequests returns the milliseconds that servers take, each on one core with two busy guests.
func simulateRequests(b *testing.B, scheduler string, cost, rate float64) (latencies []float64) {
	server := sim.Steady(cost * rate).WithBacklog(time.Minute)
	server.Request = time.Duration(cost * float64(time.Second))
	servers := map[*sim.Host]xenctl.DomainID{}
	// They run in real time, so many at once.
	for i := range 200 {
		host := sim.New(sim.Config{CPU: 1, Scheduler: scheduler})
		for j, work := range []sim.Workload{sim.Steady(1), sim.Steady(1), server} {
			name := fmt.Sprint(i, "-", j)
			id, err := host.Start(sim.Guest{Name: name, UUID: name, Memory: 1 << 20, VCPUs: 1, Workload: work})
			must(b, err)
			servers[host] = id
		}
	}
	time.Sleep(10 * time.Second)
	for host, id := range servers {
		for _, answer := range host.Answers(id) {
			latencies = append(latencies, 1000*answer.Latency.Seconds())
		}
	}
	return latencies
}
