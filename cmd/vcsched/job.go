package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/cli/terminal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newJobCommand() *cobra.Command {
	return groupCommand("job", "Run virtual clusters: groups of VMs that get one yield",
		newSubmitCommand(),
		apiCommand(&cobra.Command{Use: "list", Short: "List the queue, then the other jobs", Example: "  vcsched job list", Args: cobra.NoArgs}, func(c *call) error {
			response, err := c.ListJobs(c.ctx, &pb.ListJobsRequest{})
			return c.show(response, err, func() error { return listing.Jobs(c.out, response.Jobs) })
		}),
		apiCommand(&cobra.Command{Use: "show JOB", Short: "Show a job and its tasks", Example: "  vcsched job show mpi", Args: cobra.ExactArgs(1)}, func(c *call) error {
			response, err := c.GetJob(c.ctx, &pb.GetJobRequest{Name: c.args[0]})
			return c.showJob(response.GetDetail(), err)
		}, jobNames, noNames),
		apiCommand(&cobra.Command{Use: "group JOB VM...", Short: "Make a job of running VMs", Example: "  vcsched job group mpi node1 node2", Args: cobra.MinimumNArgs(2)}, func(c *call) error {
			response, err := c.GroupJob(c.ctx, &pb.GroupJobRequest{Name: c.args[0], Vms: c.args[1:]})
			return c.showJob(response.GetDetail(), err)
		}, noNames, vmNames),
		apiCommand(&cobra.Command{Use: "ungroup JOB", Short: "End a job, and leave its VMs running", Example: "  vcsched job ungroup mpi", Args: cobra.ExactArgs(1)}, func(c *call) error {
			response, err := c.StopJob(c.ctx, &pb.StopJobRequest{Name: c.args[0], KeepVms: true})
			if state := response.GetDetail().GetJob().GetState(); state == pb.JobState_JOB_STATE_STOPPING {
				return fmt.Errorf("job %s is stopping already, so its VMs cannot be kept", c.args[0])
			}
			return c.confirm(response.GetDetail(), err, "Job %s has ended, and no VM was stopped.", c.args[0])
		}, jobNames, noNames),
		newScaleJobCommand(),
		newStopJobCommand(),
	)
}

func (c *call) showJob(detail *pb.JobDetail, err error) error {
	return c.show(detail, err, func() error { return listing.Job(c.out, detail) })
}

// awaitJob waits until a job has left some states.
func awaitJob(c *call, detail *pb.JobDetail, passing ...pb.JobState) (*pb.JobDetail, error) {
	err := c.poll(func() (bool, error) {
		response, err := c.GetJob(c.ctx, &pb.GetJobRequest{Name: detail.Job.Name})
		detail = cmp.Or(response.GetDetail(), detail)
		return !slices.Contains(passing, detail.Job.State), err
	})
	return detail, err
}

// submitTries covers a change of leader. The request's id makes a repeat harmless.
const submitTries = 3

func newSubmitCommand() *cobra.Command {
	request := &pb.SubmitJobRequest{}
	cmd := &cobra.Command{
		Use:   "submit JOB (--config FILE | --template NAME)",
		Short: "Start a job whole, or queue it, or say why it is rejected",
		Long: `Start a job whole, or queue it, or say why it is rejected.

Each task is named JOB-N, and gets its own UUID and MACs. In the config, {job}, {task}
and {name} stand for the job, N and the task's name, so that each task can have its own disk.`,
		Example: "  vcsched job submit mpi --config node.cfg --tasks 4 --need 1\n  vcsched job submit ci --template small --dry-run",
		Args:    cobra.ExactArgs(1),
	}
	flags := cmd.Flags()
	config := flags.String("config", "", "an xl.cfg for the tasks, or - for standard input; for administrators")
	wait := flags.Bool("wait", false, "return when the job runs or has failed")
	flags.StringVar(&request.Template, "template", "", "a template for the tasks")
	flags.Uint32VarP(&request.Tasks, "tasks", "n", 1, "the number of VMs")
	flags.BoolVar(&request.NoQueue, "no-queue", false, "reject the job if it cannot start now")
	flags.BoolVar(&request.DryRun, "dry-run", false, "say what would happen, and do nothing")
	flags.StringVar(&request.RequestId, "request-id", "", "makes a repeat of this command return the same job (default: a new one)")
	addShareFlags(cmd, &request.Need, &request.Priority, &request.Guarantee, &request.Restart)
	cmd.MarkFlagsOneRequired("config", "template")
	cmd.MarkFlagsMutuallyExclusive("config", "template")
	cmd.MarkFlagsMutuallyExclusive("dry-run", "wait")
	return apiCommand(cmd, func(c *call) (err error) {
		request.Name, request.RequestId = c.args[0], cmp.Or(request.RequestId, uuid.NewString())
		if *config != "" {
			if request.Config, err = c.readGuestConfig(*config); err != nil {
				return err
			}
		}
		response, err := c.SubmitJob(c.ctx, request)
		for try := 1; try < submitTries && isOutage(err); try++ {
			response, err = c.SubmitJob(c.ctx, request)
		}
		if err == nil && *wait {
			response.Detail, err = awaitJob(c, response.Detail, pb.JobState_JOB_STATE_QUEUED, pb.JobState_JOB_STATE_STARTING)
			if job := response.Detail.Job; err == nil && job.State != pb.JobState_JOB_STATE_RUNNING {
				err = fmt.Errorf("job %s does not run: %s", job.Name, terminal.Safe(job.Reason))
			}
		}
		return c.show(response, err, func() error { return listing.Submitted(c.out, response, request.DryRun) })
	}, noNames)
}

