package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/format/suggest"
	"github.com/vcsched/vcsched/internal/release"
)

// Exit statuses.
const (
	exitFailure     = 1
	exitUsage       = 2
	exitNoPlacement = 3
)

// exitError is an error with an exit status other than exitFailure.
type exitError struct {
	status int
	error
}

func (e exitError) Unwrap() error { return e.error }

func usageErrorf(format string, args ...any) error {
	return exitError{exitUsage, fmt.Errorf(format, args...)}
}

// commands lists every top-level command. Help shows them by name.
var commands = []func() *cobra.Command{
	// Setting up and running a cluster.
	newInitCommand, newJoinCommand, newAgentCommand, newControllerCommand, newClusterCommand, newUserCommand,
	newLoginCommand, newLogoutCommand, newWhoamiCommand, newBackupCommand, newRestoreCommand, newDoctorCommand, newSupportBundleCommand, newVersionCommand,
	// Looking at it.
	newStatusCommand, newAlertCommand, newTopCommand, newDashboardCommand, newEventsCommand, newExplainCommand, newSnapshotCommand, newRecordCommand,
	newCapacityCommand, newReportCommand,
	// Changing it.
	newApplyCommand, newExportCommand, newSettingsCommand, newSetCommand, newPauseCommand, newResumeCommand, newAdviceCommand, newMigrationCommand,
	newHostCommand, newVMCommand, newRuleCommand, newJobCommand, newTemplateCommand, newQuotaCommand,
	// Without one.
	newDevCommand, newPlanCommand, newSimulateCommand, newExperimentCommand, newCapbenchCommand,
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "vcsched",
		Short: "Share a cluster of Xen hosts fairly",
		Long: `vcsched raises the lowest yield (CPU given / CPU needed) in a cluster of Xen
hosts, by caps and by live migrations within a budget of bytes.

Exit status: 0 done, 1 bad input or failure, 2 bad usage, 3 no placement found.`,
		Example:       "  vcsched dev\n  vcsched plan cluster.yaml",
		Version:       release.Version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("vcsched {{.Version}}\n")
	for _, command := range commands {
		root.AddCommand(command())
	}
	unifyFlags(root)
	return root
}

// run executes one command line and returns its exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	started := false
	noteStart(root, &started)

	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	status := exitFailure
	if exit, ok := errors.AsType[exitError](err); ok {
		status = exit.status
	} else if !started {
		status = exitUsage
	}
	fmt.Fprintf(stderr, "vcsched: %v\n", err)
	if status == exitUsage {
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", command.CommandPath())
	}
	return status
}

// noteStart sets started when a command's own work begins. Cobra's errors about
// flags and arguments have no type, but they all come before that.
func noteStart(command *cobra.Command, started *bool) {
	if work := command.RunE; work != nil {
		command.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return work(cmd, args)
		}
	} else if command.HasParent() {
		// Without this, a group answers an unknown subcommand with its help and status 0.
		command.Args = noSubcommand
		command.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	}
	for _, child := range command.Commands() {
		noteStart(child, started)
	}
}

func noSubcommand(group *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var names []string
	for _, child := range group.Commands() {
		names = append(names, child.Name())
	}
	return fmt.Errorf("unknown command %q for %q: %s", args[0], group.CommandPath(), suggest.Hint(args[0], names))
}
