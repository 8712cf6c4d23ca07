package fairshare

import (
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/xenctl/sim"
)

// BenchmarkHundredVMs runs the loop in real time, with a report each second.
// The CPU and memory include those of the simulated host.
func BenchmarkHundredVMs(b *testing.B) {
	for _, c := range []struct {
		name  string
		cores float64
	}{{"room", 128}, {"overcommitted", 32}} {
		b.Run(c.name, func(b *testing.B) {
			random := rand.New(rand.NewPCG(1, 0))
			guests := make([]sim.Guest, 100)
			for i := range guests {
				guests[i].Workload = kinds[i%len(kinds)].draw(random)
			}
			r := run(b, newHost(b, sim.Config{CPU: c.cores}, guests...), Config{Dir: b.TempDir()}, capsMode)
			time.Sleep(3 * time.Second)
			var before, after syscall.Rusage
			_ = syscall.Getrusage(syscall.RUSAGE_SELF, &before)
			calls := r.sim.Calls()
			for b.Loop() {
				time.Sleep(time.Second)
				if _, err := proto.Marshal(r.report()); err != nil {
					b.Fatal(err)
				}
			}
			_ = syscall.Getrusage(syscall.RUSAGE_SELF, &after)
			used := after.Utime.Nano() + after.Stime.Nano() - before.Utime.Nano() - before.Stime.Nano()
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(100*float64(used)/float64(b.Elapsed()), "%core")
			b.ReportMetric(float64(after.Maxrss)/1000, "peak-MB")
			b.ReportMetric(float64(r.sim.Calls().Reads-calls.Reads)/b.Elapsed().Seconds(), "reads/s")
			b.ReportMetric(float64(r.sim.Calls().Writes-calls.Writes)/b.Elapsed().Seconds(), "writes/s")
		})
	}
}
