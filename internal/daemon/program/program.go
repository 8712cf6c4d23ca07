// Package program runs a command that an operator has put in a daemon's configuration.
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
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no answer within %s", units.FormatDuration(timeout)))
	defer cancel()
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	var output tail
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = input, &output, &output, time.Second
	// A child that outlived the attempt could act, and switch a host off, at any later time.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	err = cmd.Run()
	said = strings.TrimSpace(string(output))
	if cmd.ProcessState != nil && cmd.ProcessState.Success() {
		return said, nil
	} else if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return said, fmt.Errorf("%s: %w", command[0], err)
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	*t = append(*t, p...)
	*t = (*t)[max(0, len(*t)-maxOutput):]
	return len(p), nil
}
