package mtls

import (
	"bytes"
	"context"
	"io"
	"net"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/trust/pki/pkitest"
)

func TestStreamCarriesEverySizeBothWays(t *testing.T) {
	ours := pkitest.New("ours")
	conn, err := openStream(t, NewEndpoint(ours.Issue(t, identity.Agent, "h1")), "h2", serve(t, NewEndpoint(ours.Issue(t, identity.Agent, "h2")), greeter))
	if err != nil {
		t.Fatal(err)
	}
	for _, size := range []int{1, 16<<10 + 1, 256 << 10, 3<<20 + 7} {
		sent, got := pki.Random(size), make([]byte, size)
		written := make(chan int)
		go func() {
			n, _ := conn.Write(sent)
			written <- n
		}()
		if _, err := io.ReadFull(conn, got); <-written != size || err != nil || !bytes.Equal(got, sent) {
			t.Fatalf("%d bytes came back changed: %v", size, err)
		}
	}
}

// BenchmarkStream sends the same bytes over loopback with and without TLS, in turns.
func BenchmarkStream(b *testing.B) {
	const chunk, turn = 256 << 10, 256 << 20
	sink := func(conn net.Conn) {
		for buffer := make([]byte, chunk); ; {
			for range turn / chunk {
				if _, err := io.ReadFull(conn, buffer); err != nil {
					return
				}
			}
			_, _ = conn.Write(buffer[:1])
		}
	}
	ours := pkitest.New("ours")
	address := serve(b, NewEndpoint(ours.Issue(b, identity.Agent, "h2")), func(l *Listener) func(context.Context) {
		return l.Streams(func(_ context.Context, _ string, conn net.Conn) { sink(conn) })
	})
	secure, err := NewEndpoint(ours.Issue(b, identity.Agent, "h1")).DialStream(b.Context(), "h2", address)
	if err != nil {
		b.Fatal(err)
	}
	defer secure.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			sink(conn)
		}
	}()
	plain, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		b.Fatal(err)
	}
	defer plain.Close()

	memory := pki.Random(chunk)
	send := func(conn net.Conn) time.Duration {
		start := time.Now()
		for range turn / chunk {
			if _, err := conn.Write(memory); err != nil {
				b.Fatal(err)
			}
		}
		if _, err := conn.Read(make([]byte, 1)); err != nil {
			b.Fatal(err)
		}
		return time.Since(start)
	}
	var plainTime, secureTime time.Duration
	for b.Loop() {
		plainTime += send(plain)
		secureTime += send(secure)
	}
	b.ReportMetric(float64(b.N)*turn/float64(plainTime), "plain-GB/s")
	b.ReportMetric(float64(b.N)*turn/float64(secureTime), "tls-GB/s")
	b.ReportMetric(float64(plainTime)/float64(secureTime), "tls/plain")
}
