package main

import (
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/cli/top"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

const shortestTopInterval = 200 * time.Millisecond

func newTopCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "top",
		Short: "Watch the cluster live",
		Long: `Show whether the cluster is fair, who is starved and what vcsched is doing about it.
Hosts and VMs come lowest yield first. CPU is in cores.

The keys h, v, m, j and e give the screen to hosts, VMs, moves, jobs or events;
the arrows, Page Up and Page Down then scroll, a shows them all again, and q quits.
NO_COLOR turns colours off.
With --once or -o json, or when the output is not a terminal, it prints once.`,
		Example: "  vcsched top\n  vcsched top --interval 10s\n  vcsched top -o json | jq .overview.min_yield",
		Args:    cobra.NoArgs,
	}
	client, format := addClientFlags(cmd), addOutputFlag(cmd)
	interval := cmd.Flags().Duration("interval", 2*time.Second, "the time between updates")
	once := cmd.Flags().Bool("once", false, "print once and exit")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *interval < shortestTopInterval {
			return usageErrorf("--interval must be at least %s", shortestTopInterval)
		}
		httpClient, baseURL, err := client.connect()
		if err != nil {
			return err
		}
		source := top.Source{
			Cluster:   vcschedv1connect.NewClusterServiceClient(httpClient, baseURL),
			Dashboard: vcschedv1connect.NewDashboardServiceClient(httpClient, baseURL),
		}
		picture, err := source.Fetch(cmd.Context())
		switch out := cmd.OutOrStdout(); {
		case err != nil:
			return inPlainWords(err)
		case *format == outputJSON:
			return printJSON(out, picture)
		case *once || !terminal.Interactive(out):
			return picture.Print(out)
		default:
			return top.Watch(cmd.Context(), source, picture, *interval, cmd.InOrStdin(), out.(*os.File))
		}
	}
	return cmd
}
