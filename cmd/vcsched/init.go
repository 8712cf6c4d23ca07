package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/daemon/setup"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
)

type initCommand struct {
	*hostFlags
	controllers            int
	caCert, caKey, restore string
	tokenLifetime          time.Duration
}

func newInitCommand() *cobra.Command {
	var c initCommand
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Make a new cluster, with this host as its first",
		Long: `Init makes the cluster's CA, makes this host a controller and an agent, remembers
an administrator's credentials, and prints the command that joins the other hosts.
With --controllers 3 or 5, the next hosts to join become controllers too, and
scheduling begins once all have come. A new cluster only observes.`,
		Example: `  vcsched init --address 10.0.0.11 --controllers 3
  vcsched init --address 10.0.0.11 --ca-cert intermediate.pem --ca-key intermediate.key
  vcsched init --address 10.0.0.11 --restore cluster.backup`,
		Args: cobra.NoArgs,
		RunE: c.run,
	}
	c.hostFlags = addHostFlags(cmd, "loopback", "controller, for a machine without Xen")
	flags := cmd.Flags()
	flags.IntVar(&c.controllers, "controllers", 1, "expect `N` controllers: 1, 3 or 5")
	flags.StringVar(&c.caCert, "ca-cert", "", "use your own CA, whose certificate is in this PEM `FILE`")
	flags.StringVar(&c.caKey, "ca-key", "", "the PEM `FILE` of that CA's key, which every controller will hold")
	flags.StringVar(&c.restore, "restore", "", "go on from a backup `FILE`, after every controller is lost")
	flags.DurationVar(&c.tokenLifetime, "token-lifetime", membership.DefaultTokenLifetime, "how long the join command works")
	cmd.MarkFlagsRequiredTogether("ca-cert", "ca-key")
	cmd.MarkFlagsMutuallyExclusive("ca-cert", "restore")
	return cmd
}

func (c *initCommand) run(cmd *cobra.Command, _ []string) error {
	keepFilesPrivate()
	host, err := c.host()
	if err != nil {
		return err
	}
	if err := membership.CheckControllerCount(c.controllers); err != nil {
		return exitError{exitUsage, err}
	} else if host.Role == identity.Agent {
		return usageErrorf("the first host must be a controller")
	}
	host.Address = cmp.Or(host.Address, host.Config.Controller.Address, fmt.Sprint("127.0.0.1:", config.ControllerPort))
	founding, err := c.founding()
	if err != nil {
		return err
	}
	founded, err := host.Found(founding, c.tokenLifetime)
	if err != nil {
		return inPlainWords(err)
	}
	text, token, expires := c.text(cmd), founded.Token.Encode(), time.Now().Add(c.tokenLifetime)
	fmt.Fprintf(text, "Cluster %s has its first controller, %s, at %s.\n", founding.ClusterID(), host.Name, founded.Address)
	if strings.HasPrefix(founded.Address, "127.") {
		fmt.Fprintln(text, "That is loopback, which other hosts cannot reach; --address sets another.")
	}
	if c.restore != "" {
		fmt.Fprintf(text, "This ends every join token, and the credentials of %s.\n", strings.Join(founding.Revoked(), ", "))
		fmt.Fprintln(text, "The backup's other users and agents keep theirs, even those removed since. Those added since must be added again.")
	}
	if c.controllers > 1 {
		fmt.Fprintf(text, "The next %d hosts to join become controllers too.\n", c.controllers-1)
	}
	// The cluster exists now, so the token is shown whatever else fails.
	_, lines, err := rememberCredentials(founded.Administrator)
	for _, line := range lines {
		fmt.Fprintln(text, line)
	}
	err = errors.Join(err, c.start(cmd, founded.Roles))
	command := joinCommand(token, founded.Address)
	if *c.format == outputJSON {
		return errors.Join(err, printJSON(cmd.OutOrStdout(), map[string]any{
			"cluster_id": founding.ClusterID(), "name": host.Name, "roles": founded.Roles,
			"address": founded.Address, "token": token, "expires": expires.UTC(), "command": command, "revoked": orEmpty(founding.Revoked()),
		}))
	}
	printJoinCommand(text, command, expires)
	return err
}

func (c *initCommand) founding() (*membership.Founding, error) {
	switch {
	case c.restore != "":
		backup, err := consensus.ReadBackupFile(c.restore)
		if err != nil {
			return nil, err
		}
		return membership.Refounding(backup, c.controllers)
	case c.caCert != "":
		authority, err := setup.ReadAuthority(c.caCert, c.caKey)
		if err != nil {
			return nil, err
		}
		return membership.NewFounding(authority, c.controllers)
	}
	return membership.NewFounding(nil, c.controllers)
}
