package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/remote"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

func newLoginCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "login FILE",
		Short:   "Remember credentials, and the cluster that they are for",
		Long:    "Login copies a file from 'vcsched user add' to ~/.config/vcsched, where every command finds it.",
		Example: "  vcsched login builds.pem\n  vcsched login builds.pem --addr 10.0.0.12",
		Args:    cobra.ExactArgs(1),
	}
	format := addOutputFlag(cmd)
	addr := cmd.Flags().String("addr", "", "remember this controller's `ADDRESS`, in place of those in the file")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		file, err := pki.ReadFile(args[0])
		if err != nil {
			return err
		}
		if _, err := file.Verify(file.Certificate, time.Now()); err != nil {
			return err
		} else if !file.Role.IsPerson() {
			return fmt.Errorf("these are the credentials of %s: make a person's with 'vcsched user add'", file.Peer)
		}
		if *addr != "" {
			if file.Controllers, err = remote.ParseAddresses(*addr); err != nil {
				return exitError{exitUsage, err}
			}
		}
		former, lines, err := rememberCredentials(file)
		if err != nil {
			return err
		}
		return format.print(cmd, map[string]any{"name": file.Name, "role": file.Role, "file": remote.RememberedPath(), "former_file": former}, lines...)
	}
	return cmd
}

func newDashboardCommand() *cobra.Command {
	var lifetime time.Duration
	var certificate bool
	cmd := membershipCommand(&cobra.Command{
		Use: "dashboard", Short: "Print a link that logs a browser in to the dashboard", Args: cobra.NoArgs,
		Long:    "Whoever has the link has your role until it expires or is logged out. Its token\nalso works as 'Authorization: Bearer TOKEN' at any controller.",
		Example: "  vcsched dashboard\n  vcsched dashboard --lifetime 1h -o json\n  vcsched dashboard --certificate > vcsched.crt",
	}, func(c *membershipCall) error {
		if certificate {
			response, err := c.members.GetBrowserCertificate(c.ctx, &pb.GetBrowserCertificateRequest{})
			return c.show(response, err, func() error {
				_, err := io.WriteString(c.out, response.Certificate)
				return err
			})
		}
		if lifetime <= 0 || lifetime > pki.MaxSession {
			return usageErrorf("--lifetime must be above 0 and at most %s", units.FormatDuration(pki.MaxSession))
		}
		nodes, err := c.members.ListNodes(c.ctx, &pb.ListNodesRequest{})
		if err != nil {
			return err
		}
		link, token := c.connection.BaseURL+"/", ""
		if credentials := c.connection.Credentials; credentials != nil {
			if credentials.Role == identity.Controller {
				return errors.New("a browser needs a person's credentials: run 'vcsched user add', and then 'vcsched login'")
			}
			token = credentials.SessionToken(time.Now().Add(lifetime))
			for _, node := range nodes.Nodes {
				if node.Status == "leader" {
					link = "https://" + node.Address + "/#token=" + token
				}
			}
		}
		if c.json {
			return printJSON(c.out, map[string]any{"url": link, "token": token})
		}
		return c.confirm(nil, nil, "%s", link)
	}, nil)
	cmd.Flags().DurationVar(&lifetime, "lifetime", 12*time.Hour, "how long the link and the session last")
	cmd.Flags().BoolVar(&certificate, "certificate", false, "print no link, but a certificate to import into a browser, which vouches only for the controllers")
	return cmd
}

func newLogoutCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "logout",
		Short:   "Stop using the remembered credentials",
		Long:    "Logout renames the remembered credentials, since they may be the only copy. They stay valid\nuntil an administrator runs 'vcsched user remove'.",
		Example: "  vcsched logout",
		Args:    cobra.NoArgs,
	}
	format := addOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		former, err := remote.Forget()
		if errors.Is(err, os.ErrNotExist) {
			return errors.New("no credentials are remembered")
		} else if err != nil {
			return err
		}
		return format.print(cmd, map[string]any{"former_file": former}, "Logged out. The credentials are now in "+former+"; remove that file to be rid of them.")
	}
	return cmd
}

func newWhoamiCommand() *cobra.Command {
	return membershipCommand(&cobra.Command{
		Use: "whoami", Short: "Show whom the cluster takes you for", Example: "  vcsched whoami", Args: cobra.NoArgs,
	}, func(c *membershipCall) error {
		status, err := vcschedv1connect.NewDashboardServiceClient(c.connection.Client, c.connection.BaseURL).GetStatus(c.ctx, &pb.GetStatusRequest{})
		if err == nil && c.json {
			return printJSON(c.out, map[string]any{"name": status.User, "role": status.Role, "controller": status.Controller})
		}
		return c.confirm(nil, err, "%s, %s, at controller %s.", status.GetUser(), status.GetRole(), status.GetController())
	}, nil)
}
