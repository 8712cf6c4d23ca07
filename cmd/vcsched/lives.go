package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file has the commands that begin and end a VM's life.

func addNoWaitFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("no-wait", false, "return once the work has begun")
}

// awaitVM keeps a VM up to date until it is as wanted, or nothing is under way for it any longer.
func awaitVM(c *call, vm **pb.VM, wanted func(*pb.VM) bool) error {
	return c.poll(func() (bool, error) {
		response, err := c.GetVM(c.ctx, &pb.GetVMRequest{Vm: (*vm).Uuid})
		*vm = cmp.Or(response.GetVm(), *vm)
		is := *vm
		return is.Stage == pb.Stage_STAGE_LOST || is.Stage == pb.Stage_STAGE_UNSPECIFIED && (is.Stopped || wanted(is)), err
	})
}

func shown(vm *pb.VM) bool { return vm.Report != nil }

// awaitStart waits until a VM runs, and prints the response that holds it.
func awaitStart(c *call, response proto.Message, vm **pb.VM) error {
	if err := awaitVM(c, vm, shown); err != nil {
		return err
	}
	if is := *vm; !shown(is) {
		why := fmt.Sprintf("%s did not start: %s", is.Name, cmp.Or(is.StartError, "'vcsched events' says what became of it"))
		return errors.Join(c.show(response, nil, func() error { return nil }), errors.New(terminal.Safe(why)))
	}
	return c.confirm(response, nil, "%s runs on %s.", (*vm).Name, (*vm).Host)
}

// startFlags are those that create and start share.
type startFlags struct{ dryRun, noWait *bool }

func addStartFlags(cmd *cobra.Command, host *string, dryRun *bool) startFlags {
	cmd.Flags().StringVar(host, "host", "", "start it on this `HOST` or not at all, and not on the best")
	cmd.Flags().BoolVar(dryRun, "dry-run", false, "say where it would start and why, and do nothing")
	return startFlags{dryRun, addNoWaitFlag(cmd)}
}

func (f startFlags) follow(c *call, response proto.Message, vm **pb.VM, why string) error {
	switch is := *vm; {
	case why == "":
		return c.confirm(response, nil, "%s is on %s already.", is.Name, is.Host)
	case *f.dryRun:
		return c.confirm(response, nil, "%s would start on %s: %s.", is.Name, is.Host, why)
	case *f.noWait:
		return c.confirm(response, nil, "Starting %s on %s: %s.", is.Name, is.Host, why)
	case !c.json:
		listing.Linef(c.out, "Starting %s on %s: %s.", is.Name, is.Host, why)
	}
	return awaitStart(c, response, vm)
}

func newVMCreateCommand() *cobra.Command {
	request := &pb.CreateVMRequest{}
	cmd := &cobra.Command{
		Use:   "create -f CONFIG",
		Short: "Start a new VM on the best host, and say why there",
		Long: `Start a new VM on the best host, within the policy, the rules and N+1, and say why there.

vcsched keeps the config, so it can stop and start the VM later. It makes no disk: those that
the config names must exist. If only one host has them, give that with --host.`,
		Example: "  vcsched vm create -f web-3.cfg\n  vcsched vm create -f db.xml --tags prod --dry-run",
		Args:    cobra.NoArgs,
	}
	path := cmd.Flags().StringP("file", "f", "", "the `CONFIG`: an xl.cfg or libvirt's domain XML, or - for standard input")
	cmd.Flags().StringVar(&request.Name, "name", "", "its `NAME`, in the place of the config's")
	cmd.Flags().StringSliceVar(&request.Tags, "tags", nil, "its `TAGS`, with commas between them, for the policy to match")
	flags := addStartFlags(cmd, &request.Host, &request.DryRun)
	_ = cmd.MarkFlagRequired("file")
	return apiCommand(cmd, func(c *call) (err error) {
		if request.Config, err = c.readGuestConfig(*path); err != nil {
			return err
		}
		response, err := c.CreateVM(c.ctx, request)
		if err != nil {
			return err
		}
		return flags.follow(c, response, &response.Vm, response.Reason)
	})
}

func newVMStartCommand() *cobra.Command {
	request := &pb.StartVMRequest{}
	var flags startFlags
	cmd := oneVMCommand("start", "Start a stopped or lost VM on the best host, and say why there", func(c *call, vm string) error {
		request.Vm = vm
		response, err := c.StartVM(c.ctx, request)
		if err != nil {
			return err
		}
		return flags.follow(c, response, &response.Vm, response.Reason)
	})
	flags = addStartFlags(cmd, &request.Host, &request.DryRun)
	return cmd
}

const forceUsage = "destroy it at once, and lose what it has not written"

func newVMStopCommand() *cobra.Command {
	request := &pb.StopVMRequest{}
	var noWait *bool
	cmd := oneVMCommand("stop", "Shut a VM down; it stays listed, and is not restarted", func(c *call, vm string) error {
		request.Vm = vm
		response, err := c.StopVM(c.ctx, request)
		if err != nil || *noWait {
			return c.confirm(response, err, "%s is being stopped.", vm)
		}
		if err = awaitVM(c, &response.Vm, shown); err == nil && !response.Vm.Stopped {
			err = fmt.Errorf("%s has not stopped; 'vcsched events' says why", terminal.Safe(vm))
		}
		return c.confirm(response, err, "%s is stopped.", vm)
	})
	cmd.Long = `Ask a VM to shut down, and wait for it. It stays listed, and is not restarted.

A VM with a writable disk is awaited for as long as it takes, with an alert after a minute.
Any other is destroyed after a minute.`
	cmd.Flags().BoolVar(&request.Force, "force", false, forceUsage)
	noWait = addNoWaitFlag(cmd)
	return cmd
}

func newVMRebootCommand() *cobra.Command {
	request := &pb.RebootVMRequest{}
	var noWait *bool
	cmd := oneVMCommand("reboot", "Shut a VM down, and start it again from its config", func(c *call, vm string) error {
		request.Vm = vm
		response, err := c.RebootVM(c.ctx, request)
		if err != nil || *noWait {
			return c.confirm(response, err, "%s is being rebooted.", vm)
		}
		return awaitStart(c, response, &response.Vm)
	})
	cmd.Long = `Shut a VM down, and start it again from the config that vcsched has, so that a new config takes effect.
It comes back on the same host, unless that takes no more VMs. It is refused if the VM could not be started again.`
	cmd.Flags().BoolVar(&request.Force, "force", false, forceUsage)
	noWait = addNoWaitFlag(cmd)
	return cmd
}

func newVMDeleteCommand() *cobra.Command {
	var yes bool
	cmd := oneVMCommand("delete", "Forget a stopped or lost VM, with its config; no disk is touched", func(c *call, vm string) error {
		if !yes {
			if err := c.ask(fmt.Sprintf("Forget %s, with its config and its settings?", vm)); err != nil {
				return err
			}
		}
		response, err := c.DeleteVM(c.ctx, &pb.DeleteVMRequest{Vm: vm})
		return c.confirm(response, err, "%s is deleted. Its disks are as they were.", vm)
	})
	addYesFlag(cmd, &yes)
	return cmd
}
