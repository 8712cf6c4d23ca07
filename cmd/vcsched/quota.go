package main

import (
	"cmp"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newQuotaCommand() *cobra.Command {
	return groupCommand("quota", "Bound what each owner's jobs may take",
		apiCommand(&cobra.Command{Use: "list", Short: "List the quotas", Example: "  vcsched quota list", Args: cobra.NoArgs}, func(c *call) error {
			response, err := c.ListQuotas(c.ctx, &pb.ListQuotasRequest{})
			return c.show(response, err, func() error { return listing.Quotas(c.out, response.Quotas) })
		}),
		newSetQuotaCommand(),
		apiCommand(&cobra.Command{Use: "remove OWNER", Short: "Remove a quota", Example: "  vcsched quota remove builds", Args: cobra.ExactArgs(1)}, removeQuota),
	)
}

func removeQuota(c *call) error {
	owner := c.args[0]
	before, err := c.ListQuotas(c.ctx, &pb.ListQuotasRequest{})
	if err != nil {
		return err
	}
	response, err := c.PutQuota(c.ctx, &pb.PutQuotaRequest{Quota: &pb.Quota{Owner: owner}})
	if !slices.ContainsFunc(before.Quotas, func(quota *pb.Quota) bool { return quota.Owner == owner }) {
		return c.confirm(response, err, "There was no quota for %s to remove.", owner)
	}
	return c.confirm(response, err, "The quota for %s is removed.", owner)
}

func newSetQuotaCommand() *cobra.Command {
	quota := &pb.Quota{}
	cmd := &cobra.Command{
		Use:     "set OWNER",
		Short:   "Replace an owner's quota; '*' is for every owner without one",
		Example: "  vcsched quota set builds --tasks 20 --cpu 16 --memory 64GiB\n  vcsched quota set '*' --tasks 4",
		Args:    cobra.ExactArgs(1),
	}
	cmd.Flags().Uint32Var(&quota.Tasks, "tasks", 0, "the most tasks; 0 is no limit")
	cmd.Flags().Float64Var(&quota.Cpu, "cpu", 0, "the most cores, counting each task's stated need or else its vCPUs; 0 is no limit")
	memory := cmd.Flags().String("memory", "", "the most memory; 0 is no limit")
	cmd.MarkFlagsOneRequired("tasks", "cpu", "memory")
	return apiCommand(cmd, func(c *call) (err error) {
		quota.Owner = c.args[0]
		if quota.Memory, err = units.ParseSize(cmp.Or(*memory, "0")); err != nil {
			return usageErrorf("--memory: %w", err)
		}
		response, err := c.PutQuota(c.ctx, &pb.PutQuotaRequest{Quota: quota})
		if quota.Tasks == 0 && quota.Cpu == 0 && quota.Memory == 0 {
			return c.confirm(response, err, "0 is no limit, so %s now has no quota, or that of '*'.", quota.Owner)
		}
		return c.show(response, err, func() error { return listing.Quotas(c.out, []*pb.Quota{quota}) })
	})
}
