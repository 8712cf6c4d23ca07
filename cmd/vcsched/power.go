package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newPowerCommand() *cobra.Command {
	var noWait bool
	cmd := &cobra.Command{
		Use:   "power HOST on|off|status",
		Short: "Wake a host, drain it and switch it off, or ask its BMC",
		Long: `Power works a host's BMC, which the controllers' bmc_dir describes.

  off     drains the host, shuts it down, and keeps it in standby until 'on'
  on      wakes it, or keeps it on, or switches a fenced or silent host on
  status  asks the BMC

One 'off' and 'on' show that waking works. Until then vcsched does not switch the
host off by itself. See docs/power.md.`,
		Example: "  vcsched host power h1 status\n  vcsched host power h1 off\n  vcsched host power h1 on --no-wait",
		Args:    cobra.ExactArgs(2),
	}
	cmd.Flags().BoolVar(&noWait, "no-wait", false, "return at once, and leave the rest to the cluster")
	return apiCommand(cmd, func(c *call) error {
		host, action := c.args[0], strings.ToLower(c.args[1])
		if action == "status" {
			return showPower(c, host)
		} else if action != "on" && action != "off" {
			return usageErrorf("%.40q is not on, off or status", c.args[1])
		}
		response, err := c.SetPower(c.ctx, &pb.SetPowerRequest{Host: host, On: new(action == "on")})
		if err != nil || noWait {
			return c.confirm(response, err, "%s is to be switched %s; 'vcsched host show %[1]s' follows it.", host, action)
		}
		return awaitPower(c, host, action == "on")
	}, hostNames, func(*call) []string { return []string{"on", "off", "status"} }, noNames)
}

func showPower(c *call, host string) error {
	response, err := c.CheckPower(c.ctx, &pb.CheckPowerRequest{Host: host})
	if err != nil {
		return err
	}
	if len(response.Readings) != 1 || host == "" {
		return usageErrorf("name one host")
	}
	reading, word := response.Readings[0], "off"
	if reading.Error != "" {
		return fmt.Errorf("the BMC of %s gives no answer: %s", host, terminal.Safe(reading.Error))
	} else if reading.On {
		word = "on"
	}
	return c.confirm(reading, nil, "%s is %s.", host, word)
}

func awaitPower(c *call, host string, on bool) error {
	var h *pb.Host
	var told pb.PowerStep
	err := c.poll(func() (bool, error) {
		response, err := c.GetHost(c.ctx, &pb.GetHostRequest{Host: host})
		if err != nil {
			return false, err
		}
		h = response.Host
		step := h.Standby.GetStep()
		if step == pb.PowerStep_POWER_STEP_OFF || step == pb.PowerStep_POWER_STEP_UNSPECIFIED {
			return true, nil
		}
		if step != told && !c.json {
			listing.Linef(c.out, "%s is %s.", host, listing.Word(step))
		}
		told = step
		return !on && h.Standby.Failure != "", nil
	})
	inStandby := h.GetState() == pb.HostState_HOST_STATE_STANDBY
	switch {
	case err != nil:
		return err
	case inStandby == on || on && h.Standby.GetFailure() != "":
		return fmt.Errorf("%s: %s", host, terminal.Safe(cmp.Or(h.Standby.GetFailure(), h.Standby.GetReason(), "it is "+listing.Word(h.State))))
	case !on:
		return c.confirm(h, nil, "%s is in standby until 'vcsched host power %[1]s on'.", host)
	}
	return c.confirm(h, nil, "%s is on.", host)
}
