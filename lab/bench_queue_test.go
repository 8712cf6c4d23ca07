//go:build xen

package lab_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/lab"
	"github.com/vcsched/vcsched/research/load"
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
	simulated := simulateRequests(b, s.layout, cost, phase.Rate)
	onXen, network := load.Summarise(dear), max(0, load.Summarise(small).Median-1000*base)
	compare := func(name string, quantile, want float64) {
		got := stats.Quantile(simulated, quantile) + network
		rows.add("the simulated queue: "+name+", of Xen's", got/want, "", "%.0f against %.0f ms, for %.0f ms of CPU and %.0f of network", got, want, 1000*cost, network)
	}
	compare("median", 0.5, onXen.Median)
	compare("p95", 0.95, onXen.P95)
}

// simulateRequests returns the milliseconds that servers take, each on one core with two busy guests.
func simulateRequests(b *testing.B, layout lab.Options, cost, rate float64) (latencies []float64) {
	server := sim.Steady(cost * rate).WithBacklog(time.Minute)
	server.Request = time.Duration(cost * float64(time.Second))
	config := sim.Config{CPU: 2, Scheduler: layout.Schedulers[0]}
	if layout.GuestPool {
		config.CPU = 1
	}
	servers := map[*sim.Host]xenctl.DomainID{}
	// They run in real time, so many at once.
	for i := range 200 {
		host := sim.New(config)
		for j, work := range []sim.Workload{sim.Steady(1), sim.Steady(1), server} {
			name := fmt.Sprint(i, "-", j)
			id, err := host.Start(sim.Guest{Name: name, UUID: name, Memory: 1 << 20, VCPUs: 1, Workload: work, Config: xenctl.Config{Affinity: []int{0}}})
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
