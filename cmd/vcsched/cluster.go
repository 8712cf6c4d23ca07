package main

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newClusterCommand() *cobra.Command {
	return groupCommand("cluster", "Manage the cluster's controllers, agents and keys",
		newClusterListCommand(), newClusterTokenCommand(), newClusterExpectCommand(), newClusterRemoveCommand(),
		newClusterRevokeCommand(), newClusterTransferCommand(), newClusterRotateCommand(), newClusterReplaceCACommand(),
		newClusterRecoverCommand(), newClusterAcceptLossCommand())
}

func newClusterListCommand() *cobra.Command {
	return membershipCommand(&cobra.Command{
		Use: "list", Short: "List the controllers and agents that have joined", Example: "  vcsched cluster list", Args: cobra.NoArgs,
	}, func(c *membershipCall) error {
		response, err := c.members.ListNodes(c.ctx, &pb.ListNodesRequest{})
		return c.show(response, err, func() error {
			table := terminal.NewTable(c.out, "NAME", "ROLE", "ADDRESS", "STATUS")
			for _, node := range response.Nodes {
				table.Row(node.Name, node.Role, node.Address, node.Status)
			}
			err := table.Flush()
			if have := len(nodeNames(response, identity.Controller)); have != int(response.ExpectedControllers) {
				fmt.Fprintf(c.out, "\nControllers: %d, and %d expected.\n", have, response.ExpectedControllers)
			}
			if response.Rotation != pb.Rotation_ROTATION_UNSPECIFIED {
				fmt.Fprintln(c.out, "\nThe gossip key is changing.")
			}
			if response.ReplacingAuthority {
				fmt.Fprintln(c.out, "\nThe CA is being replaced.")
			}
			return err
		})
	}, nil)
}

func nodeNames(response *pb.ListNodesResponse, role identity.Role) (names []string) {
	for _, node := range response.GetNodes() {
		if node.Role == string(role) {
			names = append(names, node.Name)
		}
	}
	return names
}

func listNodes(role identity.Role) func(*membershipCall) []string {
	return func(c *membershipCall) []string {
		response, _ := c.members.ListNodes(c.ctx, &pb.ListNodesRequest{})
		return nodeNames(response, role)
	}
}

func newClusterTokenCommand() *cobra.Command {
	var lifetime time.Duration
	var controller, revoke bool
	cmd := membershipCommand(&cobra.Command{
		Use: "token", Short: "Print a command that joins more hosts", Args: cobra.NoArgs,
		Example: "  vcsched cluster token\n  vcsched cluster token --controller --lifetime 10m\n  vcsched cluster token --revoke-all",
	}, func(c *membershipCall) error {
		if revoke {
			response, err := c.members.RevokeTokens(c.ctx, &pb.RevokeTokensRequest{})
			return c.confirm(response, err, "Every join token is revoked.")
		}
		response, err := c.members.CreateToken(c.ctx, &pb.CreateTokenRequest{Lifetime: durationpb.New(lifetime), Controllers: controller})
		return c.show(response, err, func() error {
			printJoinCommand(c.out, joinCommand(response.Token, response.Address), response.Expires.AsTime())
			return nil
		})
	}, nil)
	cmd.Flags().DurationVar(&lifetime, "lifetime", membership.DefaultTokenLifetime, "how long the token works")
	cmd.Flags().BoolVar(&controller, "controller", false, "also admit controllers, while there are fewer than expected")
	cmd.Flags().BoolVar(&revoke, "revoke-all", false, "make no token, and revoke all that there are")
	return cmd
}

func newClusterExpectCommand() *cobra.Command {
	return membershipCommand(&cobra.Command{
		Use: "expect COUNT", Short: "Set the number of controllers: 1, 3 or 5", Args: cobra.ExactArgs(1),
		Long:    "Expect makes room for more controllers, or ends a new cluster's wait for them. It removes none.",
		Example: "  vcsched cluster expect 3",
	}, func(c *membershipCall) error {
		count, err := strconv.ParseUint(c.args[0], 10, 31)
		if err != nil || membership.CheckControllerCount(int(count)) != nil {
			return usageErrorf("a cluster has 1, 3 or 5 controllers, not %q", c.args[0])
		}
		response, err := c.members.ExpectControllers(c.ctx, &pb.ExpectControllersRequest{Count: uint32(count)})
		return c.confirm(response, err, "Controllers expected: %d. Add one with 'vcsched cluster token --controller', or drop one with 'vcsched cluster remove'.", count)
	}, func(*membershipCall) []string { return []string{"1", "3", "5"} })
}

func newClusterRemoveCommand() *cobra.Command {
	return membershipCommand(&cobra.Command{
		Use: "remove CONTROLLER", Aliases: []string{"leave"}, Short: "Take a controller out of the cluster, and revoke it", Args: cobra.ExactArgs(1),
		Long:    "Remove works on a running controller, which then erases its data and stops, and on a dead one.\nTo replace it, join another.",
		Example: "  vcsched cluster remove xen3",
	}, func(c *membershipCall) error {
		// The answer must not come through the controller that is about to be cut off.
		if err := c.avoid(c.args[0]); err != nil {
			return err
		}
		response, err := c.members.RemoveController(c.ctx, &pb.RemoveControllerRequest{Name: c.args[0]})
		return c.confirm(response, err, "Removed controller %s. It erases the CA's key once it learns of that; if it may never run again, run 'vcsched cluster replace-ca'.", c.args[0])
	}, listNodes(identity.Controller))
}

func newClusterRevokeCommand() *cobra.Command {
	return membershipCommand(&cobra.Command{
		Use: "revoke HOST", Short: "Revoke a host's agent, and keep the host's record", Args: cobra.ExactArgs(1),
		Long:    "Revoke shuts out an agent that is lost or suspect, so that the host can join again.\nFor a host that leaves for good, use 'vcsched host remove', which revokes it too.",
		Example: "  vcsched cluster revoke xen7",
	}, func(c *membershipCall) error {
		response, err := c.members.RevokeAgent(c.ctx, &pb.RevokeAgentRequest{Name: c.args[0]})
		return c.confirm(response, err, "Revoked the agent of %s.", c.args[0])
	}, listNodes(identity.Agent))
}

func newClusterTransferCommand() *cobra.Command {
	return membershipCommand(&cobra.Command{
		Use: "transfer [CONTROLLER]", Short: "Hand leadership to another controller", Args: cobra.MaximumNArgs(1),
		Example: "  vcsched cluster transfer xen2",
	}, func(c *membershipCall) error {
		response, err := c.members.TransferLeadership(c.ctx, &pb.TransferLeadershipRequest{Name: strings.Join(c.args, "")})
		return c.confirm(response, err, "The leader is %s.", response.GetLeader())
	}, listNodes(identity.Controller))
}

func newClusterRotateCommand() *cobra.Command {
	return membershipCommand(&cobra.Command{
		Use: "rotate-key", Short: "Change the key that encrypts gossip", Args: cobra.NoArgs,
		Long:    "Rotate-key waits until the old key is out of use. Removing a node changes the key too.",
		Example: "  vcsched cluster rotate-key",
	}, func(c *membershipCall) error {
		response, err := c.members.RotateGossipKey(c.ctx, &pb.RotateGossipKeyRequest{})
		if err == nil {
			err = c.poll(func() (bool, error) {
				nodes, err := c.members.ListNodes(c.ctx, &pb.ListNodesRequest{})
				return nodes.GetRotation() == pb.Rotation_ROTATION_UNSPECIFIED, err
			})
		}
		return c.confirm(response, err, "The gossip key has changed.")
	}, nil)
}
