package main

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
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
		Long: `Restore brings back the settings, rules, jobs, templates and quotas, and what was
decided about hosts and VMs. Members, revocations and migrations under way stay as
they are. If every controller is lost, use 'vcsched init --restore'.`,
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
	losses, err := lossesOfRestore(c, state)
	summary := strings.Join(losses, "; ")
	switch {
	case err != nil && caution.dryRun:
		return err
	case caution.dryRun && c.json:
		return printJSON(c.out, map[string]any{"revision": state.Revision, "losses": losses})
	case caution.dryRun:
		return c.confirm(nil, nil, "Restoring revision %d would bring back its settings, and end %s.", state.Revision, cmp.Or(summary, "no job, rule, template or quota"))
	case len(losses) > 0 && !caution.yes:
		if err := c.ask("This ends " + summary + ". Restore?"); err != nil {
			return err
		}
	}
	response, err := c.members.Restore(c.ctx, &pb.RestoreRequest{Backup: backup})
	if len(losses) > 0 {
		return c.confirm(response, err, "Restored the decisions of revision %d. That ended %s.", state.Revision, summary)
	}
	return c.confirm(response, err, "Restored the decisions of revision %d.", state.Revision)
}

// lossesOfRestore names what the cluster has and a backup lacks. A cluster that has not formed
// cannot tell, and must be restorable all the same.
func lossesOfRestore(c *membershipCall, backup *pb.State) ([]string, error) {
	cluster := vcschedv1connect.NewClusterServiceClient(c.connection.Client, c.connection.BaseURL)
	overview, err := cluster.GetOverview(c.ctx, &pb.GetOverviewRequest{})
	if err != nil {
		return nil, err
	} else if id := overview.Overview.ClusterId; id != backup.ClusterId {
		return nil, fmt.Errorf("the backup is of cluster %q, and this is %q", backup.ClusterId, id)
	}
	jobs, jobsErr := cluster.ListJobs(c.ctx, &pb.ListJobsRequest{})
	rules, rulesErr := cluster.ListRules(c.ctx, &pb.ListRulesRequest{})
	templates, templatesErr := cluster.ListTemplates(c.ctx, &pb.ListTemplatesRequest{})
	quotas, quotasErr := cluster.ListQuotas(c.ctx, &pb.ListQuotasRequest{})
	losses := []string{}
	for _, job := range jobs.GetJobs() {
		if old := backup.Jobs[job.Name]; !enum.JobEnded(job.State) && (old.GetId() != job.Id || enum.JobEnded(old.State)) {
			losses = append(losses, "job "+job.Name+", whose VMs run on in no job")
		}
	}
	for _, rule := range rules.GetRules() {
		if backup.Rules[rule.Name] == nil {
			losses = append(losses, "rule "+rule.Name)
		}
	}
	for _, template := range templates.GetTemplates() {
		if backup.Templates[template.Name] == nil {
			losses = append(losses, "template "+template.Name)
		}
	}
	for _, quota := range quotas.GetQuotas() {
		if backup.Quotas[quota.Owner] == nil {
			losses = append(losses, "the quota of "+quota.Owner)
		}
	}
	return losses, cmp.Or(jobsErr, rulesErr, templatesErr, quotasErr)
}
