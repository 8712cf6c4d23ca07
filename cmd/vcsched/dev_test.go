package main

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"regexp"
	"syscall"
	"testing"
	"time"
)

func TestDevLogsItsWorkAndStopsCleanly(t *testing.T) {
	t.Parallel()
	address := `http://127\.0\.0\.1:\d+`
	for signal, lines := range map[syscall.Signal][]string{
		syscall.SIGTERM: {address, `msg=round .*min_yield_before=\S+ min_yield_after=`, `msg=move .*vm=\S+ from=\S+ to=\S+ .*reason=".+"`},
		syscall.SIGINT:  {address},
	} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
			defer cancel()
			output, input, err := os.Pipe()
			if err != nil {
				t.Fatal(err)
			}
			defer output.Close()
			dev := exec.CommandContext(ctx, "vcsched", "dev")
			dev.Stdout, dev.Stderr = input, input
			if err := dev.Start(); err != nil {
				t.Fatal(err)
			}
			_ = input.Close()
			scanner := bufio.NewScanner(output)
			expect := func(pattern string) {
				for wanted := regexp.MustCompile(pattern); !wanted.MatchString(scanner.Text()); t.Log(scanner.Text()) {
					if !scanner.Scan() {
						t.Fatalf("it ended without a line like %s", pattern)
					}
				}
			}
			for _, pattern := range lines {
				expect(pattern)
			}
			_ = dev.Process.Signal(signal)
			expect("^Stopped")
			if err := dev.Wait(); err != nil {
				t.Error(err)
			}
		})
	}
}
