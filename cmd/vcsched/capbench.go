package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/research/capbench"
	"github.com/vcsched/vcsched/xenctl"
)

// latencyHold gives a step enough requests for its quantiles.
const latencyHold = 20 * time.Second

type capbenchCommand struct {
	config              capbench.Config
	server              capbench.Server
	dir                 string
	endToEnd, simulated bool
	format              *outputFormat
}

func newCapbenchCommand() *cobra.Command {
	var c capbenchCommand
	cmd := &cobra.Command{
		Use:   "capbench [GUEST...]",
		Short: "Measure how fast and how closely Xen follows caps",
		Long: `Capbench repeats the paper's Xen experiment on this host, as root in dom0. It
steps the caps of CPU-bound guests, and reports for each scheduler the time of
the call, the time until the rate settles, and the steady error. It prints a
table, and writes capbench.json, capbench.csv and capbench.svg.

With no guests named, it makes up to ten of its own on the host's last CPU, and
destroys them afterwards. Guests that you name must be busy, and get their own
caps back, even after Ctrl-C. No other guest is touched. Stop this host's agent
first, or put the cluster in observe mode.

With --latency it sends requests to a URL that the one named guest serves, and
reports their latency under each cap, and the time to recover once the cap is
lifted, in latency.json, .csv and .svg. That slows the server for all its users.

docs/research.md gives the method.`,
		Example: `  vcsched capbench
  vcsched capbench burn1 burn2 --repeats 30 --out results
  vcsched capbench --end-to-end
  vcsched capbench web --latency http://192.0.2.110/ --rate 10
  vcsched capbench --simulated --counts 2 --repeats 3 --hold 1s -o json`,
		RunE: c.run,
	}
	flags := cmd.Flags()
	flags.IntSliceVar(&c.config.Counts, "counts", []int{1, 2, 5, 10}, "the `NUMBERS` of guests to make and step together, each from 1 to 10")
	flags.IntVar(&c.config.Repeats, "repeats", 12, "steps for each number of guests")
	flags.DurationVar(&c.config.Hold, "hold", 4*time.Second, "how long each step lasts; 20s with --latency")
	flags.StringVar(&c.server.URL, "latency", "", "measure the latency of this `URL` against the cap of the guest that serves it")
	flags.Float64Var(&c.server.Rate, "rate", 5, "with --latency, the requests a second")
	flags.IntSliceVar(&c.server.Caps, "caps", nil, "with --latency, the caps in `PERCENT` of a core; from 4 to 0.8 times the guest's use if none")
	flags.Uint64Var(&c.config.Seed, "seed", 1, "seed of the caps that are drawn")
	flags.StringVar(&c.dir, "out", ".", "write the JSON, CSV and SVG files into `DIR`")
	flags.BoolVar(&c.endToEnd, "end-to-end", false, "run a controller and an agent, and time a change of demand and a commit to the new cap")
	flags.BoolVar(&c.simulated, "simulated", false, "try the command on a simulated host, without Xen")
	c.format = addOutputFlag(cmd)
	return cmd
}

func (c *capbenchCommand) run(cmd *cobra.Command, guests []string) error {
	c.config.Guests = guests
	if len(guests) > 0 && (c.endToEnd || c.simulated || cmd.Flags().Changed("counts")) {
		return usageErrorf("--end-to-end, --simulated and --counts are for guests that capbench makes; name none")
	}
	if given := cmd.Flags().Changed; given("latency") {
		c.config.Server = &c.server
		if !given("hold") {
			c.config.Hold = latencyHold
		}
	} else if given("rate") || given("caps") {
		return usageErrorf("--rate and --caps are for --latency")
	}
	if err := c.config.Validate(); err != nil {
		return usageErrorf("%w", err)
	}
	// The caps must come back after a second Ctrl-C, or a lost terminal, too.
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	// A closed pipe must not kill the process either. It is no reason to stop, since any socket can raise the signal.
	brokenPipes := make(chan os.Signal, 1)
	signal.Notify(brokenPipes, syscall.SIGPIPE)
	defer signal.Stop(brokenPipes)
	if err := c.open(ctx); err != nil {
		return err
	}
	if err := errors.Join(os.MkdirAll(c.dir, 0o755), unix.Access(c.dir, unix.W_OK)); err != nil {
		return fmt.Errorf("cannot write into %s; choose another --out: %w", c.dir, err)
	}
	c.config.Progress = terminal.Progress(cmd.ErrOrStderr(), "Measuring")
	experiment := capbench.Run
	if c.endToEnd {
		experiment = capbench.EndToEnd
	} else if c.config.Server != nil {
		experiment = capbench.Latency
	}
	result, err := experiment(ctx, c.config)
	if err != nil {
		return err
	}
	if *c.format == outputJSON {
		err = printJSON(cmd.OutOrStdout(), result)
	} else {
		err = result.WriteTable(cmd.OutOrStdout())
	}
	paths, saveErr := result.Save(c.dir)
	if saveErr == nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "\nWrote %s.\n", terminal.Safe(strings.Join(paths, ", ")))
	}
	return errors.Join(err, saveErr)
}

func (c *capbenchCommand) open(ctx context.Context) (err error) {
	if c.simulated {
		c.config.Hypervisor = capbench.SimulatedHost()
		return nil
	}
	if c.config.Hypervisor, err = xenctl.Open(ctx, xenctl.Options{}); errors.Is(err, xenctl.ErrNoXen) {
		return fmt.Errorf("%w; run it in a Xen host's dom0, or try --simulated", err)
	} else if err != nil {
		return err
	}
	if host, err := c.config.Hypervisor.Host(ctx); err != nil || host.Backend == xenctl.BackendXL {
		return err
	}
	c.config.XL, err = xenctl.Open(ctx, xenctl.Options{Backend: xenctl.BackendXL})
	return err
}
