package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/listing"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newAlertCommand() *cobra.Command {
	return groupCommand("alert", "Show what needs an operator, and try the routes by which it is sent", newAlertListCommand(), newAlertTestCommand())
}

func newAlertListCommand() *cobra.Command {
	return apiCommand(&cobra.Command{
		Use:     "list",
		Short:   "List the alerts, the most urgent first",
		Example: "  vcsched alert list",
		Args:    cobra.NoArgs,
	}, func(c *call) error {
		response, err := c.ListAlerts(c.ctx, &pb.ListAlertsRequest{})
		return c.show(response, err, func() error { return listing.Alerts(c.out, response.Alerts) })
	})
}

func newAlertTestCommand() *cobra.Command {
	return apiCommand(&cobra.Command{
		Use:   "test",
		Short: "Send a test alert by each route, and say which failed",
		Long: `The leader sends an alert named Test to each Alertmanager, webhook and command
in its configuration file. The alert ends by itself. See docs/monitoring.md.`,
		Example: "  vcsched alert test",
		Args:    cobra.NoArgs,
	}, func(c *call) error {
		response, err := c.TestAlerts(c.ctx, &pb.TestAlertsRequest{})
		if err := c.show(response, err, func() error { return listing.RouteTrials(c.out, response.Trials) }); err != nil {
			return err
		}
		var failed []string
		for _, trial := range response.Trials {
			if trial.Error != "" {
				failed = append(failed, trial.Route)
			}
		}
		if len(failed) > 0 {
			return fmt.Errorf("controller %s could not reach the %s", response.Controller, strings.Join(failed, " or the "))
		}
		return nil
	})
}
