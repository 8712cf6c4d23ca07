package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/daemon/setup"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newClusterReplaceCACommand() *cobra.Command {
	var caCert, caKey string
	cmd := membershipCommand(&cobra.Command{
		Use: "replace-ca", Short: "Replace the cluster's CA while it runs", Args: cobra.NoArgs,
		Long: `Replace-ca gives every node a certificate from a new CA, and waits until the former
one vouches for nothing. Members keep their keys. Users, and hosts that are off,
get their new certificates when they next reach a controller. Join tokens end.`,
		Example: "  vcsched cluster replace-ca\n  vcsched cluster replace-ca --ca-cert intermediate.pem --ca-key intermediate.key",
	}, func(c *membershipCall) error {
		request := &pb.ReplaceAuthorityRequest{}
		if caCert != "" {
			authority, err := setup.ReadAuthority(caCert, caKey)
			if err != nil {
				return err
			}
			request.Authority = authority.PEM()
		}
		response, err := c.members.ReplaceAuthority(c.ctx, request)
		if err == nil {
			// Each look is a new connection, so that this user's own file is brought up to date too.
			err = c.poll(func() (bool, error) {
				c.connection.Client.CloseIdleConnections()
				if err := c.connect(); err != nil {
					return false, err
				}
				nodes, err := c.members.ListNodes(c.ctx, &pb.ListNodesRequest{})
				return !nodes.GetReplacingAuthority(), err
			})
		}
		former := "The former key vouches for nothing."
		if response.GetSameKey() {
			former = "Its key is the same as before."
		}
		if err := c.confirm(response, err, "The CA is replaced, and lasts until %s. %s", response.GetExpires().AsTime().Local().Format(time.DateOnly), former); err != nil || c.json {
			return err
		}
		return c.confirm(nil, nil, "Take a new backup. Run 'vcsched whoami --credentials FILE' on each file that curl or Prometheus reads, and give browsers 'vcsched dashboard --certificate'.")
	}, nil)
	cmd.Flags().StringVar(&caCert, "ca-cert", "", "use your own CA, whose certificate is in this PEM `FILE`")
	cmd.Flags().StringVar(&caKey, "ca-key", "", "the PEM `FILE` of that CA's key, which every controller will hold")
	cmd.MarkFlagsRequiredTogether("ca-cert", "ca-key")
	return cmd
}
