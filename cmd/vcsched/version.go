package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/release"
	"github.com/vcsched/vcsched/internal/wire/mtls"
)

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Print the release, and the protocol that it speaks",
		Example: "  vcsched version -o json",
		Args:    cobra.NoArgs,
	}
	format := addOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *format == outputJSON {
			return printJSON(cmd.OutOrStdout(), map[string]any{
				"version": release.Version, "go": runtime.Version(), "protocol": mtls.Protocol,
			})
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "vcsched %s (%s, protocol %d)\n", release.Version, runtime.Version(), mtls.Protocol)
		return err
	}
	return cmd
}
