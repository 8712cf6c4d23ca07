package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/remote"
	"github.com/vcsched/vcsched/internal/trust/identity"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// membershipCall is one run of a command that talks to the membership service.
type membershipCall struct {
	call
	flags      clientFlags
	connection *remote.Connection
	members    vcschedv1connect.MembershipServiceClient
}

// membershipCommand is apiCommand for that service. names, if set, completes the argument.
func membershipCommand(cmd *cobra.Command, work func(*membershipCall) error, names func(*membershipCall) []string) *cobra.Command {
	flags, format := addClientFlags(cmd), addOutputFlag(cmd)
	begin := func(ctx context.Context, args []string) (*membershipCall, error) {
		c := &membershipCall{call: call{ctx: ctx, cmd: cmd, args: args, out: cmd.OutOrStdout(), json: *format == outputJSON}, flags: *flags}
		return c, c.connect()
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := begin(cmd.Context(), args)
		if err != nil {
			return err
		}
		return inPlainWords(work(c))
	}
	if names != nil {
		cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
			ctx, cancel := context.WithTimeout(cmd.Context(), 2*time.Second)
			defer cancel()
			if c, err := begin(ctx, args); err == nil && len(args) == 0 {
				return names(c), cobra.ShellCompDirectiveNoFileComp
			}
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
	}
	return cmd
}

func (c *membershipCall) connect() (err error) {
	if c.connection, err = c.flags.connection(); err == nil {
		c.members = vcschedv1connect.NewMembershipServiceClient(c.connection.Client, c.connection.BaseURL)
	}
	return err
}

// avoid connects again, to any controller but one.
func (c *membershipCall) avoid(controller string) error {
	credentials := c.connection.Credentials
	if credentials == nil {
		return nil
	} else if credentials.Identity == (identity.Identity{Name: controller, Role: identity.Controller}) {
		return usageErrorf("these are the credentials of controller %s itself: run this on another controller, or as an administrator", controller)
	}
	response, err := c.members.ListNodes(c.ctx, &pb.ListNodesRequest{})
	var others []string
	for _, node := range response.GetNodes() {
		if node.Name != controller && (node.Status == "leader" || node.Status == "follower") {
			others = append(others, node.Address)
		}
	}
	if len(others) == 0 {
		return err
	}
	c.flags.addr = strings.Join(others, ",")
	return c.connect()
}