// askToStop asks before VMs are shut down that vcsched did not make, and could not make again.
func askToStop(c *call, job *pb.Job, tasks []*pb.VM) error {
	if job.Config != "" || job.Template != "" || len(tasks) == 0 {
		return nil
	}
	return c.ask(fmt.Sprintf("Job %s is a group of VMs that vcsched did not start; 'vcsched job ungroup' leaves them running. Shut down %s?",
		job.Name, strings.Join(namesOf(tasks), ", ")))
}

func newScaleJobCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "scale JOB TASKS", Short: "Add tasks, all or none, or stop the last ones", Example: "  vcsched job scale mpi 8", Args: cobra.ExactArgs(2)}
	var yes bool
	addYesFlag(cmd, &yes)
	return apiCommand(cmd, func(c *call) error {
		count, err := strconv.ParseUint(c.args[1], 10, 32)
		if err != nil {
			return usageErrorf("%q is not a number of tasks", c.args[1])
		}
		before, err := c.GetJob(c.ctx, &pb.GetJobRequest{Name: c.args[0]})
		if tasks := before.GetDetail().GetTasks(); err == nil && !yes && count > 0 {
			err = askToStop(c, before.Detail.Job, tasks[min(int(count), len(tasks)):])
		}
		if err != nil {
			return err
		}
		response, err := c.ScaleJob(c.ctx, &pb.ScaleJobRequest{Name: c.args[0], Tasks: uint32(count)})
		return c.showJob(response.GetDetail(), err)
	}, jobNames, noNames)
}

func newStopJobCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "stop JOB",
		Short: "Shut a job's tasks down, or take it out of the queue",
		Long: `Ask a job's tasks to shut down, or take it out of the queue.

A task with a writable disk is awaited for as long as it takes, with an alert after a minute.
Any other is destroyed after a minute. --force destroys them all at once.`,
		Example: "  vcsched job stop mpi\n  vcsched job stop mpi --dry-run",
		Args:    cobra.ExactArgs(1),
	}
	keep := cmd.Flags().Bool("keep-vms", false, "end the job, and leave its VMs running, as 'job ungroup' does")
	force := cmd.Flags().Bool("force", false, "destroy the tasks at once, and lose what they have not written")
	cmd.MarkFlagsMutuallyExclusive("force", "keep-vms")
	wait := cmd.Flags().Bool("wait", false, "return when every task has stopped")
	caution := addCaution(cmd)
	return apiCommand(cmd, func(c *call) error {
		before, err := c.GetJob(c.ctx, &pb.GetJobRequest{Name: c.args[0]})
		if err != nil {
			return err
		}
		job, ending := before.Detail.Job, before.Detail.Tasks
		if *keep {
			ending = nil
		}
		names := cmp.Or(strings.Join(namesOf(ending), ", "), "none")
		if caution.dryRun {
			return c.confirm(&pb.JobDetail{Job: job, Tasks: ending}, nil, "Job %s is %s. VMs that stopping it would shut down: %s.", job.Name, listing.Word(job.State), names)
		}
		if !caution.yes {
			if err := askToStop(c, job, ending); err != nil {
				return err
			}
		}
		response, err := c.StopJob(c.ctx, &pb.StopJobRequest{Name: job.Name, KeepVms: *keep, Force: *force})
		detail := response.GetDetail()
		if err == nil && *wait {
			detail, err = awaitJob(c, detail, pb.JobState_JOB_STATE_STOPPING)
		}
		return c.show(detail, err, func() error {
			listing.Linef(c.out, "Job %s is %s.", job.Name, listing.Word(detail.Job.State))
			if len(ending) > 0 {
				listing.Linef(c.out, "VMs shut down: %s.", names)
			}
			return nil
		})
	}, jobNames, noNames)
}
