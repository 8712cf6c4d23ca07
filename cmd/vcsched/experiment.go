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
)

const maxExperimentInstances = 1000

type experimentCommand struct {
	seed         uint64
	instances    int
	algorithms   []string
	dir          string
	saveProblems bool
	format       *outputFormat
}

func newExperimentCommand() *cobra.Command {
	var c experimentCommand
	cmd := &cobra.Command{
		Use:   "experiment small|large|parallel",
		Short: "Repeat the paper's simulations, and save its tables and figures",
		Long: `Experiment generates one of the paper's sets of problems from a seed, solves each
with the paper's algorithms, and saves yields, failure rates and run times as CSV and SVG.

  small     1,440 problems of 4 hosts and 6 to 12 tasks, with the exact optimum
  large     10,800 problems of 64 hosts and 100 to 500 tasks
  parallel  as large, with the tasks in jobs of up to 64

After Ctrl-C it saves the problems that it has finished.`,
		Example: `  vcsched experiment small
  vcsched experiment large --instances 5 --out /tmp/large
  vcsched experiment parallel --instances 2 --algorithms mcb8,auto -o json`,
		Args: cobra.MatchAll(cobra.ExactArgs(1), cobra.OnlyValidArgs),
		RunE: c.run,
	}
	for _, set := range experiment.Sets() {
		cmd.ValidArgs = append(cmd.ValidArgs, set.Name)
	}
	flags := cmd.Flags()
	flags.Uint64Var(&c.seed, "seed", 1, "the same seed gives the same problems")
	flags.IntVar(&c.instances, "instances", 0, "`N` problems of each kind (default: the paper's 10 for small, else 100)")
	flags.StringSliceVar(&c.algorithms, "algorithms", nil, "`NAMES` of the planners to compare, auto included (default: the paper's)")
	flags.StringVar(&c.dir, "out", "", "`FOLDER` for the results (default: experiment-SET)")
	flags.BoolVar(&c.saveProblems, "save-problems", false, "also save each problem as a problem file")
	c.format = addOutputFlag(cmd)
	return cmd
}

func (c *experimentCommand) chooseSet(cmd *cobra.Command, name string) (experiment.Set, error) {
	set := experiment.Sets()[slices.Index(cmd.ValidArgs, name)]
	if cmd.Flags().Changed("instances") {
		set.Instances = c.instances
		if c.instances < 1 || c.instances > maxExperimentInstances {
			return set, usageErrorf("--instances must be from 1 to %d", maxExperimentInstances)
		}
	}
	if len(c.algorithms) > 0 {
		set.Algorithms = nil
	}
	for _, name := range c.algorithms {
		algorithm, err := parseAlgorithm(name)
		if err != nil {
			return set, err
		}
		if !slices.Contains(set.Algorithms, algorithm) {
			set.Algorithms = append(set.Algorithms, algorithm)
		}
	}
	return set, nil
}

func (c *experimentCommand) run(cmd *cobra.Command, args []string) error {
	set, err := c.chooseSet(cmd, args[0])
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
