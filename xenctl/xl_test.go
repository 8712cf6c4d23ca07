//go:build linux

package xenctl

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vcsched/vcsched/xenctl/internal/xlstream"
)

// scriptedXL runs a shell script in the place of xl. $dir is a directory for its files.
func scriptedXL(t *testing.T, script string) (tool *xl, dir string) {
	dir = t.TempDir()
	path := filepath.Join(dir, "xl")
	if err := os.WriteFile(path, []byte("#!/bin/sh\ndir=$(dirname \"$0\")\n"+script+"\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	return newXL(path, nil, filepath.Join(dir, "run")), dir
}

func TestOpenWithoutXen(t *testing.T) {
	if _, err := os.Stat("/proc/xen/capabilities"); err == nil {
		t.Skip("this machine runs on Xen")
	}
	if _, err := Open(t.Context(), Options{}); !errors.Is(err, ErrNoXen) {
		t.Errorf("got %v", err)
	}
	if _, err := Open(t.Context(), Options{Backend: "sim"}); err == nil || !strings.Contains(err.Error(), "unknown back end") {
		t.Errorf("got %v", err)
	}
}

func TestAHungXLEndsWithTheContext(t *testing.T) {
	tool, _ := scriptedXL(t, "sleep 1000")
	tool.grace = 0
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	stream, _ := net.Pipe()
	errs := make(chan error)
	go func() { errs <- newHypervisor(nil, tool).Receive(ctx, XL, stream, Gate{}) }()
	go func() { err := tool.migrate(ctx, Domain{ID: 1}, nil); errs <- withCause(ctx, nil, err) }()
	go func() { _, err := tool.run(ctx, "list"); errs <- err }()
	for range 3 {
		if err := <-errs; !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	}
}

func TestXLGetsNoSecretsAndItsErrorsStayOnOneLine(t *testing.T) {
	t.Setenv("SECRET", "leaked")
	tool, _ := scriptedXL(t, `printf 'xc: info: noise\nbad\033[2J %s\nworse%s\n' "$2" "$SECRET" >&2; exit 1`)
	_, err := tool.run(t.Context(), "rename", "$(name)")
	if want := `xl rename: exit status 1: "bad\x1b[2J $(name); worse"`; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestQuiesceWaitsForTheJobsOfOtherProcesses(t *testing.T) {
	tool, _ := scriptedXL(t, "")
	ours, err := tool.tempFile()
	if err != nil {
		t.Fatal(err)
	}
	defer ours.Close()
	theirs, _ := os.Create(filepath.Join(tool.runDir, "orphan"))
	if err := errors.Join(syscall.Flock(int(ours.Fd()), syscall.LOCK_EX), syscall.Flock(int(theirs.Fd()), syscall.LOCK_EX)); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if err := tool.awaitOrphans(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("while the orphan runs: %v", err)
	}
	theirs.Close()
	if err := tool.awaitOrphans(t.Context()); err != nil {
		t.Errorf("after it has gone: %v", err)
	}
}

// emptyImage is the shortest stream that the framing allows.
const emptyImage = "Xen saved domain, xl format\n \x00 \r\x04\x03\x02\x01" + "\x02\x00\x00\x00" + "\x00\x00\x00\x00\x06\x00\x00\x00" +
	"\x02\x00\x00\x00{}" + "LibxlFmt\x00\x00\x00\x02\x00\x00\x00\x00" + "\x00\x00\x00\x00\x00\x00\x00\x00"

func TestPermissionSentEarlyStillWaitsForRelease(t *testing.T) {
	for _, verdict := range []error{nil, errors.New("refused")} {
		tool, dir := scriptedXL(t, `echo 'xl migration receiver ready, send binary domain data.'
			dd bs=1 count=78 of=/dev/null; printf 'domain received, ready to unpause\0'
			cat >"$dir/heard"; printf 'my copy unpause results are as follows\0\0'`)
		var answers strings.Builder
		stream := struct {
			io.Reader
			io.Writer
			io.Closer
		}{strings.NewReader(emptyImage + xlstream.Go), &answers, io.NopCloser(nil)}
		err := newHypervisor(nil, tool).Receive(t.Context(), XL, stream, Gate{Release: func() error { return verdict }})

		heard, _ := os.ReadFile(filepath.Join(dir, "heard"))
		wantHeard, wantAnswers := "", xlstream.Banner+xlstream.Ready
		if verdict == nil {
			wantHeard, wantAnswers = xlstream.Go, wantAnswers+xlstream.Started
		}
		if !errors.Is(err, verdict) || string(heard) != wantHeard || answers.String() != wantAnswers {
			t.Errorf("with release returning %v: %v; xl heard %q, and the sender %q", verdict, err, heard, &answers)
		}
	}
}

func TestMonitorsAreKnownByTheirLogs(t *testing.T) {
	log := "Waiting for domain web (domid 3) to die [pid 90]\nDone. Rebooting now\n" +
		"Waiting for domain web (domid 5) to die [pid 90]\nWaiting for domain web (domid 8) to die [pid 91]\n"
	if id, found := monitoredGuest(log, 90); id != 5 || !found {
		t.Errorf("got %d, %t", id, found)
	}
	if _, found := monitoredGuest(log, 9); found {
		t.Error("another process was taken for a monitor")
	}
}
