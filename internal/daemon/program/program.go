// Package program runs a command that an operator has put in a daemon's configuration, or an algorithm of a user's own.
package program

import (
	"context"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
)

const maxOutput = 500

// Run runs a program and its arguments, without a shell, and returns the end of what it printed.
// The error is nil for status 0 within the timeout. The input may be nil.
func Run(ctx context.Context, command []string, input io.Reader, timeout time.Duration) (said string, err error) {
	ctx, cancel := withTimeout(ctx, timeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	var output tail
	cmd.Stdin, cmd.Stdout, cmd.Stderr = input, &output, &output
	if err = run(ctx, cmd, nil); err != nil {
		err = fmt.Errorf("%s: %w", command[0], err)
	}
	return strings.TrimSpace(string(output)), err
}

func withTimeout(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no answer within %s", units.FormatDuration(timeout)))
}

// run takes a command that was made with ctx. The identity may be nil.
func run(ctx context.Context, cmd *exec.Cmd, identity *syscall.Credential) error {
	// A child that outlived the attempt could act, and switch a host off, at any later time.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Credential: identity}
	cmd.Cancel, cmd.WaitDelay = func() error { return killGroup(cmd) }, time.Second
	err := cmd.Run()
	if cmd.ProcessState != nil && cmd.ProcessState.Success() {
		return nil
	} else if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func killGroup(cmd *exec.Cmd) error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	*t = append(*t, p...)
	*t = (*t)[max(0, len(*t)-maxOutput):]
	return len(p), nil
}
