package main

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/daemon/devcluster"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/release"
	"github.com/vcsched/vcsched/research/live"
	"github.com/vcsched/vcsched/sched"
)

// runLive is the experiment command for a file.
func (c *experimentCommand) runLive(cmd *cobra.Command, path string) error {
	e, err := live.ReadFile(path)
	if err != nil {
		return err
	}
	if len(c.algorithms) > 0 {
		e.Algorithms = c.algorithms
	} else if len(e.Algorithms) == 0 {
		e.Algorithms = []string{string(sched.Auto)}
	}
	if cmd.Flags().Changed("seed") {
		return usageErrorf("a live experiment takes its seed from its file")
	}
	found, err := findAlgorithms(e.Algorithms, asCaller)
	if err != nil {
		return err
	}
	e.Algorithms = found.names
	testbed := live.Testbed{Own: found.own, Progress: cmd.ErrOrStderr(), Versions: map[string]string{"vcsched": release.Version, "go": runtime.Version()}}
	for _, program := range found.programs {
		text, err := os.ReadFile(program)
		if err != nil {
			return err
		}
		testbed.Versions[program] = fmt.Sprintf("sha256:%x", sha256.Sum256(text))
	}
	testbed.Dir = cmp.Or(c.dir, strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))+"-results")
	if earlier, _ := os.ReadDir(testbed.Dir); len(earlier) > 0 {
		return fmt.Errorf("%s is not empty; remove it, or name another folder with --out", testbed.Dir)
	}
	if c.dev {
		cluster, err := startTestbed(cmd, e.Model, found.programs)
		if err != nil {
			return err
		}
		defer cluster.Close()
		testbed.API = cluster.Client()
	} else if testbed.API, err = c.client.cluster(); err != nil {
		return fmt.Errorf("%w; or give --dev, for simulated hosts", err)
	}
	if err := os.MkdirAll(testbed.Dir, 0o777); err != nil {
		return err
	}
	results, stopped := e.Run(cmd.Context(), testbed)
	if stopped = inPlainWords(stopped); len(results.Runs) == 0 {
		_ = os.Remove(testbed.Dir) // unless it has the record of a run that failed
		return stopped
	} else if *c.format == outputJSON {
		return errors.Join(stopped, printJSON(cmd.OutOrStdout(), results))
	}
	err = results.WriteText(cmd.OutOrStdout())
	fmt.Fprintf(cmd.OutOrStdout(), "\nTables, plots, records and the manifest are in %s.\n", terminal.Safe(testbed.Dir))
	return errors.Join(stopped, err)
}

// startTestbed starts a dev cluster with no guests.
func startTestbed(cmd *cobra.Command, model live.Model, programs []string) (*devcluster.Cluster, error) {
	found, err := findAlgorithms(programs, asController)
	if err != nil {
		return nil, err
	}
	config := devcluster.Config{Controllers: 1, Bandwidth: model.Bandwidth, Version: release.Version, Controller: controller.Config{Algorithms: found.own}}
	for n := range model.Hosts {
		config.Problem.Hosts = append(config.Problem.Hosts, sched.Host{Name: fmt.Sprint("host", n+1), CPU: sched.Cores(model.HostCPU), Memory: 4 * units.TiB})
	}
	return devcluster.Start(cmd.Context(), config)
}
