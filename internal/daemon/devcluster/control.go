package devcluster

import (
	"cmp"
	"context"
	"fmt"

	"github.com/vcsched/vcsched/internal/daemon/node"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// Controllers returns those that are running.
func (c *Cluster) Controllers() []*node.Controller {
	var running []*node.Controller
	for _, controller := range c.controllers {
		if node := controller.node(); node != nil {
			running = append(running, node)
		}
	}
	return running
}

// Leader waits for a controller to lead.
func (c *Cluster) Leader(ctx context.Context) (leader *node.Controller, err error) {
	err = waitFor(ctx, "a leader", func() bool {
		for _, controller := range c.Controllers() {
			if controller.Log().IsLeader() {
				leader = controller
			}
		}
		return leader != nil
	})
	return leader, err
}

// Agent returns a host's agent, or nil while it is stopped.
func (c *Cluster) Agent(host string) *node.Agent {
	if agent := c.agents[host]; agent != nil {
		return agent.node()
	}
	return nil
}

// Host returns a simulated host, or nil for an unknown name.
func (c *Cluster) Host(name string) *sim.Host { return c.hosts[name] }

// Enrolment returns a controller's, a host's or a spare host's, or nil for an unknown name.
func (c *Cluster) Enrolment(name string) *membership.Enrolment {
	if controller := c.controller(name); controller != nil {
		return controller.config.Enrolment
	} else if agent := c.agents[name]; agent != nil {
		return agent.config.Enrolment
	}
	return c.spares[name]
}

func (c *Cluster) controller(name string) *process[*node.Controller] {
	for _, controller := range c.controllers {
		if controller.name() == name {
			return controller
		}
	}
	return nil
}

type switchable interface {
	start() error
	stop()
}

func (c *Cluster) find(name string) (switchable, error) {
	if controller := c.controller(name); controller != nil {
		return controller, nil
	} else if agent := c.agents[name]; agent != nil {
		return agent, nil
	}
	return nil, fmt.Errorf("no controller or host is named %q", name)
}

// Stop ends a controller or a host's agent without a word to the others. Guests keep running.
func (c *Cluster) Stop(name string) error {
	process, err := c.find(name)
	if err == nil {
		process.stop()
	}
	return err
}

// Restart starts a stopped controller or agent again, with its log and on its ports.
func (c *Cluster) Restart(name string) error {
	process, err := c.find(name)
	if err != nil {
		return err
	}
	return process.start()
}

// PowerOff ends a host's agent and all of its guests. Restart brings the host back empty.
func (c *Cluster) PowerOff(host string) error {
	agent := c.agents[host]
	if agent == nil {
		return fmt.Errorf("no host is named %q", host)
	}
	agent.stop()
	c.hosts[host].PowerCycle()
	return nil
}

// Truth returns the hosts, and each running guest with its true need and host.
// Hosts are read in turn, so a guest that is moving may show twice or not at all.
func (c *Cluster) Truth() sched.Problem {
	var truth sched.Problem
	for _, host := range c.config.Problem.Hosts {
		truth.Hosts = append(truth.Hosts, sched.Host{Name: host.Name, CPU: host.CPU, Speed: host.Speed, Memory: host.Memory})
		for _, guest := range c.hosts[host.Name].Guests() {
			if guest.State == xenctl.Running {
				truth.VMs = append(truth.VMs, sched.VM{Name: guest.Name, Need: sched.Cores(guest.Need * cmp.Or(host.Speed, 1)), Memory: sched.Bytes(guest.Memory), Host: host.Name})
			}
		}
	}
	return truth
}

// MinYield returns the lowest ratio of the CPU that a running guest gets now to its true need.
func (c *Cluster) MinYield() float64 {
	lowest := 1.0
	for _, host := range c.hosts {
		for _, guest := range host.Guests() {
			if guest.State == xenctl.Running && guest.Need > 0 {
				lowest = min(lowest, guest.Rate/guest.Need)
			}
		}
	}
	return lowest
}
