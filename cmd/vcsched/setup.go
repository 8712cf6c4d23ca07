package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/remote"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/daemon/setup"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
)

// hostFlags are what init and join share.
type hostFlags struct {
	config              *config.Flags
	name, address, role string
	force, noStart      bool
	format              *outputFormat
}

func addHostFlags(cmd *cobra.Command, defaultAddress, roles string) *hostFlags {
	f := &hostFlags{config: config.AddFlags(cmd.Flags(), ""), format: addOutputFlag(cmd)}
	cmd.Flags().StringVar(&f.name, "name", "", "this host's `NAME` in the cluster (default: its host name)")
	cmd.Flags().StringVar(&f.address, "address", "", fmt.Sprintf(
		"the `HOST[:PORT]` at which others reach this host; it uses that port (%d) and the next three (default: %s)", config.ControllerPort, defaultAddress))
	cmd.Flags().StringVar(&f.role, "role", "", "take only this `ROLE`: "+roles)
	cmd.Flags().BoolVar(&f.force, "force", false, "replace this host's earlier credentials; a controller's old directory is kept")
	cmd.Flags().BoolVar(&f.noStart, "no-start", false, "do not start the systemd units")
	return f
}

func (f *hostFlags) host() (host setup.Host, err error) {
	host = setup.Host{Name: f.name, Role: identity.Role(f.role), Force: f.force}
	if f.role != "" && !host.Role.IsNode() {
		return host, usageErrorf("--role %q is neither agent nor controller", f.role)
	}
	if f.address != "" {
		if host.Address, err = config.Address(f.address, config.ControllerPort); err != nil {
			return host, exitError{exitUsage, err}
		}
	}
	if host.Name == "" {
		name, _ := os.Hostname()
		host.Name, _, _ = strings.Cut(name, ".")
	}
	host.Config, err = f.config.Load()
	return host, err
}

// text is where a command talks to people: beside JSON, that is standard error.
func (f *hostFlags) text(cmd *cobra.Command) io.Writer {
	if *f.format == outputJSON {
		return cmd.ErrOrStderr()
	}
	return cmd.OutOrStdout()
}

// start starts the nodes' units, or says how to start the nodes.
func (f *hostFlags) start(cmd *cobra.Command, roles []identity.Role) error {
	// The units read only the usual configuration.
	var options string
	for _, name := range []string{"config", "data-dir"} {
		if value, given := f.config.Given(name); given {
			options += " --" + name + " " + terminal.Safe(value)
		}
	}
	var failures error
	for _, role := range roles {
		var started bool
		if options == "" && !f.noStart && os.Getenv("VCSCHED_CONFIG") == "" {
			var err error
			started, err = setup.StartService(cmd.Context(), role)
			failures = errors.Join(failures, err)
		}
		if started {
			fmt.Fprintf(f.text(cmd), "Started %s.\n", setup.Unit(role))
		} else {
			fmt.Fprintf(f.text(cmd), "Start the %s with: vcsched %[1]s%s\n", role, options)
		}
	}
	return failures
}

// joinCommand passes the token through a pipe, because anyone can read a process's arguments.
func joinCommand(token, address string) string {
	return terminal.Safe("echo " + token + " | vcsched join " + address)
}

func printJoinCommand(w io.Writer, command string, expires time.Time) {
	fmt.Fprintf(w, "On each other host, as root, until %s:\n\n  %s\n", expires.Local().Format("2006-01-02 15:04 MST"), command)
}

// rememberCredentials returns where the former credentials are now, if there were any, and lines that tell the user.
func rememberCredentials(file pki.File) (former string, lines []string, _ error) {
	former, err := remote.Remember(file)
	if err != nil {
		return "", nil, fmt.Errorf("remember the credentials: %w", err)
	}
	lines = []string{fmt.Sprintf("Commands now act as %s, with %s.", file.Peer, remote.RememberedPath())}
	if former != "" {
		lines = append(lines, fmt.Sprintf("The former credentials are in %s.", former))
	}
	return former, lines, nil
}
