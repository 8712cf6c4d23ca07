package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/research/record"
	"github.com/vcsched/vcsched/xenctl"
)

func newRecordCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "record [FILE]",
		Short: "Write a trace of live VMs, for simulate, pandas or R",
		Long: `Record writes each VM's need, use, yield, host, cap, weight and moves as CSV, until
Ctrl-C or the end of --for. docs/simulation.md describes the columns.

With --local it needs no cluster: run it as root in one Xen host's dom0, and it writes
what the guests use. Either way it changes nothing. The file must be new; with none,
the trace goes to standard output. -o json prints the file's name and its number of rows.`,
		Example: "  vcsched record day.csv --for 24h\n  vcsched record --local host1.csv\n  vcsched simulate day.csv",
		Args:    cobra.MaximumNArgs(1),
	}
	client, format := addClientFlags(cmd), addOutputFlag(cmd)
	local := cmd.Flags().Bool("local", false, "read this Xen host, and no cluster")
	interval := cmd.Flags().Duration("interval", 10*time.Second, "the time between samples, from 1s to 1h")
	length := cmd.Flags().Duration("for", 0, "how long to record; 0 is until Ctrl-C")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *interval < time.Second || *interval > time.Hour || *length < 0 {
			return usageErrorf("--interval must be from 1s to 1h, and --for cannot be negative")
		}
		path := append(args, "-")[0]
		if path == "-" && *format == outputJSON {
			return usageErrorf("the trace is CSV, so -o json needs a FILE for it")
		}
		source, err := recordSource(cmd.Context(), client, *local)
		if err != nil {
			return err
		}
		ctx := cmd.Context()
		if *length > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, *length)
			defer cancel()
		}
		rows := 0
		write := func(w io.Writer) (err error) {
			rows, err = record.Write(ctx, w, source, *interval, func(err error) { cmd.PrintErrln("vcsched: a sample is missing:", inPlainWords(err)) })
			if err == nil {
				cmd.PrintErrf("Recorded %s.\n", units.Count(rows, "sample"))
			}
			return inPlainWords(err)
		}
		if path == "-" {
			return write(cmd.OutOrStdout())
		}
		if err := writeNewFile(path, 0o644, write); err != nil {
			return err
		}
		return format.print(cmd, map[string]any{"file": path, "rows": rows})
	}
	return cmd
}

func recordSource(ctx context.Context, client *clientFlags, local bool) (record.Source, error) {
	if local {
		hv, err := xenctl.Open(ctx, xenctl.Options{})
		return record.Host(hv), err
	}
	cluster, err := client.cluster()
	if err != nil {
		return nil, fmt.Errorf("%w; or give --local, to read this Xen host alone", err)
	}
	return record.Cluster(cluster), nil
}

// writeNewFile refuses a path that exists, and leaves no empty file after a failure.
func writeNewFile(path string, mode fs.FileMode, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists; name a new file", path)
	} else if err != nil {
		return err
	}
	err = errors.Join(write(file), file.Close())
	if info, statErr := os.Stat(path); err != nil && statErr == nil && info.Size() == 0 {
		_ = os.Remove(path)
	}
	return err
}
