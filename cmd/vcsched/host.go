package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newHostCommand() *cobra.Command {
	return groupCommand("host", "List, cordon, drain and remove hosts",
		apiCommand(&cobra.Command{Use: "list", Short: "List the hosts", Example: "  vcsched host list", Args: cobra.NoArgs}, func(c *call) error {
			response, err := c.ListHosts(c.ctx, &pb.ListHostsRequest{})
			return c.show(response, err, func() error { return listing.Hosts(c.out, response.Hosts) })
		}),
		oneHostCommand("show", "Show a host and its VMs", func(c *call, host string) error {
			response, err := c.GetHost(c.ctx, &pb.GetHostRequest{Host: host})
			return c.show(response, err, func() error { return listing.Host(c.out, response.Host, response.Vms) })
		}),
		oneHostCommand("cordon", "Put no more VMs on a host", func(c *call, host string) error {
			response, err := c.SetHostState(c.ctx, &pb.SetHostStateRequest{Host: host, State: pb.HostState_HOST_STATE_CORDONED})
			return c.confirm(response, err, "%s takes no more VMs.", host)
		}),
		newDrainCommand(),
		oneHostCommand("uncordon", "Let a cordoned or drained host take VMs again", func(c *call, host string) error {
			response, err := c.SetHostState(c.ctx, &pb.SetHostStateRequest{Host: host, State: pb.HostState_HOST_STATE_UP})
			return c.confirm(response, err, "%s takes VMs again.", host)
		}),
		oneHostCommand("confirm-down", "Vouch that a silent host is switched off, so that its VMs can be restarted", func(c *call, host string) error {
			response, err := c.ConfirmDown(c.ctx, &pb.ConfirmDownRequest{Host: host})
			return c.confirm(response, err, "%s is down. VMs to restart: %s.", host, cmp.Or(strings.Join(response.GetRestarts(), ", "), "none"))
		}),
		oneHostCommand("remove", "Take an empty or fenced host out of the cluster, and refuse its certificate", func(c *call, host string) error {
			response, err := c.RemoveHost(c.ctx, &pb.RemoveHostRequest{Host: host})
			return c.confirm(response, err, "%s is removed.", host)
		}),
	)
}

func oneHostCommand(verb, short string, work func(c *call, host string) error) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " HOST", Short: short, Example: "  vcsched host " + verb + " h1", Args: cobra.ExactArgs(1)}
	return apiCommand(cmd, func(c *call) error { return work(c, c.args[0]) }, hostNames, noNames)
}

func newDrainCommand() *cobra.Command {
	var ignoreBudget, noWait bool
	cmd := oneHostCommand("drain", "Move every VM off a host", func(c *call, host string) error {
		response, err := c.SetHostState(c.ctx, &pb.SetHostStateRequest{Host: host, State: pb.HostState_HOST_STATE_DRAINING, IgnoreBudget: ignoreBudget})
		if err != nil || noWait {
			return c.confirm(response, err, "%s is draining; 'vcsched host show' follows it.", host)
		}
		return awaitDrain(c, host)
	})
	cmd.Long = `Move every VM off a host, in any mode, and show the progress.

A drain has the first claim on the budget, and keeps within it unless --ignore-budget
is given. The command fails once only VMs that cannot leave are left, and names them.
The host stays draining until it is uncordoned, so they leave as soon as they can.`
	cmd.Flags().BoolVar(&ignoreBudget, "ignore-budget", false, "move the VMs even past the budget")
	cmd.Flags().BoolVar(&noWait, "no-wait", false, "return at once")
	return cmd
}

// stuckPatience outlasts a VM's rest after one failed move.
const stuckPatience = 20 * time.Second

func awaitDrain(c *call, host string) error {
	progress := terminal.Progress(c.cmd.ErrOrStderr(), "draining "+host)
	var response *pb.GetHostResponse
	moved := time.Now()
	err := c.poll(func() (done bool, err error) {
		if response, err = c.GetHost(c.ctx, &pb.GetHostRequest{Host: host}); err != nil {
			return false, err
		}
		drain := response.Host.Drain
		if drain == nil || response.Host.Stale {
			return false, fmt.Errorf("%s is silent or no longer draining; see 'vcsched host show'", terminal.Safe(host))
		}
		if drain.Total > 0 {
			progress(int(drain.Total-drain.Left), int(drain.Total))
		}
		if drain.Moving > 0 || len(drain.Stuck) < int(drain.Left) {
			moved = time.Now()
			return false, nil
		}
		return !slices.ContainsFunc(drain.Stuck, (*pb.Stuck).GetPassing) || time.Since(moved) > stuckPatience, nil
	})
	if err != nil {
		return err
	}
	if stuck := response.Host.Drain.Stuck; len(stuck) > 0 {
		message := fmt.Sprintf("%s is still draining, but %d VMs cannot leave now:", terminal.Safe(host), len(stuck))
		for _, vm := range stuck {
			message += "\n  " + terminal.Safe(vm.Vm+": "+vm.Reason)
		}
		return errors.Join(c.show(response, nil, func() error { return nil }), errors.New(message))
	}
	return c.confirm(response, nil, "%s is drained.", host)
}
