package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/research/simulate"
	"github.com/vcsched/vcsched/research/trace"
	"github.com/vcsched/vcsched/sched"
)

type simulateCommand struct {
	request                         simulate.Request
	options                         trace.Options
	algorithms, budgets             []string
	hostMemory, vmMemory, bandwidth string
	report                          string
	format                          *outputFormat
}

func newSimulateCommand() *cobra.Command {
	c := simulateCommand{request: simulate.Request{Model: simulate.DefaultModel()}}
	cmd := &cobra.Command{
		Use:   "simulate TRACE",
		Short: "Replay a workload trace through the scheduler, and advise a budget",
		Long: `Simulate replays a trace in virtual time through the controller's own policy and
planner. Policies see only the past, and migrations take time and CPU.

TRACE is a CSV of time, VM, CPU (cores) and memory (MiB); what xentop -b, virt-top,
rrd2csv, Grafana or a Prometheus range query give; an Azure or Alibaba trace; a
PlanetLab or Bitbrains folder or tar archive; or a log in the Standard Workload Format.
It may be gzipped, and - is standard input. With no flags the cluster is sized so that
the trace is contended. A list of values, separated by commas, runs a sweep.

--algorithm runs what the controller would with that setting. --policy adds rivals:
  xen         plain Xen: neither caps nor moves
  static      caps, and never moves a VM
  repack      packs afresh with MCB8 each round, at no cost and with no budget
  threshold   moves a VM off each host above a set load
  watermarks  with --power: switches hosts off below 45% load, and on above 81%
  fcfs, easy  batch schedulers, which every log of jobs is compared with

docs/simulation.md has the formats and the model.`,
		Example: `  vcsched simulate planetlab/20110303
  vcsched simulate bitbrains --policy all --report week.html
  vcsched simulate usage.csv --hosts 8,10,12 --budget 4GiB,16GiB,none -o json
  vcsched simulate usage.csv --algorithm auto,mcb8,./mine.py --budget 16GiB
  vcsched simulate usage.csv --load 0.3 --power
  vcsched simulate HPC2N-2002-2.2-cln.swf.gz --jobs 20000`,
		Args: cobra.ExactArgs(1),
		RunE: c.run,
	}
	flags, r := cmd.Flags(), &c.request
	flags.SortFlags = false
	flags.StringSliceVar(&c.algorithms, "algorithm", nil, "`NAMES` of algorithms: "+algorithmUsage)
	flags.StringSliceVar(&r.Policies, "policy", nil, "policy `NAMES`, or all (default auto, or all with --report)")
	flags.StringSliceVar(&c.budgets, "budget", nil, "B: the `SIZES` that an algorithm may migrate in any window (default none, for no limit)")
	flags.DurationVar(&r.BudgetWindow, "budget-window", r.BudgetWindow, "the `TIME` over which B counts")
	flags.DurationSliceVar(&r.Rounds, "round", nil, "`TIMES` between rounds (default the trace's step, or 5m for jobs)")
	flags.IntSliceVar(&r.Hosts, "hosts", nil, "`NUMBERS` of hosts")
	flags.Float64SliceVar(&r.HostCPU, "host-cpu", nil, "`CORES` of each host")
	flags.Float64SliceVar(&r.HostSpeeds, "host-speed", nil, "the `SPEEDS` of the hosts' cores, which the hosts take in turn")
	flags.StringVar(&c.hostMemory, "host-memory", "", "`SIZE` of each host's memory")
	flags.Float64Var(&r.Load, "load", 1, "size the cluster so that the VMs' mean need is this `SHARE` of its CPU")
	flags.StringVar(&c.report, "report", "", "also write a page with plots to this HTML `FILE`")
	flags.BoolVar(&r.Advise, "advise", true, "with auto, run smaller and smaller budgets to advise a B")
	flags.StringVar(&c.vmMemory, "vm-memory", units.FormatSize(r.VMMemory), "`SIZE` of a VM where the trace gives none")
	flags.StringVar(&c.bandwidth, "bandwidth", units.ExactSize(r.Bandwidth)+"/s", "`RATE` at which a migration copies, like 1Gbit/s or 100MB/s")
	flags.Float64Var(&r.MigrationCPU, "migration-cpu", r.MigrationCPU, "`CORES` that a migration takes on each of its hosts")
	flags.Float64Var(&r.Threshold, "threshold", r.Threshold, "`SHARE` of a host's CPU above which the threshold policy acts")
	flags.DurationVar(&r.Settings.Smoothing, "smoothing", r.Settings.Smoothing, "`TIME` constant of smoothed needs")
	flags.Float64Var(&r.Settings.Headroom, "headroom", r.Settings.Headroom, "standard `DEVIATIONS` of a host's load to leave room for")
	flags.Float64Var(&r.Settings.MinGain, "min-gain", r.Settings.MinGain, "least rise in `YIELD` that is worth migrating for")
	flags.DurationVar(&r.Settings.HoldTime, "hold-time", r.Settings.HoldTime, "`TIME` that a gain must last")
	flags.DurationVar(&r.Settings.Cooldown, "cooldown", r.Settings.Cooldown, "`TIME` that a VM stays put after a move")
	flags.IntVar(&r.Settings.MaxMoves, "max-moves-per-round", r.Settings.MaxMoves, "`NUMBER` of migrations in a round; 0 is no limit")
	flags.BoolVar(&r.Power, "power", false, "let auto switch spare hosts off and wake them, and count the host-hours")
	flags.DurationVar(&r.StandbyAfter, "standby-after", r.StandbyAfter, "with --power, the `TIME` that a host must have been spare")
	flags.DurationVar(&r.BootTime, "boot-time", r.BootTime, "with --power, the `TIME` that a host takes to wake")
	flags.IntVar(&r.Jobs, "jobs", 5000, "`NUMBER` of a log's jobs to run; 0 is all")
	flags.IntVar(&r.SkipJobs, "skip-jobs", 0, "`NUMBER` of a log's first jobs to pass over")
	flags.StringVar(&c.options.CPUUnit, "cpu-unit", "", "`UNIT` of CPU figures that name none: cores, the default, or percent of a core")
	flags.DurationVar(&c.options.Interval, "interval", 0, "the time between xentop's samples, if they have no time stamps; 3s by default")
	flags.StringVar(&c.options.DateOrder, "date-order", "", "`ORDER` of a CSV's dates such as 01/02/2024: dmy or mdy")
	flags.StringVar(&c.options.DecimalMark, "decimal-mark", "", "`MARK` before the decimals in a CSV's numbers such as 1,234: . or ,")
	c.format = addOutputFlag(cmd)
	_ = cmd.RegisterFlagCompletionFunc("policy", cobra.FixedCompletions(r.PolicyNames(), cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func (c *simulateCommand) run(cmd *cobra.Command, args []string) error {
	if c.request.Power && !cmd.Flags().Changed("advise") {
		c.request.Advise = false
	}
	found, err := findAlgorithms(slices.Concat(c.algorithms, c.request.Policies), asCaller)
	if err != nil {
		return err
	}
	c.request.Policies, c.request.OwnAlgorithms = found.names, found.own
	if err := cmp.Or(c.parseSizes(), c.request.Check(), c.options.Check()); err != nil {
		return exitError{exitUsage, err}
	}
	if c.report != "" {
		if err := checkReportPath(c.report, args[0]); err != nil {
			return err
		}
		if len(c.request.Policies) == 0 {
			c.request.Policies = []string{simulate.All}
		}
	}
	if !cmd.Flags().Changed("advise") && c.report == "" && len(c.request.Policies) > 0 && !c.request.Power {
		c.request.Advise = slices.Contains(c.request.Policies, simulate.Auto) || slices.Contains(c.request.Policies, simulate.All)
	}
	t, err := c.read(cmd, args[0])
	if err != nil {
		return err
	}
	defer t.Close()
	if terminal.Interactive(cmd.ErrOrStderr()) {
		c.request.Progress = terminal.Progress(cmd.ErrOrStderr(), "runs")
	}
	// A replay keeps little and discards much, so the usual pace would collect every few rounds.
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	study, err := simulate.Run(cmd.Context(), t, c.request)
	if errors.Is(err, simulate.ErrNoRoom) {
		return exitError{exitNoPlacement, err}
	} else if err != nil {
		return err
	}
	if *c.format == outputJSON {
		err = printJSON(cmd.OutOrStdout(), study)
	} else {
		err = study.WriteText(cmd.OutOrStdout())
	}
	if err != nil || c.report == "" {
		return err
	}
	var page bytes.Buffer
	if err := study.WriteReport(&page, filepath.Base(args[0])); err != nil {
		return err
	}
	return os.WriteFile(c.report, page.Bytes(), 0o666)
}

func (c *simulateCommand) parseSizes() error {
	for _, text := range c.budgets {
		budget, err := parsePlanBudget(text)
		if err != nil {
			return fmt.Errorf("--budget: %w", err)
		}
		c.request.Budgets = append(c.request.Budgets, int64(*cmp.Or(budget, new(sched.Bytes(simulate.Unlimited)))))
	}
	parse := func(flag, text string, read func(string) (int64, error), size *int64) (err error) {
		if *size, err = read(text); err != nil {
			return fmt.Errorf("--%s: %w", flag, err)
		}
		return nil
	}
	return cmp.Or(
		parse("host-memory", cmp.Or(c.hostMemory, "0"), units.ParseSize, &c.request.HostMemory),
		parse("vm-memory", c.vmMemory, units.ParseSize, &c.request.VMMemory),
		parse("bandwidth", c.bandwidth, units.ParseRate, &c.request.Bandwidth))
}

// checkReportPath fails before a long run rather than after it, and keeps the report off the trace.
func checkReportPath(report, tracePath string) error {
	if _, err := os.Stat(filepath.Dir(report)); err != nil {
		return fmt.Errorf("--report: %w", err)
	}
	target, err := os.Stat(report)
	if source, _ := os.Stat(tracePath); err == nil && (target.IsDir() || os.SameFile(source, target)) {
		return usageErrorf("--report %s is a folder or the trace itself; name a new HTML file", report)
	}
	return checkReplaceable(report, "a report", "<!doctype html>")
}

// read gives up at Ctrl-C, which a long read would not notice.
func (c *simulateCommand) read(cmd *cobra.Command, path string) (*trace.Trace, error) {
	var t *trace.Trace
	done := make(chan error, 1)
	go func() {
		var err error
		if path == "-" {
			t, err = trace.Read("standard input", cmd.InOrStdin(), c.options)
		} else {
			t, err = trace.Open(path, c.options)
		}
		done <- err
	}()
	select {
	case err := <-done:
		return t, err
	case <-cmd.Context().Done():
		return nil, cmd.Context().Err()
	}
}
