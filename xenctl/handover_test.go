//go:build linux

package xenctl

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/xenctl/internal/xlstream"
)

// migration runs both relays between stand-ins for xl, and notes the steps in their order. The step that is named fails.
func migration(failing string) (steps []string) {
	happened := make(chan string, 16)
	step := func(names ...string) func() error {
		return func() error {
			name := names[0]
			if happened <- name; name == failing {
				return errors.New("it failed")
			}
			names = names[min(1, len(names)-1):]
			return nil
		}
	}
	// say and hear are one xl's part in the handshake.
	say := func(w io.Writer, message string) bool { _, err := io.WriteString(w, message); return err == nil }
	hear := func(r io.Reader, message string) bool { return xlstream.Expect(r, message) == nil }
	near, far := net.Pipe()
	sender, toSender := net.Pipe()
	receiver, toReceiver := net.Pipe()
	done := make(chan bool)
	go func() {
		defer close(done)
		if hear(sender, xlstream.Banner) && say(sender, emptyImage) && hear(sender, xlstream.Ready) {
			say(sender, xlstream.Go)
		} else {
			happened <- "resume"
		}
		sender.Close()
	}()
	go func() {
		if say(receiver, xlstream.Banner) && hear(receiver, emptyImage) && step("open")() == nil && say(receiver, xlstream.Ready) {
			hear(receiver, xlstream.Go)
		}
	}()
	go func() { _ = dismiss(near, near.Close, toSender, toSender, step("flush 1", "flush 2")) }()
	if _, err := greet(far, toReceiver, toReceiver); err == nil {
		_ = admit(far, toReceiver, toReceiver, step("drop 0", "drop 1", "drop 2"), Gate{Release: step("release")})
	}
	far.Close()
	toReceiver.Close()
	<-done
	for len(happened) > 0 {
		steps = append(steps, <-happened)
	}
	return slices.DeleteFunc(steps, func(name string) bool { return name == "drop 0" }) // it runs beside the copy
}

func TestTheSourceFlushesBeforeTheTargetDropsOpensAndRuns(t *testing.T) {
	for failing, want := range map[string]string{
		"":        "flush 1, drop 1, open, flush 2, drop 2, release",
		"flush 1": "flush 1, resume",
		"drop 1":  "flush 1, drop 1, resume",
		"flush 2": "flush 1, drop 1, open, flush 2, resume",
		"drop 2":  "flush 1, drop 1, open, flush 2, drop 2",
	} {
		if got := strings.Join(migration(failing), ", "); got != want {
			t.Errorf("with %q failing: got %s, want %s", failing, got, want)
		}
	}
}

func TestAFlushWaitsForRequestsInFlight(t *testing.T) {
	root := dom0(t, map[string]string{"inflight": "0 1", "stat": "7"})
	d := &departure{devices: []device{device(root)}}
	ctx, cancel := context.WithTimeout(t.Context(), 5*stillness)
	defer cancel()
	if err := d.flush(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with a write in flight: %v", err)
	}
	if err := os.WriteFile(filepath.Join(root, "inflight"), []byte("       0        0\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := (&departure{devices: d.devices}).flush(t.Context()); err != nil {
		t.Errorf("with none: %v", err)
	}
}

func TestAFailedFlushIsNotForgotten(t *testing.T) {
	closed, err := os.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	closed.Close()
	d := &departure{files: []*os.File{closed}}
	during := d.keepFlushing(t.Context())
	d.files = nil
	if after := d.flush(t.Context()); during == nil || after == nil {
		t.Errorf("during the copy: %v; after it: %v", during, after)
	}
}

func TestQEMUIsStoppedAndContinued(t *testing.T) {
	const greeting = `{"QMP": {}} {"return": {}} {"event": "STOP"} `
	for answers, want := range map[string]string{
		greeting + `{"return": {}} {"event": "RESUME"} {"return": {}}`: "",
		greeting + `{"error": {"desc": "a dump is in process"}}`:       "a dump is in process",
		greeting + `{"return": {}}`:                                    "EOF",
	} {
		dir, _ := os.MkdirTemp("", "qmp") // a socket's path is short
		defer os.RemoveAll(dir)
		listener, err := net.Listen("unix", dir+"/qmp")
		if err != nil {
			t.Fatal(err)
		}
		defer listener.Close()
		heard := make(chan []byte, 1)
		go func() {
			conn, _ := listener.Accept()
			defer conn.Close()
			_ = conn.SetDeadline(time.Now().Add(time.Minute))
			commands := make([]byte, 512)
			n, _ := conn.Read(commands)
			heard <- commands[:n]
			_, _ = io.WriteString(conn, answers)
		}()
		err = qemu(dir + "/qmp").flush(t.Context())
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) || !bytes.HasSuffix(<-heard, []byte(`"stop"}{"execute":"cont"}`)) {
			t.Errorf("after %s: got %v, want %q", answers, err, want)
		}
	}
}
