package main

import (
	"cmp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newHostCommand() *cobra.Command {
	return groupCommand("host", "List, describe, drain, service and remove hosts",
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
		newUncordonCommand(),
		newCycleCommand(),
		newHostSetCommand(),
		newPowerCommand(),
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

func newHostSetCommand() *cobra.Command {
	var zone, reserve, tags string
	var standby bool
	var speed float64
	cmd := oneHostCommand("set", "Put a host in a zone, give its speed, keep some of its memory free, or let it go to standby", func(c *call, host string) error {
		request := &pb.UpdateHostRequest{Host: host, Zone: ifGiven(c, "zone", &zone), Standby: ifGiven(c, "standby", &standby), Tags: ifGiven(c, "tags", &tags)}
		request.Speed = ifGiven(c, "speed", &speed)
		if c.cmd.Flags().Changed("reserve-memory") {
			bytes, err := units.ParseSize(reserve)
			if err != nil {
				return usageErrorf("--reserve-memory: %v", err)
			}
			request.ReservedMemory = &bytes
		} else if request.Zone == nil && request.Standby == nil && request.Tags == nil && request.Speed == nil {
			return usageErrorf("give --zone, --speed, --reserve-memory, --tags or --standby")
		}
		response, err := c.UpdateHost(c.ctx, request)
		return c.show(response.GetHost(), err, func() error { return listing.Host(c.out, response.Host, nil) })
	})
	cmd.Example = "  vcsched host set h1 --zone rack1\n  vcsched host set h1 --reserve-memory 8GiB\n  vcsched host set h1 --standby"
	cmd.Flags().StringVar(&zone, "zone", "", "the `NAME` of its failure domain, for 'rule apart --zones' and N+1; empty for none")
	cmd.Flags().Float64Var(&speed, "speed", 1, "the work that one of its cores does, as a `FACTOR` of a usual host's; 'host show' suggests one")
	cmd.Flags().StringVar(&reserve, "reserve-memory", "", "a `SIZE` of memory that no move, job or restart may take; 0 for none")
	cmd.Flags().StringVar(&tags, "tags", "", "its `TAGS`, with commas between them, for the policy to match; empty for none")
	cmd.Flags().BoolVar(&standby, "standby", false, "with power=on, switch it off when it is spare; --standby=false takes that back")
	return cmd
}
