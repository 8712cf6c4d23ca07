package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/vcsched/vcsched/internal/cli/remote"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/format/textfile"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
)

const joinTimeout = time.Minute

func newJoinCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "join CONTROLLER",
		Short: "Join this host to a cluster",
		Long: `Join makes this host an agent of the cluster that has a controller at the given
address, and a controller too while the cluster expects more and the token allows.

It reads the token from standard input, never from its arguments, which other
users can see. 'vcsched init' and 'vcsched cluster token' print the whole command.`,
		Example: `  echo TOKEN | vcsched join 10.0.0.11
  vcsched join 10.0.0.11 --name xen2 --address 10.0.0.12 < token.txt
  vcsched join 10.0.0.11 --role controller`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 || strings.HasPrefix(args[0], pki.TokenPrefix) {
				return errors.New("join takes a controller's address, and the token on standard input: echo TOKEN | vcsched join ADDRESS")
			}
			return nil
		},
	}
	flags := addHostFlags(cmd, "the one that leads to the controller", "agent or controller")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		controller, err := config.Address(args[0], config.ControllerPort)
		if err != nil {
			return exitError{exitUsage, err}
		}
		keepFilesPrivate()
		host, err := flags.host()
		if err != nil {
			return err
		}
		token, err := readJoinToken(cmd)
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), joinTimeout)
		defer cancel()
		roles, err := host.Join(ctx, controller, token)
		if failure, ok := errors.AsType[*connect.Error](err); ok {
			return fmt.Errorf("cannot join through %s: %s", controller, terminal.Safe(failure.Message()))
		} else if err != nil {
			return err
		}
		for _, role := range roles {
			fmt.Fprintf(flags.text(cmd), "Joined as %s %s.\n", role, host.Name)
		}
		if slices.Contains(roles, identity.Controller) {
			// Commands here can do without, by --credentials.
			_ = remote.RememberLink(host.CredentialsPath(identity.Controller))
		}
		if err := flags.start(cmd, roles); err != nil || *flags.format == outputText {
			return err
		}
		return printJSON(cmd.OutOrStdout(), map[string]any{"name": host.Name, "roles": roles})
	}
	return cmd
}

func readJoinToken(cmd *cobra.Command) (pki.JoinToken, error) {
	read := func() ([]byte, error) { return textfile.Read("standard input", cmd.InOrStdin(), 4096) }
	if file, ok := cmd.InOrStdin().(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		if state, err := term.GetState(int(file.Fd())); err == nil {
			defer func() { _ = term.Restore(int(file.Fd()), state) }()
		}
		fmt.Fprint(cmd.ErrOrStderr(), "Join token: ")
		defer fmt.Fprintln(cmd.ErrOrStderr())
		read = func() ([]byte, error) { return term.ReadPassword(int(file.Fd())) }
	}
	var text []byte
	done := make(chan error, 1)
	go func() {
		var err error
		text, err = read()
		done <- err
	}()
	select {
	case <-cmd.Context().Done():
		return pki.JoinToken{}, errors.New("interrupted")
	case err := <-done:
		if err != nil {
			return pki.JoinToken{}, err
		}
	}
	token, err := pki.ParseJoinToken(string(text))
	if err != nil {
		return token, fmt.Errorf("standard input: %w; 'vcsched cluster token' prints the whole command", err)
	}
	return token, nil
}
