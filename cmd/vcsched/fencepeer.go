package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/xenctl"
)

// exitPeerOutdated is how a fence-peer handler tells DRBD that it may go on.
const exitPeerOutdated = 4

func newAgentFencePeerCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "fence-peer",
		Short: "Be DRBD's fence-peer handler",
		Long: `DRBD runs this when it has lost its peer, and completes no write until it ends.
It ends with status 4 once the cluster has recorded that the peer's copy is behind,
so that no guest is ever restarted on that copy. See docs/drbd.md.`,
		Example: "  DRBD_RESOURCE=r0 vcsched agent fence-peer",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			resource := os.Getenv("DRBD_RESOURCE")
			if resource == "" {
				return errors.New("DRBD_RESOURCE is not set; DRBD runs this command itself, as docs/drbd.md shows")
			}
			if err := xenctl.AwaitLeave(cmd.Context(), resource); err != nil {
				return err
			}
			return exitError{exitPeerOutdated, errors.New("the cluster knows that the peer's copy of " + resource + " is behind")}
		},
	}
}
