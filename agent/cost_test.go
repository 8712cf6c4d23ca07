package agent_test

import (
	"context"
	"fmt"
	"syscall"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/agent"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// BenchmarkHundredVMs runs an agent in real time, and encodes its reports but sends
// them nowhere. The CPU and memory include those of the simulated host.
func BenchmarkHundredVMs(b *testing.B) {
	for _, cores := range []float64{128, 26} {
		b.Run(fmt.Sprint(cores, "-cores"), func(b *testing.B) {
			host := hundredGuests(b, cores)
			defer runInCapsMode(b, host)()
			time.Sleep(3 * time.Second)
			var before, after syscall.Rusage
			_ = syscall.Getrusage(syscall.RUSAGE_SELF, &before)
			calls := host.Calls()
			for b.Loop() {
				time.Sleep(time.Second)
			}
			_ = syscall.Getrusage(syscall.RUSAGE_SELF, &after)
			used := after.Utime.Nano() + after.Stime.Nano() - before.Utime.Nano() - before.Stime.Nano()
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(100*float64(used)/float64(b.Elapsed()), "%core")
			b.ReportMetric(float64(after.Maxrss)*1024/1e6, "peak-MB")
			b.ReportMetric(float64(host.Calls().Reads-calls.Reads)/b.Elapsed().Seconds(), "reads/s")
			b.ReportMetric(float64(host.Calls().Writes-calls.Writes)/b.Elapsed().Seconds(), "writes/s")
		})
	}
}

// hundredGuests need about 52 cores together.
func hundredGuests(b *testing.B, cores float64) *sim.Host {
	host := sim.New(sim.Config{CPU: cores, Memory: 128 << 30})
	for i := range 100 {
		workloads := []sim.Workload{
			sim.Steady(0.1 + float64(i)/200),
			sim.Steady(0.3).WithBacklog(time.Second),
			sim.Bursty(uint64(i), 0.1, 0.9, 10*time.Second, 5*time.Second),
			sim.Periodic(0.2, 0.8, time.Duration(150+i)*100*time.Millisecond),
			sim.Periodic(0.7, 1.5, time.Duration(300+i)*100*time.Millisecond),
		}
		if _, err := host.Start(sim.Guest{Name: fmt.Sprint("vm", i), Workload: workloads[i%len(workloads)]}); err != nil {
			b.Fatal(err)
		}
	}
	return host
}

func runInCapsMode(b *testing.B, host *sim.Host) (stop func()) {
	a, err := agent.New(agent.Config{
		Host: "host", ClusterID: "cluster", Dir: b.TempDir(), Hypervisor: host,
		Publish: func(report *pb.Report) { _, _ = proto.Marshal(report) },
	})
	if err != nil {
		b.Fatal(err)
	}
	ctx, cancel := context.WithCancel(b.Context())
	stopped := make(chan error, 1)
	go func() { stopped <- a.Run(ctx) }()
	_, err = a.Direct(ctx, &pb.DirectRequest{Directive: &pb.Directive{
		ClusterId: "cluster", Host: "host", Incarnation: a.Report().Incarnation, Term: 1,
		Assignment: &pb.Assignment{Mode: pb.Mode_MODE_CAPS, Sharing: pb.Sharing_SHARING_EQUAL},
	}})
	if err != nil {
		b.Fatal(err)
	}
	return func() {
		cancel()
		if err := <-stopped; err != nil {
			b.Error(err)
		}
	}
}
