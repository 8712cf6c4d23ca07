package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newMigrateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "migrate VM HOST",
		Short:   "Move a VM and its together group, with the same checks as the planner's moves",
		Example: "  vcsched vm migrate web h2",
		Args:    cobra.ExactArgs(2),
	}
	ignoreBudget := cmd.Flags().Bool("ignore-budget", false, "move it even past the budget")
	noWait := cmd.Flags().Bool("no-wait", false, "return once the move is committed")
	return apiCommand(cmd, func(c *call) error {
		response, err := c.MigrateVM(c.ctx, &pb.MigrateVMRequest{Vm: c.args[0], Target: c.args[1], IgnoreBudget: *ignoreBudget})
		m := response.GetMigration()
		if err != nil || *noWait {
			return c.confirm(m, err, "Migration %d is committed; 'vcsched migration list' follows it.", m.GetId())
		}
		moves := append([]*pb.Migration{m}, response.Companions...)
		for i := range moves {
			if moves[i], err = awaitMigration(c, moves[i]); err != nil {
				return err
			}
		}
		return c.show(moves[0], nil, func() error {
			for _, m := range moves {
				listing.Linef(c.out, "%s runs on %s; %s crossed.", m.VmName, m.Target, units.FormatSize(m.Bytes))
			}
			return nil
		})
	}, vmNames, hostNames, noNames)
}

func awaitMigration(c *call, m *pb.Migration) (*pb.Migration, error) {
	progress := terminal.Progress(c.cmd.ErrOrStderr(), "moving "+m.VmName+", MiB")
	err := c.poll(func() (bool, error) {
		response, err := c.ListMigrations(c.ctx, &pb.ListMigrationsRequest{})
		for _, listed := range response.GetMigrations() {
			if listed.Id == m.Id {
				m = listed
			}
		}
		sent := int(m.Bytes / units.MiB)
		switch m.Phase {
		case pb.Phase_PHASE_FAILED:
			return true, fmt.Errorf("migration %d failed: %s", m.Id, terminal.Safe(m.Error))
		case pb.Phase_PHASE_DONE:
			progress(max(sent, 1), max(sent, 1))
			return true, nil
		}
		progress(sent, max(sent+1, int(m.Estimate/units.MiB)))
		return false, err
	})
	return m, err
}

func newMigrationCommand() *cobra.Command {
	return groupCommand("migration", "List, cancel and resolve migrations",
		apiCommand(&cobra.Command{Use: "list", Short: "List recent migrations", Example: "  vcsched migration list", Args: cobra.NoArgs}, func(c *call) error {
			response, err := c.ListMigrations(c.ctx, &pb.ListMigrationsRequest{})
			return c.show(response, err, func() error { return listing.Migrations(c.out, response.Migrations) })
		}),
		oneMigrationCommand("cancel", "Stop a migration, unless it is past the point of no return", func(c *call, id uint64) error {
			response, err := c.CancelMigration(c.ctx, &pb.CancelMigrationRequest{Id: id})
			return c.confirm(response, err, "Migration %d is being cancelled.", id)
		}),
		newResolveCommand(),
	)
}

func oneMigrationCommand(verb, short string, work func(c *call, id uint64) error) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " ID", Short: short, Example: "  vcsched migration " + verb + " 17", Args: cobra.ExactArgs(1)}
	return apiCommand(cmd, func(c *call) error {
		id, err := strconv.ParseUint(c.args[0], 10, 64)
		if err != nil {
			return usageErrorf("%q is not a migration's id; 'vcsched migration list' shows them", c.args[0])
		}
		return work(c, id)
	})
}

func newResolveCommand() *cobra.Command {
	var resume, discard bool
	cmd := oneMigrationCommand("resolve", "Decide the fate of a suspended copy whose twin may have run", func(c *call, id uint64) error {
		if resume == discard {
			return usageErrorf("give either --resume or --discard")
		}
		response, err := c.ResolveMigration(c.ctx, &pb.ResolveMigrationRequest{Id: id, ResumeSource: resume})
		return c.confirm(response, err, "Migration %d is being settled.", id)
	})
	cmd.Long = `Decide the fate of a suspended copy whose twin may have run, and is gone.

If the twin wrote to its disks, the suspended copy's memory no longer matches them,
and resuming it can ruin its file systems. When in doubt, discard it and boot the VM.`
	cmd.Example = "  vcsched migration resolve 17 --discard"
	cmd.Flags().BoolVar(&resume, "resume", false, "resume the source's copy")
	cmd.Flags().BoolVar(&discard, "discard", false, "destroy the source's copy")
	return cmd
}

func newAdviceCommand() *cobra.Command {
	cmd := apiCommand(&cobra.Command{
		Use:     "advice",
		Short:   "Show the moves that full mode would make, and in observe mode whom caps would affect",
		Example: "  vcsched advice\n  vcsched advice apply 3fa9c1d2e4b7",
		Args:    cobra.NoArgs,
	}, func(c *call) error {
		response, err := c.GetOverview(c.ctx, &pb.GetOverviewRequest{})
		round := cmp.Or(response.GetOverview().GetLastRound(), &pb.Round{})
		return c.show(round, err, func() error {
			return errors.Join(listing.Preview(c.out, response.Overview.Preview), listing.Advice(c.out, round))
		})
	})
	cmd.AddCommand(apiCommand(&cobra.Command{
		Use:     "apply ID",
		Short:   "Make the advised moves, unless the advice has gone stale",
		Example: "  vcsched advice apply 3fa9c1d2e4b7",
		Args:    cobra.ExactArgs(1),
	}, func(c *call) error {
		response, err := c.ApplyAdvice(c.ctx, &pb.ApplyAdviceRequest{AdviceId: c.args[0]})
		return c.show(response, err, func() error { return listing.Migrations(c.out, response.Migrations) })
	}))
	return cmd
}
