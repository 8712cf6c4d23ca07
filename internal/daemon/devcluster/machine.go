package devcluster

import (
	"context"

	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// simulated renames the embedded host, whose own method Host would otherwise be hidden.
type simulated = sim.Host

// machine is a simulated host that its agent can shut down.
type machine struct {
	*simulated
	cluster *Cluster
	name    string
}

// Serving implements xenctl.Sleeper.
func (machine) Serving(context.Context) (xenctl.Serving, error) { return xenctl.Serving{}, nil }

// PowerOff implements xenctl.Sleeper. It cannot wait, since it ends the agent that calls it.
func (m machine) PowerOff(context.Context) error {
	go func() { _ = m.cluster.PowerOff(m.name) }()
	return nil
}
