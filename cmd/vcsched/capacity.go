package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/decide/capacity"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newCapacityCommand() *cobra.Command {
	var memory string
	var spareHosts uint32
	request := &pb.GetCapacityRequest{}
	cmd := apiCommand(&cobra.Command{
		Use:   "capacity [FILE]",
		Short: "Say how many more VMs of a size fit, and what runs out first",
		Long: `Capacity counts the VMs that would be admitted, within the rules and N+1 and
with no VM moved. It also counts with one host more and one fewer.

It asks the live cluster, or reads a problem file (- is standard input).`,
		Example: "  vcsched capacity --memory 8GiB --cpu 2\n  vcsched capacity --like db1 --spare-hosts 2\n  vcsched capacity cluster.yaml --memory 4GiB",
		Args:    cobra.MaximumNArgs(1),
	}, func(c *call) error {
		response, err := c.GetCapacity(c.ctx, request)
		return c.showCapacity(response, err)
	})
	askCluster := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		c := &call{ctx: cmd.Context(), cmd: cmd, out: cmd.OutOrStdout(), json: cmd.Flag("output").Value.String() == string(outputJSON)}
		if cmd.Flags().Changed("memory") {
			if request.Memory, err = units.ParseSize(memory); err != nil {
				return usageErrorf("--memory: %v", err)
			}
		} else if request.Like == "" {
			return usageErrorf("give --memory or --like")
		}
		request.SpareHosts = ifGiven(c, "spare-hosts", &spareHosts)
		if err := capacity.Check(request); err != nil {
			return usageErrorf("%w", err)
		}
		if len(args) == 0 {
			return askCluster(cmd, args)
		}
		return c.showCapacity(capacityOfFile(cmd, args[0], request))
	}
	flags := cmd.Flags()
	flags.StringVar(&memory, "memory", "", "the `SIZE` of each VM")
	flags.Float64Var(&request.Cpu, "cpu", 0, "the need of each, in `CORES`; by default its vCPUs")
	flags.Uint32Var(&request.Vcpus, "vcpus", 0, "the `NUMBER` of vCPUs of each; by default as many as the need takes")
	flags.StringVar(&request.Like, "like", "", "a `VM` whose size and rules they have")
	flags.Uint32Var(&spareHosts, "spare-hosts", 0, "keep room for `K` failed hosts, whatever the cluster or the file says")
	return cmd
}

func capacityOfFile(cmd *cobra.Command, path string, request *pb.GetCapacityRequest) (*pb.GetCapacityResponse, error) {
	problem, err := readProblem(cmd, path)
	if err != nil {
		return nil, err
	}
	question, err := capacity.Ask(problem, request)
	if err != nil {
		return nil, err
	}
	response, err := question.Answer(cmd.Context())
	if err != nil && cmd.Context().Err() == nil {
		return nil, errors.New(terminal.Safe(err.Error()))
	}
	return response, err
}

func (c *call) showCapacity(response *pb.GetCapacityResponse, err error) error {
	return c.show(response, err, func() error { return listing.Capacity(c.out, response) })
}
