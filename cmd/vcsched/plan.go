package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/planreport"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/problemfile"
	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/research/milp"
	"github.com/vcsched/vcsched/sched"
)

type planCommand struct {
	algorithm, budget, exportLP string
	format                      *outputFormat
}

func newPlanCommand() *cobra.Command {
	var c planCommand
	cmd := &cobra.Command{
		Use:   "plan FILE",
		Short: "Plan placements, CPU shares and migrations for a problem file",
		Long: `Plan reads a problem file in YAML or JSON (- is standard input) and prints the
plan with the highest minimum yield that it finds. It changes no cluster.

  budget: 8GiB    # absent: no limit; 0: no migration
  hosts:
    - {name: h1, cpu: 8, memory: 64GiB}
    - {name: h2, cpu: 4, memory: 32GiB, state: draining}
  vms:            # cpu is the need, in cores; a VM with no host is new
    - {name: web, cpu: 1.5, memory: 4GiB, host: h2}
    - {name: db, cpu: 2, memory: 8GiB}

docs/problem-files.md lists every key, and docs/algorithms.md the algorithms.

Exit status: 0 done, 1 bad input or failure, 2 bad usage, 3 no placement found.`,
		Example: `  vcsched plan cluster.yaml
  vcsched plan cluster.yaml --algorithm mcb8 --budget 16GiB -o json
  vcsched snapshot -o json | vcsched plan -
  vcsched plan cluster.yaml --export-lp=cluster.lp && glpsol --lp cluster.lp`,
		RunE: c.run,
	}
	flags := cmd.Flags()
	flags.StringVar(&c.algorithm, "algorithm", string(sched.Auto), "the algorithm's `NAME`: "+algorithmUsage)
	flags.StringVar(&c.budget, "budget", "", "migrate at most `SIZE` (4GiB, 4GB, 4096 for MiB, or none), whatever the file says")
	flags.StringVar(&c.exportLP, "export-lp", "", "do not plan: write the MILP in LP format, to standard output or to `FILE`")
	flags.Lookup("export-lp").NoOptDefVal = "-"
	c.format = addOutputFlag(cmd)
	_ = cmd.RegisterFlagCompletionFunc("algorithm", cobra.FixedCompletions(sched.Placers{}.Names(), cobra.ShellCompDirectiveDefault))
	return cmd
}

func (c *planCommand) run(cmd *cobra.Command, args []string) error {
	// An optional value needs "=", but people also write --export-lp out.lp.
	if i := slices.IndexFunc(args, func(arg string) bool { return strings.HasSuffix(arg, ".lp") }); i >= 0 && len(args) == 2 && c.exportLP == "-" {
		c.exportLP, args = args[i], args[1-i:2-i]
	}
	if len(args) != 1 {
		return usageErrorf("plan takes one problem file, or - for standard input")
	}
	algorithm, err := knownAlgorithms(asCaller, c.algorithm)
	if err != nil {
		return err
	}
	budget, err := parsePlanBudget(c.budget)
	overridden := cmd.Flags().Changed("budget")
	if overridden && err != nil {
		return usageErrorf("--budget: %w", err)
	}
	problem, err := readProblem(cmd, args[0])
	if err != nil {
		return err
	}
	if overridden {
		problem.Budget = budget
	}
	if c.exportLP != "" {
		return c.export(cmd, problem)
	}
	return c.solve(cmd, problem, algorithm)
}

func parsePlanBudget(text string) (*sched.Bytes, error) {
	if settingtext.IsUnlimited(text) {
		return nil, nil
	}
	size, err := units.ParseSize(text)
	return new(sched.Bytes(size)), err
}

// readProblem reads a problem file, or standard input for "-". Ctrl-C ends the wait for either.
func readProblem(cmd *cobra.Command, path string) (sched.Problem, error) {
	var problem sched.Problem
	done := make(chan error, 1)
	go func() {
		var err error
		if path == "-" {
			problem, err = problemfile.Read("standard input", cmd.InOrStdin())
		} else {
			problem, err = problemfile.ReadFile(path)
		}
		done <- err
	}()
	select {
	case err := <-done:
		return problem, err
	case <-cmd.Context().Done():
		return sched.Problem{}, errors.New("interrupted")
	}
}

func (c *planCommand) export(cmd *cobra.Command, problem sched.Problem) error {
	if c.exportLP == "-" {
		return milp.Write(cmd.OutOrStdout(), problem)
	}
	if err := checkReplaceable(c.exportLP, "an exported program", `\ Y is the minimum yield`); err != nil {
		return err
	}
	var program bytes.Buffer
	if err := milp.Write(&program, problem); err != nil {
		return err
	}
	return os.WriteFile(c.exportLP, program.Bytes(), 0o666)
}

func (c *planCommand) solve(cmd *cobra.Command, problem sched.Problem, algorithm algorithms) error {
	plan, err := algorithm.own.Solve(cmd.Context(), problem, sched.Algorithm(algorithm.names[0]))
	if err != nil {
		status := exitFailure
		if _, ok := errors.AsType[*sched.NoPlacementError](err); ok {
			status = exitNoPlacement
		}
		return exitError{status, errors.New(terminal.Safe(err.Error()))}
	}
	if cmd.Context().Err() != nil {
		fmt.Fprintln(cmd.ErrOrStderr(), "vcsched: interrupted; this is the best plan so far")
	}
	if *c.format == outputJSON {
		return planreport.WriteJSON(cmd.OutOrStdout(), plan)
	}
	return planreport.WriteText(cmd.OutOrStdout(), problem, plan)
}
