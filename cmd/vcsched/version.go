package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/wire/mtls"
)

// release is set by the linker: -ldflags "-X main.release=1.2.3".
var release string

func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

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
				"version": version(), "go": runtime.Version(), "protocol": mtls.Protocol,
			})
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "vcsched %s (%s, protocol %d)\n", version(), runtime.Version(), mtls.Protocol)
		return err
	}
	return cmd
}
