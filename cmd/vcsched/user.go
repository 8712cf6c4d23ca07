package main

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newUserCommand() *cobra.Command {
	return groupCommand("user", "Give people and monitoring systems credentials", newUserAddCommand(), newUserListCommand(), newUserRemoveCommand())
}

func newUserAddCommand() *cobra.Command {
	var role, path string
	var lifetime time.Duration
	cmd := membershipCommand(&cobra.Command{
		Use: "add NAME", Short: "Add a user, and write their credentials to a file", Args: cobra.ExactArgs(1),
		Long: `A viewer reads, a submitter also runs jobs from templates, and an administrator
does everything. Hand the file over in private: 'vcsched login FILE' remembers it,
and curl and Prometheus take it as certificate, key and CA.

Credentials last a year, and commands renew them as they are used.`,
		Example: "  vcsched user add builds --role submitter\n  vcsched user add prometheus --lifetime 3650d --out /etc/prometheus/vcsched.pem",
	}, func(c *membershipCall) error {
		key := pki.NewKey()
		request := &pb.AddUserRequest{Name: c.args[0], Role: role, PublicKey: key.PublicDER()}
		if err := membership.CheckName(request.Name); err != nil {
			return err
		}
		if c.cmd.Flags().Changed("lifetime") {
			request.Lifetime = durationpb.New(lifetime)
		}
		// The key exists nowhere else, so there must be a place for it first.
		path := cmp.Or(path, request.Name+".pem")
		reserved, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return fmt.Errorf("%w: give another --out", err)
		}
		_ = reserved.Close()
		file, err := addUser(c, request, key)
		if err == nil {
			err = pki.WriteSecret(path, file.Encode())
		}
		if err != nil {
			_ = os.Remove(path)
			return err
		}
		if c.json {
			return printJSON(c.out, map[string]any{"name": file.Name, "role": file.Role, "file": path, "expires": file.Expires})
		}
		return c.confirm(nil, nil, "Added %s. Hand over %s, for 'vcsched login'.", file.Peer, path)
	}, nil)
	cmd.Flags().StringVar(&role, "role", "viewer", "the `ROLE`: viewer, submitter or administrator")
	cmd.Flags().StringVar(&path, "out", "", "write the credentials to this new `FILE` (default NAME.pem)")
	cmd.Flags().DurationVar(&lifetime, "lifetime", 0, "make the credentials last exactly this long, with no need or way to renew them")
	_ = cmd.RegisterFlagCompletionFunc("role", cobra.FixedCompletions([]string{"viewer", "submitter", "administrator"}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func addUser(c *membershipCall, request *pb.AddUserRequest, key pki.Key) (pki.File, error) {
	response, err := c.members.AddUser(c.ctx, request)
	if err != nil {
		return pki.File{}, err
	}
	authority, err := x509.ParseCertificate(response.AuthorityCertificate)
	if err != nil {
		return pki.File{}, err
	}
	credentials, err := pki.NewCredentials(key, response.Certificate, authority)
	return pki.File{Credentials: credentials, Controllers: response.Controllers}, err
}

func newUserListCommand() *cobra.Command {
	return membershipCommand(&cobra.Command{
		Use: "list", Short: "List the users", Example: "  vcsched user list", Args: cobra.NoArgs,
	}, func(c *membershipCall) error {
		response, err := c.members.ListUsers(c.ctx, &pb.ListUsersRequest{})
		return c.show(response, err, func() error {
			table := terminal.NewTable(c.out, "NAME", "ROLE", "ENDS")
			for _, user := range response.Users {
				var ends string
				if user.Expires != nil {
					ends = user.Expires.AsTime().Local().Format(time.DateTime)
				}
				table.Row(user.Name, user.Role, ends)
			}
			return table.Flush()
		})
	}, nil)
}

func newUserRemoveCommand() *cobra.Command {
	return membershipCommand(&cobra.Command{
		Use: "remove NAME", Short: "Revoke a user's credentials and sessions at once", Example: "  vcsched user remove builds", Args: cobra.ExactArgs(1),
	}, func(c *membershipCall) error {
		response, err := c.members.RemoveUser(c.ctx, &pb.RemoveUserRequest{Name: c.args[0]})
		return c.confirm(response, err, "Removed user %s.", c.args[0])
	}, func(c *membershipCall) (names []string) {
		response, _ := c.members.ListUsers(c.ctx, &pb.ListUsersRequest{})
		for _, user := range response.GetUsers() {
			names = append(names, user.Name)
		}
		return names
	})
}
