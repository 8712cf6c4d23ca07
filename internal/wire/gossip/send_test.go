package gossip

import (
	"syscall"
	"testing"
	"time"
)

// BenchmarkSend gives the CPU time that both ends spend on the report of a host with 20 VMs, by each way of sending it.
func BenchmarkSend(b *testing.B) {
	arrived := make(chan struct{}, 1)
	controller, err := Start(Config{Name: "c1", Keys: [][]byte{oldKey}, OnReport: func([]byte, time.Duration) { arrived <- struct{}{} }})
	if err != nil {
		b.Fatal(err)
	}
	defer controller.Close()
	agent, err := Start(Config{Name: "a1", Keys: [][]byte{oldKey}})
	if err != nil {
		b.Fatal(err)
	}
	defer agent.Close()
	to, report := Member{Name: "c1", Address: controller.transport.advertised}, frame{kindReport, 0, "a1", "c1", make([]byte, 3200)}.encode()
	cpu := func() int64 {
		var usage syscall.Rusage
		_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
		return usage.Utime.Nano() + usage.Stime.Nano()
	}
	for name, send := range map[string]func() error{
		"link":           func() error { return agent.sendOverLink(to, report) },
		"SendReliable":   func() error { return agent.list.SendReliable(to.node(), report) },
		"SendBestEffort": func() error { return agent.list.SendBestEffort(to.node(), report) },
	} {
		b.Run(name, func(b *testing.B) {
			before, sent := cpu(), agent.Stats().BytesSent
			for b.Loop() {
				if err := send(); err != nil {
					b.Fatal(err)
				}
				<-arrived
			}
			b.ReportMetric(float64(cpu()-before)/float64(b.N), "cpu-ns/op")
			b.ReportMetric(float64(agent.Stats().BytesSent-sent)/float64(b.N), "sent-B/op")
		})
	}
}
