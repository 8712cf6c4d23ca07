package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/daemon/node"
	"github.com/vcsched/vcsched/internal/release"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
)

// nodeConfig gathers what both daemons need.
func nodeConfig(cmd *cobra.Command, c *config.Config, role identity.Role, network config.Network) (node.Config, error) {
	enrolment, err := membership.Load(c.Dir(role))
	if errors.Is(err, membership.ErrNotEnrolled) {
		return node.Config{}, fmt.Errorf("%w: run 'vcsched init' on the first host, and the 'vcsched join' that it prints on each other", err)
	} else if err != nil {
		return node.Config{}, err
	}
	address := cmp.Or(network.Address, enrolment.Address)
	return node.Config{
		Enrolment: enrolment, Address: address, Listen: network.Listen, GossipPort: config.Port(address) + 1,
		Controllers: c.Controllers, Version: release.Version, Logger: c.Logger(cmd.ErrOrStderr()),
	}, nil
}

// keepFilesPrivate covers Raft's snapshots, which hold the CA's key and whose mode Raft does not let us set.
func keepFilesPrivate() { syscall.Umask(0o077) }

type daemon interface {
	Run(context.Context) error
	Leave()
}

// runDaemon runs a node until ctx ends, and lets it say goodbye before it stops.
func runDaemon(ctx context.Context, config node.Config, running daemon) error {
	credentials := config.Enrolment.Credentials()
	config.Logger.Info("started", "role", credentials.Role, "name", credentials.Name, "cluster", credentials.Cluster, "address", config.Address, "version", config.Version)
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	defer end()
	defer context.AfterFunc(ctx, func() {
		config.Logger.Info("stopping")
		running.Leave()
		end()
	})()
	return running.Run(life)
}
