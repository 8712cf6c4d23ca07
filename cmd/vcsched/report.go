package main

import (
	"math"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/research/chart"
)

func newReportCommand() *cobra.Command {
	var since string
	var rows uint
	var trace bool
	cmd := apiCommand(&cobra.Command{
		Use:   "report",
		Short: "Say who was starved, what moved, and which VMs are too large or too small",
		Long: `Report reads the history that the controllers keep, which goes back up to a year.
With --trace it prints each VM's need over that time, as a trace for 'vcsched simulate'.`,
		Example: "  vcsched report --since 7d\n  vcsched report --since 24h --trace > day.csv && vcsched simulate day.csv",
		Args:    cobra.NoArgs,
	}, func(c *call) error {
		span, err := units.ParseDuration(since)
		if err != nil {
			return usageErrorf("--since: %v", err)
		}
		if trace {
			return c.printTrace(&pb.GetTraceRequest{Since: durationpb.New(span)})
		}
		report, err := c.GetReport(c.ctx, &pb.GetReportRequest{Since: durationpb.New(span)})
		return c.show(report, err, func() error { return listing.Report(c.out, report, int(min(rows, 1<<20))) })
	})
	cmd.Flags().StringVar(&since, "since", "7d", "the `TIME` to look back, from 1m to 366d")
	cmd.Flags().UintVar(&rows, "rows", 20, "show at most `N` rows of each table; JSON has up to 1,000")
	cmd.Flags().BoolVar(&trace, "trace", false, "print a trace in CSV, or with -o json one object for each page")
	return cmd
}

func (c *call) printTrace(request *pb.GetTraceRequest) error {
	table := chart.Table{{"time", "vm", "need_cores", "memory_mib"}}
	for {
		page, err := c.GetTrace(c.ctx, request)
		err = c.show(page, err, func() error {
			for _, step := range page.Steps {
				when := step.Time.AsTime().Format(time.RFC3339)
				for n, vm := range step.Vms[:min(len(step.Vms), len(step.Needs), len(step.MemoryMib))] {
					table.Row(when, vm, math.Round(1000*float64(step.Needs[n]))/1000, step.MemoryMib[n])
				}
			}
			return table.WriteCSV(c.out)
		})
		if err != nil || page.NextPage == nil {
			return err
		}
		request.Page, table = page.NextPage, nil
	}
}
