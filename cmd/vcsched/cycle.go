package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/cli/listing"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newCycleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cycle [HOST...]",
		Short: "Drain each host in turn, have it serviced, and bring its VMs home",
		Long: `Drain each host in turn, have it serviced, wait for it to be back, and bring its VMs home.

If the controllers have a maintenance_command, the leader runs it for each drained host,
and waits for the host to reboot, unless you give --no-reboot or later --continue.
Otherwise the cycle waits for you: service the host, then run this with --continue.

The cycle is played through first, and refused if a host could not be emptied or get its VMs
back. It keeps the rules and the controllers' quorum, and ends at the first failure. It is
in the log, so it outlives this command and the leader. With no host, this follows the
cycle that is running, or shows the last one.`,
		Example: "  vcsched host cycle h1 h2 h3 --dry-run\n  vcsched host cycle h1 h2 h3\n  vcsched host cycle --continue\n  vcsched host cycle --stop",
	}
	options, flags := &pb.CycleOptions{}, cmd.Flags()
	flags.BoolVar(&options.Manual, "manual", false, "wait for you, even if there is a maintenance command")
	flags.BoolVar(&options.NoReboot, "no-reboot", false, "say that the maintenance command reboots no host, so that no new boot is awaited")
	flags.BoolVar(&options.IgnoreBudget, "ignore-budget", false, "move the VMs even past the budget")
	flags.BoolVar(&options.IgnoreQuorum, "ignore-quorum", false, "service a controller's host even if the other controllers are no quorum")
	timeout := flags.Duration("timeout", 30*time.Minute, "the longest wait for a host to be back, or for a quorum without it")
	proceed := flags.Bool("continue", false, "say that the drained host has been serviced, and that no reboot is still due")
	stop := flags.Bool("stop", false, "end the cycle, and leave each host as it is")
	noWait := flags.Bool("no-wait", false, "show how far it has come, and return")
	dryRun := flags.Bool("dry-run", false, "show the moves, the bytes, the time and the lowest yield, and do nothing")
	cmd.MarkFlagsMutuallyExclusive("continue", "stop")
	return apiCommand(cmd, func(c *call) (err error) {
		var response interface{ GetCycle() *pb.Cycle }
		options.Timeout = durationpb.New(*timeout)
		switch {
		case len(c.args) > 0 && (*proceed || *stop):
			return usageErrorf("--continue and --stop take no host")
		case len(c.args) > 0 && *dryRun:
			plan, err := c.GetCyclePlan(c.ctx, &pb.GetCyclePlanRequest{Hosts: c.args, Options: options})
			return c.show(plan, err, func() error { return listing.CyclePlan(c.out, plan) })
		case len(c.args) > 0:
			response, err = c.StartCycle(c.ctx, &pb.StartCycleRequest{Hosts: c.args, Options: options})
		case slices.ContainsFunc([]string{"manual", "no-reboot", "ignore-budget", "ignore-quorum", "timeout", "dry-run"}, flags.Changed):
			return usageErrorf("name the hosts; a cycle's options are set as it starts")
		case *proceed:
			response, err = c.ContinueCycle(c.ctx, &pb.ContinueCycleRequest{})
		case *stop:
			response, err = c.StopCycle(c.ctx, &pb.StopCycleRequest{})
		default:
			response, err = c.GetCycle(c.ctx, &pb.GetCycleRequest{})
		}
		switch cycle := response.GetCycle(); {
		case err != nil:
			return err
		case cycle == nil:
			return errors.New("there has been no cycle; name the hosts to start one")
		case *noWait || *stop:
			return c.show(cycle, nil, func() error { return listing.Cycle(c.out, cycle) })
		default:
			return followCycle(c, cycle)
		}
	}, hostNames)
}

// followCycle prints each step until the cycle ends, and fails if the cycle does.
func followCycle(c *call, cycle *pb.Cycle) error {
	told := map[string]string{}
	err := c.poll(func() (bool, error) {
		response, err := c.GetCycle(c.ctx, &pb.GetCycleRequest{})
		if err != nil {
			return false, err
		} else if response.Cycle.GetId() != cycle.Id {
			return true, errors.New("another cycle has begun; 'vcsched host cycle' follows it")
		}
		cycle = response.Cycle
		for _, host := range cycle.Hosts {
			// A detail may count down, so it is told once in each step.
			news := fmt.Sprint(host.Step, host.Detail != "")
			if !c.json && told[host.Host] != news && (host.Step != pb.Step_STEP_WAITING || host.Detail != "") {
				listing.Linef(c.out, "%s", listing.Turn(host))
			}
			told[host.Host] = news
		}
		return cycle.Ended, nil
	})
	if err != nil {
		return err
	}
	for _, host := range cycle.Hosts {
		if host.Step == pb.Step_STEP_FAILED {
			return c.failWith(cycle, fmt.Sprintf("the cycle ended at %s: %s", host.Host, host.Detail), nil)
		}
	}
	return c.confirm(cycle, nil, "The cycle is done.")
}
