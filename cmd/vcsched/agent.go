package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/agent"
	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/daemon/node"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/xenctl"
)

func newAgentCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "agent",
		Short: "Run this Xen host's agent",
		Long: `The agent runs as root in dom0. It measures the guests' needs, divides the CPU,
and carries out the controllers' orders. When it stops, guests keep running and
get their operator's caps, weights and sizes back.

Each flag is also a key of the configuration file; see docs/reference/configuration.md.`,
		Example: "  vcsched agent\n  vcsched agent --migration-address 192.168.100.11",
		Args:    cobra.NoArgs,
	}
	flags := config.AddFlags(cmd.Flags(), identity.Agent)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, hypervisor, err := openXen(cmd.Context(), flags)
		if err != nil {
			return err
		}
		shared, err := nodeConfig(cmd, c, identity.Agent, c.Agent.Network)
		if err != nil {
			return err
		}
		running, err := node.NewAgent(node.AgentConfig{Config: shared, MigrationAddress: c.Agent.MigrationAddress, Agent: agent.Config{
			CoreScore:  agent.ScoreCore(),
			Hypervisor: hypervisor, Dom0: true, Dir: c.Dir(identity.Agent), ReportInterval: c.Agent.ReportInterval, SamplePeriod: c.Agent.SamplePeriod,
			OnBootChecked: func() { releaseXendomains(shared.Logger) },
		}})
		if err != nil {
			return err
		}
		if dir, err := filepath.Abs(c.Dir(identity.Agent)); err == nil {
			noteAgentDir(shared.Logger, dir)
		}
		return runDaemon(cmd.Context(), shared, running)
	}
	cmd.AddCommand(newAgentReleaseCommand(), newAgentHoldBackCommand(), newAgentHandBackCommand(), newAgentFencePeerCommand())
	return cmd
}

// openXen tells of a missing Xen before any other trouble.
func openXen(ctx context.Context, flags *config.Flags) (*config.Config, xenctl.Hypervisor, error) {
	var options xenctl.Options
	c, configErr := flags.Load()
	if configErr == nil {
		options = c.Agent.Xen
	}
	hypervisor, err := xenctl.Open(ctx, options)
	if errors.Is(err, xenctl.ErrNoXen) {
		err = fmt.Errorf("%w\nThe agent runs in Xen's dom0. To try vcsched on simulated hosts, run 'vcsched dev'", err)
	}
	return c, hypervisor, errors.Join(err, configErr)
}
