package main

import (
	"cmp"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newClusterRecoverCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Go on from this controller alone, after quorum is lost for good",
		Long: `Recover makes this controller the only one and revokes all the others, which can
then join again as new. Stop every controller first, and run it on one only.
Decisions that this controller never received are lost.`,
		Example: "  vcsched cluster recover --others-are-stopped",
		Args:    cobra.NoArgs,
	}
	flags := config.AddFlags(cmd.Flags(), "")
	format := addOutputFlag(cmd)
	sure := cmd.Flags().Bool("others-are-stopped", false, "confirm that no other controller runs")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if !*sure {
			return usageErrorf("recover revokes every other controller: stop them all, and confirm that with --others-are-stopped")
		}
		keepFilesPrivate()
		c, err := flags.Load()
		if err != nil {
			return err
		}
		survivor, err := membership.Load(c.Dir(identity.Controller))
		if err != nil {
			return err
		}
		storage, err := consensus.OpenStorage(c.RaftDir())
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, storage.Close()) }()
		lost, err := membership.Recover(cmd.Context(), storage, survivor)
		if err != nil {
			return err
		}
		return format.print(cmd, map[string]any{"revoked": orEmpty(lost)},
			"This is now the only controller. Revoked: "+cmp.Or(strings.Join(lost, ", "), "none")+".",
			"Start it, and then add others with 'vcsched cluster token --controller'.")
	}
	return cmd
}

func newClusterAcceptLossCommand() *cobra.Command {
	return membershipCommand(&cobra.Command{
		Use: "accept-loss", Short: "End the alerts that say that decisions were lost", Args: cobra.NoArgs,
		Long:    "The controllers have gone back in time, so removed users may be back, and settings may be old.\nCheck those, or restore a newer backup, and then run this.",
		Example: "  vcsched cluster accept-loss",
	}, func(c *membershipCall) error {
		response, err := c.members.AcceptLoss(c.ctx, &pb.AcceptLossRequest{})
		return c.confirm(response, err, "Ended %s.", units.Count(len(response.GetAlerts()), "alert"))
	}, nil)
}
