package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/research/experiment"
	"github.com/vcsched/vcsched/sched"
)

const maxExperimentInstances = 1000

type experimentCommand struct {
	seed              uint64
	instances         int
	algorithms        []string
	dir               string
	saveProblems, dev bool
	client            *clientFlags
	format            *outputFormat
}

func newExperimentCommand() *cobra.Command {
	var c experimentCommand
	cmd := &cobra.Command{
		Use:   "experiment FILE|small|large|parallel",
		Short: "Compare algorithms on a live cluster, or repeat the paper's simulations",
		Long: `With a FILE, experiment starts guests on the cluster, has them play a demand, and runs
plain Xen and each algorithm in turn. It saves tables, plots and a manifest, with what
simulate predicts. It needs a cluster whose other guests are stopped or ignored. At its
end, or after Ctrl-C, it destroys its guests and puts the settings back.

  algorithms: [mcb8, auto, ./mine.py]
  length: 5m
  config: guest.cfg    # an xl.cfg with cmdline = "work={work}"
  guests:              # or trace: day.csv
    - {name: web, cpu: [0.2, 0.9], host: host1}
    - {name: db, cpu: 0.8, host: host1}

docs/experiments.md lists every key.

With a name, it generates one of the paper's sets of problems from a seed, solves each
with the paper's algorithms, and saves yields, failure rates and run times as CSV and SVG.

  small     1,440 problems of 4 hosts and 6 to 12 tasks, with the exact optimum
  large     10,800 problems of 64 hosts and 100 to 500 tasks
  parallel  as large, with the tasks in jobs of up to 64

After Ctrl-C it saves the problems that it has finished.`,
		Example: `  vcsched experiment examples/experiment.yaml --dev
  vcsched experiment small
  vcsched experiment large --instances 5 --out /tmp/large
  vcsched experiment parallel --instances 2 --algorithms mcb8,auto -o json`,
		Args: cobra.ExactArgs(1),
		RunE: c.run,
	}
	c.client = addClientFlags(cmd)
	flags := cmd.Flags()
	flags.Uint64Var(&c.seed, "seed", 1, "the same seed gives the same problems")
	flags.IntVar(&c.instances, "instances", 0, "`N` problems of each kind (default: the paper's 10 for small, else 100)")
	flags.StringSliceVar(&c.algorithms, "algorithms", nil, "`NAMES` to compare, in place of the file's or the paper's: "+algorithmUsage)
	flags.BoolVar(&c.dev, "dev", false, "run FILE on a cluster of simulated hosts that lasts as long as it does")
	flags.StringVar(&c.dir, "out", "", "`FOLDER` for the results (default: FILE-results, or experiment-SET)")
	flags.BoolVar(&c.saveProblems, "save-problems", false, "also save each problem as a problem file")
	c.format = addOutputFlag(cmd)
	return cmd
}

func (c *experimentCommand) chooseSet(cmd *cobra.Command, set experiment.Set) (experiment.Set, error) {
	if cmd.Flags().Changed("instances") {
		set.Instances = c.instances
		if c.instances < 1 || c.instances > maxExperimentInstances {
			return set, usageErrorf("--instances must be from 1 to %d", maxExperimentInstances)
		}
	}
	if len(c.algorithms) > 0 {
		set.Algorithms = nil
	}
	found, err := knownAlgorithms(asCaller, c.algorithms...)
	for _, name := range found.names {
		set.Algorithms = append(set.Algorithms, sched.Algorithm(name))
	}
	set.Own = found.own
	return set, err
}

func (c *experimentCommand) run(cmd *cobra.Command, args []string) error {
	sets := experiment.Sets()
	i := slices.IndexFunc(sets, func(set experiment.Set) bool { return set.Name == args[0] })
	if _, err := os.Stat(args[0]); i < 0 && err != nil {
		return usageErrorf("%q is neither an experiment's file nor small, large or parallel", args[0])
	} else if i < 0 && (c.saveProblems || c.instances != 0) || i >= 0 && c.dev {
		return usageErrorf("--dev is for a file, and --instances and --save-problems for the paper's sets")
	} else if i < 0 {
		return c.runLive(cmd, args[0])
	}
	set, err := c.chooseSet(cmd, sets[i])
	if err != nil {
		return err
	}
	if c.dir == "" {
		c.dir = "experiment-" + set.Name
	}
	if err := os.MkdirAll(c.dir, 0o777); err != nil {
		return err
	}
	if c.saveProblems {
		if err := set.SaveProblems(cmd.Context(), filepath.Join(c.dir, "problems"), c.seed); err != nil {
			return err
		}
	}
	results, stopped := experiment.Run(cmd.Context(), set, c.seed, terminal.Progress(cmd.ErrOrStderr(), set.Name))
	if len(results.Trials) == 0 {
		return stopped
	}
	if err := results.Save(c.dir); err != nil {
		return err
	}
	if stopped != nil {
		return fmt.Errorf("stopped after %d problems, whose results are in %s: %w", len(results.Trials), c.dir, stopped)
	}
	if *c.format == outputJSON {
		return printJSON(cmd.OutOrStdout(), map[string]any{
			"set": set.Name, "seed": c.seed, "folder": c.dir, "algorithms": results.Summaries(), "mcb_degradation": results.Degradations(),
		})
	}
	return c.print(cmd.OutOrStdout(), results)
}

func (c *experimentCommand) print(w io.Writer, results experiment.Results) error {
	below := map[any]string{}
	for _, d := range results.Degradations() {
		below[d.Algorithm] = fmt.Sprintf("%.2f%% (at most %.2f%%)", d.Mean, d.Max)
	}
	table := terminal.NewTable(w, "ALGORITHM", "MIN YIELD", "AVG YIELD", "FAILURES", "RUN TIME", "BELOW THE BEST MCB")
	for _, s := range results.Summaries() {
		runTime := fmt.Sprintf("%.3f ms", s.RunTimeMS)
		if s.Algorithm == experiment.Bound {
			runTime = ""
		}
		table.Row(s.Algorithm, fmt.Sprintf("%.4f", s.MinYield), fmt.Sprintf("%.4f", s.AvgYield),
			fmt.Sprintf("%d (%.1f%%)", s.Failures, 100*s.FailureRate), runTime, below[s.Algorithm])
	}
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "\nMeans over %d problems, seed %d. Tables and figures are in %s.\n", len(results.Trials), c.seed, terminal.Safe(c.dir))
	return err
}
