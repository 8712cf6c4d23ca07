// Planbench measures the planner against its targets, and prints a table.
// It exits with status 1 if a target is missed.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"

	"github.com/vcsched/vcsched/internal/cli/terminal"
)

type bench struct {
	// vcsched is the binary under test, and hbal is empty if it is not to run.
	vcsched, hbal string
	hbalEvery     int
	sets, scratch string
	progress      io.Writer
}

// A result is one line of the table.
type result struct {
	measure, target, measured string
	met                       bool
}

type row struct {
	name      string
	needsSets bool
	run       func(context.Context) ([]result, error)
}

func (b *bench) rows() []row {
	return []row{
		{"small", true, b.small},
		{"large", true, b.large},
		{"budget-small", true, b.budgetSmall},
		{"budget-large", true, b.budgetLarge},
		{"operations", true, b.operations},
		{"thousand-hosts", true, b.thousandHosts},
		{"jobs", true, b.jobs},
		{"scale", false, b.scale},
		{"round", false, b.round},
		{"growth", false, b.growth},
		{"rules", false, b.rules},
		{"capacity", false, b.capacity},
	}
}

func main() {
	b := &bench{progress: os.Stderr}
	flag.StringVar(&b.vcsched, "vcsched", "bin/vcsched", "the `binary` to measure")
	flag.IntVar(&b.hbalEvery, "hbal-every", 13, "run Ganeti's hbal, where installed, on every `N`th instance of budget-large; 0 for none")
	only := flag.String("only", "", "run only this `row`: small, large, budget-small, budget-large, operations, thousand-hosts, jobs, scale, round, growth, rules or capacity")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: planbench [flags] [folder of the problem sets]")
		flag.PrintDefaults()
	}
	flag.Parse()
	if flag.NArg() > 1 || b.hbalEvery < 0 {
		flag.Usage()
		os.Exit(2)
	}
	b.sets = flag.Arg(0)
	if path, err := exec.LookPath("hbal"); err == nil && b.hbalEvery > 0 {
		b.hbal = path
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := b.run(ctx, os.Stdout, *only)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "planbench:", err)
		os.Exit(1)
	}
}

func (b *bench) run(ctx context.Context, out io.Writer, only string) (err error) {
	if b.scratch, err = os.MkdirTemp("", "planbench"); err != nil {
		return err
	}
	defer os.RemoveAll(b.scratch)
	table := terminal.NewTable(out, "PROBLEM", "MEASURE", "TARGET", "MEASURED", "VERDICT")
	var missed []string
	ran := false
	for _, r := range b.rows() {
		if only != "" && only != r.name {
			continue
		}
		ran = true
		if r.needsSets && b.sets == "" {
			table.Row(r.name, "", "", "not run: give the sets' folder, as in make bench SETS=DIR", "")
			continue
		}
		results, err := r.run(ctx)
		if err != nil {
			return fmt.Errorf("%s: %w", r.name, err)
		}
		for _, res := range results {
			verdict := "met"
			if res.target == "" {
				verdict = ""
			} else if !res.met {
				verdict, missed = "MISSED", append(missed, r.name+": "+res.measure)
			}
			table.Row(r.name, res.measure, res.target, res.measured, verdict)
		}
	}
	if !ran {
		return fmt.Errorf("there is no row %q", only)
	}
	if err := table.Flush(); err != nil || len(missed) == 0 {
		return err
	}
	return errors.New("missed " + strings.Join(missed, "; "))
}

func (b *bench) path(name string) string { return filepath.Join(b.scratch, name) }
