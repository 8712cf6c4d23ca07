package main

import (
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newVMCommand() *cobra.Command {
	return groupCommand("vm", "Create, stop, move and tune VMs",
		newVMListCommand(),
		oneVMCommand("show", "Show a VM", func(c *call, vm string) error {
			response, err := c.GetVM(c.ctx, &pb.GetVMRequest{Vm: vm})
			return c.show(response.GetVm(), err, func() error { return listing.VM(c.out, response.Vm) })
		}),
		newVMCreateCommand(), newVMStartCommand(), newVMStopCommand(), newVMRebootCommand(), newVMDeleteCommand(),
		newVMSizesCommand(),
		newMigrateCommand(),
		newPinCommand(),
		markVMCommand("unpin", "Let a pinned VM move again", "%s may move again.", &pb.UpdateVMRequest{Pinned: new(false)}),
		markVMCommand("ignore", "Neither cap nor move a VM; its load still counts", "%s is left alone.", &pb.UpdateVMRequest{Ignored: new(true)}),
		markVMCommand("unignore", "Manage an ignored VM again", "%s is managed again.", &pb.UpdateVMRequest{Ignored: new(false)}),
		markVMCommand("forget", "Take a lost VM for stopped, which ends its alert and any wait for a restart", "%s is taken for stopped.", &pb.UpdateVMRequest{Forget: true}),
		newVMSetCommand(),
	)
}

func oneVMCommand(verb, short string, work func(c *call, vm string) error) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " VM", Short: short, Example: "  vcsched vm " + verb + " web", Args: cobra.ExactArgs(1)}
	return apiCommand(cmd, func(c *call) error { return work(c, c.args[0]) }, vmNames, noNames)
}

// markVMCommand makes one change to each VM that is named. It stops at the first that is refused.
func markVMCommand(verb, short, done string, request *pb.UpdateVMRequest) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " VM...", Short: short, Example: "  vcsched vm " + verb + " web", Args: cobra.MinimumNArgs(1)}
	return apiCommand(cmd, func(c *call) error {
		format := done
		if request.ExceptDrain {
			format = "%s stays on its host, unless that is drained."
		}
		for _, request.Vm = range c.args {
			response, err := c.UpdateVM(c.ctx, request)
			if err := c.confirm(response.GetVm(), err, format, request.Vm); err != nil {
				return err
			}
		}
		return nil
	}, vmNames)
}

func newPinCommand() *cobra.Command {
	request := &pb.UpdateVMRequest{Pinned: new(true)}
	cmd := markVMCommand("pin", "Keep VMs on their hosts", "%s stays on its host.", request)
	cmd.Flags().BoolVar(&request.ExceptDrain, "except-drain", false, "let a drain of its host move it, and a return bring it home")
	return cmd
}

func newVMListCommand() *cobra.Command {
	request := &pb.ListVMsRequest{}
	cmd := &cobra.Command{Use: "list", Short: "List the VMs", Example: "  vcsched vm list\n  vcsched vm list --by-yield --limit 10", Args: cobra.NoArgs}
	cmd.Flags().StringVar(&request.Host, "host", "", "only the VMs of this host")
	cmd.Flags().StringVar(&request.Job, "job", "", "only the tasks of this job")
	cmd.Flags().StringVar(&request.Search, "search", "", "only names that contain this; from 8 characters on, also UUIDs that begin with it")
	cmd.Flags().BoolVar(&request.ByYield, "by-yield", false, "lowest yield first")
	cmd.Flags().Uint32Var(&request.Limit, "limit", 0, "at most this many; 0 is all")
	return apiCommand(cmd, func(c *call) error {
		response, err := c.ListVMs(c.ctx, request)
		return c.show(response, err, func() error { return listing.VMs(c.out, response.Vms) })
	})
}

func newVMSizesCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "sizes", Short: "Compare the memory that VMs have with what they use, and advise on their sizes", Example: "  vcsched vm sizes", Args: cobra.NoArgs}
	return apiCommand(cmd, func(c *call) error {
		response, err := c.ListVMs(c.ctx, &pb.ListVMsRequest{})
		return c.show(response, err, func() error { return listing.Sizes(c.out, response.Vms) })
	})
}

