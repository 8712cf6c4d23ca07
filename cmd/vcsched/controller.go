package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/daemon/bmc"
	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/daemon/node"
	"github.com/vcsched/vcsched/internal/daemon/program"
	"github.com/vcsched/vcsched/internal/daemon/setup"
	"github.com/vcsched/vcsched/internal/trust/identity"
)

func newControllerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "controller",
		Short: "Run a controller",
		Long: `A controller keeps the cluster's decisions and serves the API and the dashboard.
The one that leads plans each round. It needs no Xen.

Each flag is also a key of the configuration file; see docs/cluster.md.
Only that file says where alerts are sent; see docs/monitoring.md.`,
		Example: "  vcsched controller\n  vcsched controller --fence-command /usr/local/sbin/power-off",
		Args:    cobra.NoArgs,
	}
	flags := config.AddFlags(cmd.Flags(), identity.Controller)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		keepFilesPrivate()
		c, err := flags.Load()
		if err != nil {
			return err
		}
		if dir := c.Dir(identity.Controller); setup.Erasing(dir) {
			return eraseRemoved(dir)
		}
		// This runs last, once the storage is closed.
		defer func() {
			if errors.Is(err, node.ErrRemoved) {
				err = eraseRemoved(c.Dir(identity.Controller))
			}
		}()
		settings := node.ControllerConfig{ElectionTimeout: c.Controller.ElectionTimeout, HistoryFile: filepath.Join(c.Dir(identity.Controller), "history.db")}
		if settings.Controller.Fence, err = hostCommand("fence", c.Controller.FenceCommand, c.Controller.FenceTimeout); err != nil {
			return err
		}
		if settings.Controller.Maintain, err = hostCommand("maintenance", c.Controller.MaintenanceCommand, c.Controller.MaintenanceTimeout); err != nil {
			return err
		}
		if settings.Controller.AlertRoutes, err = c.Controller.Alerts.Routes(); err != nil {
			return err
		}
		if settings.Controller.Algorithms, err = program.Algorithms(c.Controller.Algorithms, c.Controller.AlgorithmLimits); err != nil {
			return err
		}
		if dir := c.Controller.BMCDir; dir != "" {
			if _, err := os.ReadDir(dir); err != nil {
				return fmt.Errorf("bmc_dir: %w", err)
			}
			settings.Controller.BMCs = bmc.Dir{Path: dir, Timeout: c.Controller.FenceTimeout}
		}
		if settings.Config, err = nodeConfig(cmd, c, identity.Controller, c.Controller.Network); err != nil {
			return err
		}
		if settings.Storage, err = consensus.OpenStorage(c.RaftDir()); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, settings.Storage.Close()) }()
		running, err := node.NewController(settings)
		if err != nil {
			return err
		}
		return runDaemon(cmd.Context(), settings.Config, running)
	}
	return cmd
}

// eraseRemoved erases the data of a controller that was removed, and returns why it stops.
func eraseRemoved(dir string) error {
	if err := setup.EraseController(dir); err != nil {
		return errors.Join(node.ErrRemoved, err)
	}
	return fmt.Errorf("%w. Its keys, log and snapshots are erased", node.ErrRemoved)
}

// hostCommand returns nil for a command that is not configured.
func hostCommand(purpose string, command []string, timeout time.Duration) (func(context.Context, string) error, error) {
	if len(command) == 0 {
		return nil, nil
	}
	if _, err := exec.LookPath(command[0]); err != nil {
		return nil, fmt.Errorf("the %s command: %w", purpose, err)
	}
	return node.HostCommand(command, timeout), nil
}
