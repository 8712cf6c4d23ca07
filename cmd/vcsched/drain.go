package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newDrainCommand() *cobra.Command {
	var ignoreBudget, partial, noWait, dryRun bool
	cmd := oneHostCommand("drain", "Move every VM off a host", func(c *call, host string) error {
		if dryRun {
			plan, err := c.GetDrainPlan(c.ctx, &pb.GetDrainPlanRequest{Host: host, IgnoreBudget: ignoreBudget})
			return c.show(plan, err, func() error { return listing.DrainPlan(c.out, host, plan) })
		}
		response, err := c.SetHostState(c.ctx, &pb.SetHostStateRequest{Host: host, State: pb.HostState_HOST_STATE_DRAINING, IgnoreBudget: ignoreBudget, Partial: partial})
		if err != nil {
			return err
		}
		// The drain has begun, whether or not its end can be told.
		shown, _ := c.GetHost(c.ctx, &pb.GetHostRequest{Host: host})
		ends := listing.DrainEnd(shown.GetHost().GetDrain())
		if noWait {
			return c.confirm(response, nil, "%s is draining%s; 'vcsched host show' follows it.", host, ends)
		} else if ends != "" {
			listing.Linef(c.cmd.ErrOrStderr(), "%s is draining%s.", host, ends)
		}
		return awaitDrain(c, host)
	})
	cmd.Long = `Move every VM off a host, in any mode, and show the progress. Other VMs move too, if
that makes room.

The drain is played through first, and refused if some VM could not leave, unless --partial
is given. It has the first claim on the budget, and keeps within it unless --ignore-budget is given.

The command fails once no VM that is left can leave now, and names them. The host stays
draining until it is uncordoned, so they leave as soon as they can.`
	cmd.Flags().BoolVar(&ignoreBudget, "ignore-budget", false, "move the VMs even past the budget")
	cmd.Flags().BoolVar(&partial, "partial", false, "move the VMs that can leave, even if others cannot")
	cmd.Flags().BoolVar(&noWait, "no-wait", false, "return at once")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show the moves, the bytes, the time and the lowest yield, and do nothing")
	cmd.Example += "\n  vcsched host drain h1 --dry-run"
	return cmd
}

// stuckPatience outlasts a VM's rest after one failed move.
const stuckPatience = 20 * time.Second

// awaitMoves follows a drain or a return until it has ended, or only VMs that cannot move are left.
func awaitMoves(c *call, host, doing string, of func(*pb.Host) *pb.Drain) (response *pb.GetHostResponse, err error) {
	progress := terminal.Progress(c.cmd.ErrOrStderr(), doing)
	moved, total := time.Now(), 0
	err = c.poll(func() (done bool, err error) {
		if response, err = c.GetHost(c.ctx, &pb.GetHostRequest{Host: host}); err != nil {
			return false, err
		}
		moves := of(response.Host)
		total = max(total, int(moves.GetTotal()))
		if total > 0 {
			progress(total-int(moves.GetLeft()), total)
		}
		if moves == nil || response.Host.Stale {
			return true, nil
		}
		if moves.Moving > 0 || len(moves.Stuck) < int(moves.Left) {
			moved = time.Now()
			return false, nil
		}
		return !slices.ContainsFunc(moves.Stuck, (*pb.Stuck).GetPassing) || time.Since(moved) > stuckPatience, nil
	})
	return response, err
}

// failWith prints a response if it is wanted as JSON, and returns an error with a line for each VM.
func (c *call) failWith(response proto.Message, heading string, stuck []*pb.Stuck, more ...string) error {
	for _, vm := range stuck {
		more = append(more, vm.Vm+": "+vm.Reason)
	}
	message := terminal.Safe(heading)
	for _, line := range more {
		message += "\n  " + terminal.Safe(line)
	}
	return errors.Join(c.show(response, nil, func() error { return nil }), errors.New(message))
}

func awaitDrain(c *call, host string) error {
	response, err := awaitMoves(c, host, "draining "+host, (*pb.Host).GetDrain)
	switch drain := response.GetHost().GetDrain(); {
	case err != nil:
		return err
	case drain == nil || response.Host.Stale:
		return fmt.Errorf("%s is silent or no longer draining; see 'vcsched host show'", terminal.Safe(host))
	case len(drain.Stuck) > 0:
		return c.failWith(response, fmt.Sprintf("%s is still draining%s, but %s cannot leave now:", host, listing.DrainEnd(drain), units.Count(len(drain.Stuck), "VM")), drain.Stuck)
	}
	return c.confirm(response, nil, "%s is drained.", host)
}

func newUncordonCommand() *cobra.Command {
	request := &pb.SetHostStateRequest{State: pb.HostState_HOST_STATE_UP}
	var noWait bool
	cmd := oneHostCommand("uncordon", "Let a cordoned or drained host take VMs again", func(c *call, host string) error {
		if !request.ReturnVms && (noWait || request.IgnoreBudget) {
			return usageErrorf("--ignore-budget and --no-wait go with --return")
		}
		request.Host = host
		response, err := c.SetHostState(c.ctx, request)
		if err != nil || noWait || !request.ReturnVms {
			return c.confirm(response, err, "%s takes VMs again.", host)
		}
		return awaitReturn(c, host)
	})
	cmd.Example += "\n  vcsched host uncordon h1 --return"
	cmd.Flags().BoolVar(&request.ReturnVms, "return", false, "bring home the VMs that it had when its last drain began, in any mode")
	cmd.Flags().BoolVar(&request.IgnoreBudget, "ignore-budget", false, "with --return: move them even past the budget")
	cmd.Flags().BoolVar(&noWait, "no-wait", false, "with --return: do not wait for them")
	return cmd
}

func awaitReturn(c *call, host string) error {
	response, err := awaitMoves(c, host, "returning to "+host, (*pb.Host).GetHomecoming)
	switch h := response.GetHost(); {
	case err != nil:
		return err
	case h.Stale || h.State != pb.HostState_HOST_STATE_UP:
		return fmt.Errorf("%s is silent or no longer up; see 'vcsched host show'", terminal.Safe(host))
	case len(h.Homecoming.GetStuck())+len(h.Stayed) > 0:
		return c.failWith(response, host+" takes VMs again, but not all of its own can return now:", h.Homecoming.GetStuck(), h.Stayed...)
	}
	return c.confirm(response, nil, "%s takes VMs again, and its own are home.", host)
}
