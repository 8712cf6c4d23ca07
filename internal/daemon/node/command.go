package node

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/membership"
)

const maxOutput = 500

// HostCommand returns a fence or a maintenance step that runs a program, without a shell, with
// the host's name as its last argument. Status 0 within the timeout is its word that all went well.
func HostCommand(command []string, timeout time.Duration) func(ctx context.Context, host string) error {
	return func(ctx context.Context, host string) error {
		if err := membership.CheckName(host); err != nil {
			return err
		}
		ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no answer within %s", units.FormatDuration(timeout)))
		defer cancel()
		cmd := exec.CommandContext(ctx, command[0], slices.Concat(command[1:], []string{host})...)
		var output tail
		cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &output, &output, time.Second
		// A child that outlived the attempt could switch the host off at any later time.
		cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
		err := cmd.Run()
		if cmd.ProcessState != nil && cmd.ProcessState.Success() {
			return nil
		} else if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		return fmt.Errorf("%s: %w (it said %q)", command[0], err, strings.TrimSpace(string(output)))
	}
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	*t = append(*t, p...)
	*t = (*t)[max(0, len(*t)-maxOutput):]
	return len(p), nil
}
