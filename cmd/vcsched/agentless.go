package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/agent"
	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/xenctl"
)

// These commands look after a host whose agent does not run. The package runs them itself.

const (
	// bootChecked is the file that packaging/systemd/xendomains.conf waits for.
	bootChecked = "/run/vcsched-boot-checked"
	// lastAgentDir links to the directory of the last agent since the host booted.
	lastAgentDir = "/run/vcsched-agent-dir"
	// lateAgentPatience is a little more than an agent that has just started may take to check the boot.
	lateAgentPatience = 75 * time.Second
)

func releaseXendomains(logger *slog.Logger) {
	if err := os.WriteFile(bootChecked, nil, 0o644); err != nil {
		logger.Error("xendomains will wait for minutes", "error", err)
	}
}

func noteAgentDir(logger *slog.Logger, dir string) {
	_ = os.Remove(lastAgentDir)
	if err := os.Symlink(dir, lastAgentDir); err != nil {
		logger.Warn("after a crash, caps come back only if the configuration file can be read", "error", err)
	}
}

// agentlessCommand runs work with Xen and the agent's directory. A broken configuration file may be why
// the agent cannot start, so that does not stop it: the directory is then the last agent's, or empty.
func agentlessCommand(cmd *cobra.Command, work func(cmd *cobra.Command, xen xenctl.Hypervisor, dir string, format *outputFormat) error) *cobra.Command {
	cmd.Args, cmd.Example = cobra.NoArgs, "  vcsched agent "+cmd.Use
	flags, format := config.AddFlags(cmd.Flags(), ""), addOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, xen, err := openXen(cmd.Context(), flags)
		switch {
		case err == nil:
			return work(cmd, xen, c.Dir(identity.Agent), format)
		case xen == nil:
			return err
		}
		fmt.Fprintln(cmd.ErrOrStderr(), "vcsched:", err)
		dir, _ := os.Readlink(lastAgentDir)
		return work(cmd, xen, dir, format)
	}
	return cmd
}

func newAgentReleaseCommand() *cobra.Command {
	return agentlessCommand(&cobra.Command{
		Use:   "release",
		Short: "Give guests their operator's caps, weights and sizes back, after the agent has crashed",
		Long: `Release gives guests their operator's caps, weights and sizes back, and wakes the xl
monitors that a migration had stopped. The systemd unit runs it after every exit of the agent.`,
	}, func(cmd *cobra.Command, xen xenctl.Hypervisor, dir string, format *outputFormat) error {
		if dir == "" {
			return errors.New("the agent's directory is not known")
		}
		restored, err := agent.Release(cmd.Context(), xen, dir)
		if err != nil {
			return err
		}
		return format.print(cmd, map[string]any{"given_back": restored}, fmt.Sprint("Caps, weights and sizes that were given back: ", restored))
	})
}

func newAgentHoldBackCommand() *cobra.Command {
	cmd := agentlessCommand(&cobra.Command{
		Use:   "hold-back",
		Short: "Keep xendomains from restoring guests that may run on another host",
		Long: `Hold-back moves the saved images of tasks and restartable VMs to where xendomains does not
look. The agent restores them once the cluster says that they have not run since.
The package runs it before xendomains, and it does nothing if the agent has seen to them.`,
	}, func(cmd *cobra.Command, xen xenctl.Hypervisor, dir string, format *outputFormat) error {
		if _, err := os.Stat(dir); dir != "" && errors.Is(err, fs.ErrNotExist) {
			return printHeld(cmd, format, nil) // this host has never been in a cluster
		}
		held, err := holdBack(cmd.Context(), xen, dir)
		return errors.Join(err, printHeld(cmd, format, held))
	})
	run, format := cmd.RunE, cmd.Flag("output").Value.(*outputFormat)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		// Without Xen there is nothing to restore into.
		if _, err := os.Stat(bootChecked); err != nil {
			if err := run(cmd, args); !errors.Is(err, xenctl.ErrNoXen) {
				return err
			}
		}
		return printHeld(cmd, format, nil)
	}
	return cmd
}

func printHeld(cmd *cobra.Command, format *outputFormat, held []string) error {
	var lines []string
	for _, name := range held {
		lines = append(lines, name+" may run elsewhere, so its image is held until the agent hears from the cluster.")
	}
	return format.print(cmd, map[string]any{"held": orEmpty(held)}, lines...)
}

// holdBack leaves the work to an agent that has started late, for as long as that may need.
func holdBack(ctx context.Context, xen xenctl.Hypervisor, dir string) ([]string, error) {
	for deadline := time.Now().Add(lateAgentPatience); time.Now().Before(deadline) && ctx.Err() == nil; wait.Sleep(ctx, time.Second) {
		if _, err := os.Stat(bootChecked); err == nil {
			return nil, nil
		}
		if held, err := agent.HoldBack(ctx, xen, dir); !errors.Is(err, agent.ErrRunning) {
			return held, err
		}
	}
	return agent.HoldBack(ctx, xen, "")
}

func newAgentHandBackCommand() *cobra.Command {
	return agentlessCommand(&cobra.Command{
		Use:   "hand-back",
		Short: "Have xendomains start this host's guests at boot again, in the place of vcsched",
		Long: `Hand-back returns to xendomains the file of each guest that runs on this host, and names the
guests that nothing will start at boot. Removing the package runs it.`,
	}, func(cmd *cobra.Command, xen xenctl.Hypervisor, dir string, format *outputFormat) error {
		lines, err := agent.HandBack(cmd.Context(), xen, dir)
		return errors.Join(err, format.print(cmd, map[string]any{"notes": orEmpty(lines)}, lines...))
	})
}
