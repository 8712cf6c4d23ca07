// Command vcsched-guest runs in a Linux guest, and tells its Xen host how much memory the guest uses.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/vcsched/vcsched/internal/release"
	"github.com/vcsched/vcsched/xenctl/internal/memreport"
	"github.com/vcsched/vcsched/xenctl/internal/xenstore"
)

func main() {
	version := flag.Bool("version", false, "print the release")
	flag.Usage = func() {
		fmt.Fprintf(os.Stderr, "Usage: vcsched-guest [--version]\n\nIn a Linux guest of Xen, as root, keep %s in xenstore up to date\n"+
			"with the memory in use, the memory available and the pressure.\n", memreport.Key)
	}
	flag.Parse()
	switch {
	case flag.NArg() > 0:
		flag.Usage()
		os.Exit(2)
	case *version:
		fmt.Println("vcsched-guest", release.Version)
	default:
		if err := run(); err != nil {
			fmt.Fprintln(os.Stderr, "vcsched-guest:", err)
			os.Exit(1)
		}
	}
}

func run() error {
	// One processor and a small heap keep it within a few MB.
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(25)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	meminfo, err := openProcFile("/proc/meminfo")
	if err != nil {
		return err
	}
	ticks, err := tick(memreport.SamplePeriod)
	if err != nil {
		return err
	}
	store := xenstore.New(xenstore.DialKernel)
	reporter := memreport.Reporter{
		Meminfo: meminfo, Ticks: ticks,
		Write: func(ctx context.Context, value string) error { return store.Write(ctx, memreport.Key, value) },
	}
	if pressure, err := openProcFile("/proc/pressure/memory"); err == nil {
		reporter.Pressure = pressure
	}
	switch err = reporter.Run(ctx); {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("this machine is not a Xen guest: %w", err)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("writing to xenstore takes root: %w", err)
	}
	return err
}
