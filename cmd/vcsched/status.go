package main

import (
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/format/problemfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newStatusCommand() *cobra.Command {
	return apiCommand(&cobra.Command{
		Use:     "status",
		Short:   "Show the cluster at a glance",
		Example: "  vcsched status\n  vcsched status --addr http://127.0.0.1:7480 -o json",
		Args:    cobra.NoArgs,
	}, func(c *call) error {
		response, err := c.GetOverview(c.ctx, &pb.GetOverviewRequest{})
		return c.show(response.GetOverview(), err, func() error {
			hosts, err := c.ListHosts(c.ctx, &pb.ListHostsRequest{})
			if err != nil {
				return err
			}
			return listing.Status(c.out, response.Overview, hosts.Hosts)
		})
	})
}

func newSnapshotCommand() *cobra.Command {
	return apiCommand(&cobra.Command{
		Use:   "snapshot",
		Short: "Print the live cluster as a problem file",
		Long: `Print the live cluster as a problem file: YAML, or JSON with -o json.
It has the smoothed needs, and what is left of the budget.`,
		Example: "  vcsched snapshot > cluster.yaml\n  vcsched snapshot -o json | vcsched plan - --budget 16GiB",
		Args:    cobra.NoArgs,
	}, func(c *call) error {
		response, err := c.GetSnapshot(c.ctx, &pb.GetSnapshotRequest{})
		if err != nil {
			return err
		}
		if c.json {
			_, err = io.WriteString(c.out, response.Problem)
			return err
		}
		problem, err := problemfile.Read("the snapshot", strings.NewReader(response.Problem))
		if err != nil {
			return err
		}
		return problemfile.WriteYAML(c.out, problem)
	})
}

func newExplainCommand() *cobra.Command {
	return apiCommand(&cobra.Command{
		Use:     "explain [VM|HOST|JOB]",
		Short:   "Say why a VM, a host or a job fares as it does, or what the last round did",
		Example: "  vcsched explain\n  vcsched explain web\n  vcsched explain h1",
		Args:    cobra.MaximumNArgs(1),
	}, func(c *call) error {
		response, err := c.Explain(c.ctx, &pb.ExplainRequest{Vm: strings.Join(c.args, "")})
		return c.show(response, err, func() error {
			for _, line := range response.Lines {
				listing.Linef(c.out, "%s", line)
			}
			return nil
		})
	}, func(c *call) []string { return slices.Concat(vmNames(c), hostNames(c), jobNames(c)) }, noNames)
}
