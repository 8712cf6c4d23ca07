package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "scalebench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, out io.Writer) error {
	if len(args) > 0 && args[0] == controllerCommand {
		return runController(ctx, args[1:], out)
	}
	flags := flag.NewFlagSet("scalebench", flag.ExitOnError)
	agents := flags.Int("agents", 200, "real agents; 0 skips them")
	hosts := flags.Int("hosts", 1000, "hosts that report to three controller processes, after a tenth as many; 0 skips them")
	window := flags.Duration("window", time.Minute, "how long each state is measured")
	soak := flags.Duration("soak", 30*time.Minute, "length of the soak; 0 skips it")
	profiles := flags.String("profiles", "", "`folder` for profiles of each controller process and of the soak")
	_ = flags.Parse(args)

	report := &report{out: out}
	report.printf("%s, %d processors\n", runtime.Version(), runtime.NumCPU())
	if *agents > 0 {
		if err := measureAgents(ctx, report, *agents, *window); err != nil {
			return err
		}
	}
	if *hosts > 0 {
		if err := compareControllers(ctx, report, *hosts, *window, *profiles); err != nil {
			return err
		}
	}
	if *soak > 0 {
		if err := runSoak(ctx, report, *soak, *profiles); err != nil {
			return err
		}
	}
	return errors.Join(report.misses...)
}

// report prints figures, and keeps the targets that they miss.
type report struct {
	out    io.Writer
	misses []error
}

func (r *report) printf(format string, args ...any) { fmt.Fprintf(r.out, format, args...) }

func (r *report) figure(name, format string, args ...any) {
	r.printf("  %-46s %s\n", name, fmt.Sprintf(format, args...))
}

func (r *report) target(name string, met bool, format string, args ...any) {
	if met {
		r.figure(name, format+"  (met)", args...)
		return
	}
	r.figure(name, format+"  (MISSED)", args...)
	r.misses = append(r.misses, fmt.Errorf("missed: %s: %s", name, fmt.Sprintf(format, args...)))
}

func milliseconds(d time.Duration) time.Duration { return d.Round(time.Millisecond) }

const patience = 10 * time.Minute

// await returns how long it took until done.
func await(ctx context.Context, what string, done func() bool) (time.Duration, error) {
	began := time.Now()
	for !done() {
		if time.Since(began) > patience {
			return 0, fmt.Errorf("waited %s in vain until %s", patience, what)
		}
		if !wait.Sleep(ctx, 100*time.Millisecond) {
			return 0, fmt.Errorf("waiting until %s: %w", what, ctx.Err())
		}
	}
	return time.Since(began).Round(100 * time.Millisecond), nil
}
