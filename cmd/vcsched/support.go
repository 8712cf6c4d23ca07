package main

import (
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vcsched/vcsched/internal/cli/bundle"
)

func newSupportBundleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "support-bundle [FILE]",
		Short: "Pack what a bug report needs into one file, with no keys",
		Long: `Support-bundle writes a .tar.gz with the versions, doctor's findings, the cluster's
status, snapshot and events, and this host's Xen listings and last 10,000 lines of
vcsched's log. It holds no keys, tokens or guest configs, but it does name your hosts,
VMs, disks and users. What cannot be read is noted in it. The file must be new.`,
		Example: "  vcsched support-bundle\n  vcsched support-bundle host2.tar.gz",
		Args:    cobra.MaximumNArgs(1),
	}
	cmd.Flags().String("config", "", "as for doctor")
	cmd.Flags().String("data-dir", "", "as for doctor")
	addClientFlags(cmd)
	format := addOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		self, err := os.Executable()
		if err != nil {
			return err
		}
		var clientArgs, allArgs []string
		cmd.Flags().Visit(func(flag *pflag.Flag) {
			if flag.Name == "output" {
				return
			}
			allArgs = append(allArgs, "--"+flag.Name+"="+flag.Value.String())
			if cmd.PersistentFlags().Lookup(flag.Name) != nil {
				clientArgs = append(clientArgs, allArgs[len(allArgs)-1])
			}
		})
		own := func(name, command string, flags []string) bundle.Part {
			return bundle.Part{Name: name, Command: slices.Concat([]string{self}, strings.Fields(command), flags)}
		}
		other := func(name, command string) bundle.Part {
			return bundle.Part{Name: name, Command: strings.Fields(command)}
		}
		parts := []bundle.Part{
			own("version.txt", "version", nil), own("doctor.txt", "doctor", allArgs),
			own("status.json", "status -o json", clientArgs), own("snapshot.yaml", "snapshot", clientArgs),
			own("events.txt", "events --limit 0", clientArgs), own("nodes.txt", "cluster list", clientArgs),
			own("hosts.json", "host list -o json", clientArgs), own("vms.json", "vm list -o json", clientArgs),
			own("migrations.txt", "migration list", clientArgs),
			other("log.txt", "journalctl --no-pager --output short-iso --lines 10000 --unit vcsched-agent --unit vcsched-controller"),
			other("kernel.txt", "uname -a"), other("xl-info.txt", "xl info"), other("xl-vcpu-list.txt", "xl vcpu-list"),
		}
		path := append(args, "vcsched-support-"+time.Now().UTC().Format("20060102T150405Z")+".tar.gz")[0]
		var failed []string
		err = writeNewFile(path, 0o600, func(w io.Writer) (err error) {
			failed, err = bundle.Write(cmd.Context(), w, parts)
			return err
		})
		if err != nil {
			return err
		}
		lines := []string{"Wrote " + path + "."}
		if len(failed) > 0 {
			lines = append(lines, "These end with an error: "+strings.Join(failed, ", ")+".")
		}
		return format.print(cmd, map[string]any{"file": path, "failed": orEmpty(failed)}, lines...)
	}
	return cmd
}
