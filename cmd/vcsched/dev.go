package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/daemon/devcluster"
	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/release"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/research/trace"
	"github.com/vcsched/vcsched/sched"
)

const usualDevAddress = "127.0.0.1:7480"

type devCommand struct {
	listen, problem, trace string
	mode, algorithm        string
	hosts, vms             int
	speed                  float64
	verbose, mixed         bool
}

func newDevCommand() *cobra.Command {
	var c devCommand
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a whole cluster on simulated hosts, with no Xen and no set-up",
		Long: `Dev runs three real controllers and a real agent for each simulated host, in full
mode, with a round every two seconds. It serves the API and the dashboard over
plain HTTP on loopback, where every caller is an administrator. It keeps nothing.

With no flags, the guests start piled on half of the hosts, and their demand changes.`,
		Example: `  vcsched dev
  vcsched dev --mode observe
  vcsched dev --mixed
  vcsched dev --problem cluster.yaml --listen 127.0.0.1:8080
  vcsched dev --trace planetlab/20110303 --vms 100
  vcsched dev --hosts 50 --vms 500`,
		Args: cobra.NoArgs,
		RunE: c.run,
	}
	flags := cmd.Flags()
	flags.StringVar(&c.listen, "listen", "", "serve at this loopback `ADDRESS` (default "+usualDevAddress+", or any port if that is taken)")
	flags.StringVar(&c.problem, "problem", "", "take the hosts, the placement, the rules and the true needs from a problem `FILE`")
	flags.StringVar(&c.trace, "trace", "", "replay the demand of the trace at `PATH`, in a format that simulate reads")
	flags.StringVar(&c.mode, "mode", "full", "start in this `MODE`: observe, caps or full")
	flags.StringVar(&c.algorithm, "algorithm", string(sched.Auto), "the `NAME` of the algorithm that balances: "+algorithmUsage)
	flags.IntVar(&c.hosts, "hosts", 0, "simulate `N` hosts (default 4, or one for every 10 VMs)")
	flags.IntVar(&c.vms, "vms", 0, "simulate `N` VMs (default 5 for each host, or 10 with a trace)")
	flags.Float64Var(&c.speed, "speed", 60, "replay the trace `N` times as fast")
	flags.BoolVar(&c.mixed, "mixed", false, "run every other guest under libvirt, and give every third a disk on DRBD")
	flags.BoolVarP(&c.verbose, "verbose", "v", false, "also log what agents, Raft and gossip do")
	for _, other := range []string{"trace", "hosts", "vms", "speed"} {
		cmd.MarkFlagsMutuallyExclusive("problem", other)
	}
	return cmd
}

func (c *devCommand) run(cmd *cobra.Command, _ []string) error {
	ctx := cmd.Context()
	algorithm, err := knownAlgorithms(asController, c.algorithm)
	if err != nil {
		return err
	}
	settings := &pb.Settings{Algorithm: &algorithm.names[0]}
	if err := settingtext.Set(settings, "mode", c.mode); err != nil {
		return exitError{exitUsage, err}
	}
	scenario, err := c.scenario(cmd)
	if err != nil {
		return err
	}
	scenario.Mixed = c.mixed
	// Nodes that start and stop together miss one another, which is no news.
	var controllers, agents slog.LevelVar
	setLevels := func(controller, agent slog.Level) {
		if c.verbose {
			controller, agent = slog.LevelDebug, slog.LevelDebug
		}
		controllers.Set(controller)
		agents.Set(agent)
	}
	setLevels(slog.LevelError, slog.LevelError)
	silence := func() { setLevels(slog.LevelError+1, slog.LevelError+1) }
	defer context.AfterFunc(ctx, silence)()
	config := devcluster.Config{
		Scenario: scenario, Settings: settings, Listen: cmp.Or(c.listen, usualDevAddress), Version: release.Version,
		Controller: controller.Config{Algorithms: algorithm.own},
		Logger:     devLogger(cmd.ErrOrStderr(), &controllers), AgentLogger: devLogger(cmd.ErrOrStderr(), &agents),
		Announce: func(url string) {
			fmt.Fprintf(cmd.OutOrStdout(), "Simulating %s and %s. The dashboard and the API are at %s\nTry: vcsched status --addr %[3]s\n",
				units.Count(len(scenario.Problem.Hosts), "host"), units.Count(len(scenario.Problem.VMs), "VM"), url)
			setLevels(slog.LevelInfo, slog.LevelWarn)
		},
	}
	cluster, err := devcluster.Start(ctx, config)
	if errors.Is(err, syscall.EADDRINUSE) && c.listen == "" {
		config.Listen = ""
		cluster, err = devcluster.Start(ctx, config)
	}
	if _, ok := errors.AsType[*sched.NoPlacementError](err); ok {
		return exitError{exitNoPlacement, errors.New(terminal.Safe(err.Error()))}
	} else if errors.Is(err, devcluster.ErrNotLoopback) {
		return exitError{exitUsage, err}
	} else if err == nil {
		<-ctx.Done()
		silence()
		cluster.Close()
	} else if ctx.Err() == nil {
		return err
	}
	fmt.Fprintln(cmd.OutOrStdout(), "Stopped.")
	return nil
}

func (c *devCommand) scenario(cmd *cobra.Command) (devcluster.Scenario, error) {
	given := cmd.Flags().Changed
	switch {
	case given("problem"):
		problem, err := readProblem(cmd, c.problem)
		return devcluster.Scenario{Problem: problem}, err
	case given("hosts") && (c.hosts < 1 || c.hosts > devcluster.MaxHosts):
		return devcluster.Scenario{}, usageErrorf("--hosts must be from 1 to %d", devcluster.MaxHosts)
	case given("vms") && (c.vms < 1 || c.vms > devcluster.MaxVMs):
		return devcluster.Scenario{}, usageErrorf("--vms must be from 1 to %d", devcluster.MaxVMs)
	case given("speed") && (!given("trace") || !(c.speed > 0 && c.speed <= 10_000)):
		return devcluster.Scenario{}, usageErrorf("--speed needs --trace, and must be above 0 and at most 10000")
	}
	hosts := cmp.Or(c.hosts, min(max(4, c.vms/10), devcluster.MaxHosts))
	if !given("trace") {
		return devcluster.Generate(hosts, cmp.Or(c.vms, 5*hosts)), nil
	}
	demand, err := trace.Open(c.trace, trace.Options{})
	if err != nil {
		return devcluster.Scenario{}, err
	}
	defer demand.Close()
	return devcluster.FromTrace(demand, hosts, cmp.Or(c.vms, min(10*hosts, len(demand.VMs))), c.speed)
}

func devLogger(w io.Writer, level slog.Leveler) *slog.Logger {
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: level, ReplaceAttr: func(_ []string, attr slog.Attr) slog.Attr {
		if attr.Value.Kind() == slog.KindTime && attr.Key == slog.TimeKey {
			return slog.String(attr.Key, attr.Value.Time().Format(time.TimeOnly))
		}
		return attr
	}}))
}
