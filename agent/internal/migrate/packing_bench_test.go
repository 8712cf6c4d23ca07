package migrate

import (
	"context"
	"flag"
	"io"
	"log/slog"
	"net"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/stats"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki/pkitest"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

var image = flag.String("image", "", "a guest's memory, as xl save writes it")

// BenchmarkMove sends memory through the agents' own stream and TLS, by turns with and without compression.
// A link of 1 Gbit/s is loopback, paced by the stream's limit on bandwidth.
func BenchmarkMove(b *testing.B) {
	guest, err := os.ReadFile(*image)
	if err != nil {
		b.Skip("give a saved guest with -image: ", err)
	}
	for _, c := range []struct {
		name      string
		memory    []byte
		bandwidth int64
	}{
		{"guest/1Gbit", guest, 1e9 / 8}, {"guest/loopback", guest, 0},
		{"noise/1Gbit", noise(len(guest)), 1e9 / 8}, {"noise/loopback", noise(len(guest)), 0},
	} {
		b.Run(c.name, func(b *testing.B) {
			var plain, packed []time.Duration
			var crossed int64
			connect := connector(b)
			for b.Loop() {
				took, _ := timeMove(b, connect, c.memory, c.bandwidth, false)
				plain = append(plain, took)
				took, crossed = timeMove(b, connect, c.memory, c.bandwidth, true)
				packed = append(packed, took)
			}
			b.ReportMetric(float64(stats.Median(packed))/float64(stats.Median(plain)), "time/uncompressed")
			b.ReportMetric(float64(crossed)/float64(len(c.memory)), "bytes/uncompressed")
		})
	}
}

func timeMove(b *testing.B, connect func() (near, far net.Conn), memory []byte, bandwidth int64, pack bool) (time.Duration, int64) {
	near, far := connect()
	var crossed atomic.Int64
	out := newStream(b.Context(), near, streamConfig{sending: true, limits: &pb.MigrationLimits{Bandwidth: bandwidth}, bytes: &crossed})
	in := newStream(b.Context(), far, streamConfig{bytes: new(atomic.Int64)})
	defer out.Close()
	defer in.Close()
	if out.limiter != nil {
		out.limiter.AllowN(time.Now(), out.limiter.Burst()) // a link saves nothing up
	}
	to, from := io.Writer(out), io.Reader(in)
	if pack {
		to, from = &packer{wire: out, memory: new(atomic.Int64)}, &unpacker{wire: in, left: int64(len(memory))}
	}
	began := time.Now()
	go func() {
		for at := 0; at < len(memory); at += maxBlock {
			_, _ = to.Write(memory[at:min(len(memory), at+maxBlock)])
		}
	}()
	buffer := make([]byte, maxBlock)
	for at := 0; at < len(memory); at += maxBlock {
		if _, err := io.ReadFull(from, buffer[:min(len(memory)-at, maxBlock)]); err != nil {
			b.Fatal(err)
		}
	}
	return time.Since(began), crossed.Load()
}

// connector returns a function that makes the two ends of a stream between agents.
func connector(b *testing.B) func() (near, far net.Conn) {
	cluster := pkitest.New("bench")
	listener, err := mtls.NewEndpoint(cluster.Issue(b, identity.Agent, "h2")).Listen("127.0.0.1:0", slog.New(slog.DiscardHandler))
	if err != nil {
		b.Fatal(err)
	}
	accepted, ended := make(chan net.Conn), b.Context()
	go listener.Streams(func(ctx context.Context, _ string, conn net.Conn) { accepted <- conn; <-ctx.Done() })(ended)
	go listener.Serve(ended)
	source := mtls.NewEndpoint(cluster.Issue(b, identity.Agent, "h1"))
	return func() (near, far net.Conn) {
		if near, err = source.DialStream(ended, "h2", listener.Addr().String()); err != nil {
			b.Fatal(err)
		}
		return near, <-accepted
	}
}
