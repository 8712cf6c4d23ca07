package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newBackupCommand() *cobra.Command {
	return membershipCommand(&cobra.Command{
		Use: "backup FILE", Short: "Save the cluster's decisions and keys", Args: cobra.ExactArgs(1),
		Long:    "Backup writes the replicated state to a file, or to standard output for -.\nIt holds the CA's key, so guard it like the root password of every host.",
		Example: "  vcsched backup cluster.backup\n  vcsched backup - | gpg --symmetric > cluster.backup.gpg",
	}, func(c *membershipCall) error {
		path := c.args[0]
		if path == "-" && terminal.Interactive(c.out) {
			return usageErrorf("a backup is binary and secret: give a file, or redirect standard output")
		}
		if err := checkReplaceable(path, "a backup", "vcsched state\n"); err != nil && path != "-" {
			return err
		}
		response, err := c.members.Backup(c.ctx, &pb.BackupRequest{})
		if err != nil {
			return err
		}
		state, err := consensus.ReadBackup(bytes.NewReader(response.Backup))
		if err != nil {
			return err
		}
		if path == "-" {
			_, err := c.out.Write(response.Backup)
			return err
		}
		if err := pki.WriteSecret(path, response.Backup); err != nil {
			return err
		}
		if c.json {
			return printJSON(c.out, map[string]any{"file": path, "revision": state.Revision, "bytes": len(response.Backup)})
		}
		return c.confirm(nil, nil, "Saved revision %d in %s.", state.Revision, path)
	}, nil)
}

func newRestoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "restore FILE", Short: "Bring back a backup's decisions in the running cluster", Args: cobra.ExactArgs(1),
		Long: `Restore brings back the settings, rules, templates and quotas, what was decided
about hosts and VMs, and the jobs whose VMs still run. Members, revocations, and
jobs and migrations under way stay as they are. If every controller is lost, use
'vcsched init --restore'.`,
		Example: "  vcsched restore cluster.backup --dry-run\n  vcsched restore cluster.backup",
	}
	caution := addCaution(cmd)
	return membershipCommand(cmd, func(c *membershipCall) error {
		path, source := c.args[0], c.cmd.InOrStdin()
		if path != "-" {
			file, err := os.Open(path)
			if err != nil {
				return err
			}
			defer file.Close()
			source = file
		}
		backup, err := io.ReadAll(io.LimitReader(source, membership.MaxBackup+1))
		if err != nil {
			return err
		} else if len(backup) > membership.MaxBackup {
			return fmt.Errorf("%s is larger than the limit of %s", path, units.FormatSize(membership.MaxBackup))
		}
		state, err := consensus.ReadBackup(bytes.NewReader(backup))
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		return restore(c, caution, backup, state)
	}, nil)
}

func restore(c *membershipCall, caution *caution, backup []byte, state *pb.State) error {
	response, err := c.members.Restore(c.ctx, &pb.RestoreRequest{Backup: backup, DryRun: true})
	if err != nil {
		return err
	}
	heading := "Restoring revision %d would end nobody's credentials, and make %s."
	if !caution.dryRun {
		if len(response.Losses) > 0 && !caution.yes {
			if err := c.ask("This ends " + strings.Join(response.Losses, "; ") + ". Restore?"); err != nil {
				return err
			}
		}
		if response, err = c.members.Restore(c.ctx, &pb.RestoreRequest{Backup: backup}); err != nil {
			return err
		}
		heading = "Restored the decisions of revision %d. That ended nobody's credentials, and made %s."
	}
	if c.json {
		return printJSON(c.out, map[string]any{
			"revision": state.Revision, "losses": append([]string{}, response.Losses...), "changes": append([]string{}, response.Changes...),
		})
	}
	listing.Linef(c.out, heading, state.Revision, units.Count(len(response.Changes), "change"))
	for _, change := range response.Changes {
		listing.Linef(c.out, "  %s", change)
	}
	return nil
}
