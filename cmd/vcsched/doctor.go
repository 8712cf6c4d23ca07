package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/doctor"
	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check this host and its cluster, and say how to mend what is wrong",
		Long: `Check Xen's version and scheduler, privcmd, autoballooning, dom0's share, certificates
and ports on this host; then the cluster's controllers, agents, clocks and BMCs, and which
hosts can migrate to which. It changes nothing, and exits 1 if a check fails.`,
		Example: "  vcsched doctor\n  vcsched doctor -o json",
		Args:    cobra.NoArgs,
	}
	host, client, format := config.AddFlags(cmd.Flags(), ""), addClientFlags(cmd), addOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := host.Load()
		if err != nil {
			return err
		}
		var findings doctor.Findings
		findings.CheckHost(cmd.Context(), c)
		findings.CheckBMCs(cmd.Context(), c.Controller.BMCDir)
		if connection, url, err := client.connect(); err != nil {
			findings.NoCluster(doctor.Warn, err)
		} else {
			findings.CheckCluster(cmd.Context(), vcschedv1connect.NewClusterServiceClient(connection, url))
			findings.CheckPower(cmd.Context(), vcschedv1connect.NewPowerServiceClient(connection, url))
		}
		if *format == outputJSON {
			err = printJSON(cmd.OutOrStdout(), map[string]any{"findings": findings})
		} else {
			err = findings.Print(cmd.OutOrStdout())
		}
		if failures := findings.Failures(); err == nil && failures > 0 {
			return fmt.Errorf("%s failed", units.Count(failures, "check"))
		}
		return err
	}
	return cmd
}