func newVMSetCommand() *cobra.Command {
	var need, priority, guarantee float64
	var restart, autostart, expendable bool
	var order uint32
	var config, class, memoryMin, tags, prefer, maintenance string
	var lift, restore []string
	cmd := oneVMCommand("set", "State a VM's class, need, priority, guarantee or least memory, or have it restarted after a fence", func(c *call, vm string) error {
		request := &pb.UpdateVMRequest{
			StatedNeed: ifGiven(c, "need", &need), Priority: ifGiven(c, "priority", &priority),
			Guarantee: ifGiven(c, "guarantee", &guarantee), Restart: ifGiven(c, "restart", &restart),
			Autostart: ifGiven(c, "autostart", &autostart), LiftTies: lift, RestoreTies: restore,
			Tags: ifGiven(c, "tags", &tags), Prefer: ifGiven(c, "prefer", &prefer),
			RestartOrder: ifGiven(c, "restart-order", &order), Expendable: ifGiven(c, "expendable", &expendable),
		}
		if c.cmd.Flags().Changed("maintenance") {
			request.Text = map[string]string{"maintenance": maintenance}
		}
		if strings.EqualFold(class, "default") {
			request.Class = pb.Class_CLASS_UNSPECIFIED.Enum()
		} else if class != "" {
			number, err := enum.Parse(pb.Class(0).Descriptor(), class)
			if err != nil {
				return usageErrorf("--class cannot be %q: %w", class, err)
			}
			request.Class = pb.Class(number).Enum()
		}
		if c.cmd.Flags().Changed("memory-min") {
			size, err := units.ParseSize(memoryMin)
			if err != nil {
				return usageErrorf("--memory-min: %w", err)
			}
			request.MemoryMin = &size
		}
		if config != "" {
			text, err := c.readGuestConfig(config)
			if err != nil {
				return err
			}
			request.Config = &text
		}
		if proto.Size(request) == 0 {
			return usageErrorf("give at least one of --class, --need, --priority, --guarantee, --memory-min, --restart, --autostart, --config, --lift-tie and --restore-tie, or another of the flags that --help lists")
		}
		request.Vm = vm
		response, err := c.UpdateVM(c.ctx, request)
		return c.show(response.GetVm(), err, func() error { return listing.VM(c.out, response.Vm) })
	})
	cmd.Example = "  vcsched vm set web --class service\n  vcsched vm set db --priority 2 --guarantee 1.5\n  vcsched vm set db --restart --config /etc/xen/db.cfg\n  vcsched vm set db --need 0\n  vcsched vm set web --memory-min 2GiB"
	cmd.Flags().StringVar(&class, "class", "", "auto: satisfied if plain Xen would satisfy it; service: served first; batch: at equal yield; default: auto, or batch in a job")
	_ = cmd.RegisterFlagCompletionFunc("class", cobra.FixedCompletions([]string{"auto", "service", "batch", "default"}, cobra.ShellCompDirectiveNoFileComp))
	addShareFlags(cmd, &need, &priority, &guarantee, &restart)
	cmd.Flags().BoolVar(&autostart, "autostart", false, "start it at boot in the place of xendomains, so that it can move; false hands it back")
	cmd.Flags().StringVar(&memoryMin, "memory-min", "", "let vcsched shrink it to no less than `SIZE`, for a move or to make room; 0 forbids that")
	cmd.Flags().StringVar(&config, "config", "", "the xl.cfg that restarts it")
	cmd.Flags().StringVar(&tags, "tags", "", "its `TAGS`, with commas between them, for the policy to match; empty for none")
	cmd.Flags().StringVar(&prefer, "prefer", "", "the `HOSTS` that it should be on if it can, with commas between them; empty for any")
	cmd.Flags().Uint32Var(&order, "restart-order", 0, "restart it after the VMs with lower numbers; 0 comes last")
	cmd.Flags().BoolVar(&expendable, "expendable", false, "have N+1 keep no room for it")
	cmd.Flags().StringVar(&maintenance, "maintenance", "", "migrate, or stop: a drain of its host shuts it down, and it is started when the host is open again")
	cmd.Flags().StringArrayVar(&lift, "lift-tie", nil, "let it move and restart elsewhere despite the tie `NAME`, which vm show lists; may be repeated")
	cmd.Flags().StringArrayVar(&restore, "restore-tie", nil, "have the lifted tie `NAME` hold it again; may be repeated")
	return cmd
}

// addShareFlags adds the flags that a VM and a job's tasks have in common.
func addShareFlags(cmd *cobra.Command, need, priority, guarantee *float64, restart *bool) {
	cmd.Flags().Float64Var(need, "need", 0, "the cores that a VM would use alone; 0 has the agent measure it")
	cmd.Flags().Float64Var(priority, "priority", 1, "at 2, a VM gets twice the yield of an ordinary one beside it; 0 is the same as 1")
	cmd.Flags().Float64Var(guarantee, "guarantee", 0, "the cores that a VM gets before any are shared")
	cmd.Flags().BoolVar(restart, "restart", false, "restart a VM elsewhere once its host is fenced")
}
