package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	maxTasks      = 1000
	maxQueuedJobs = 1000
	maxRequestID  = 100
)

// errDryRun discards an edit that has gone well.
var errDryRun = errors.New("dry run")

func (s server) SubmitJob(ctx context.Context, request *pb.SubmitJobRequest) (*pb.SubmitJobResponse, error) {
	if err := checkSubmit(ctx, request); err != nil {
		return nil, err
	}
	response := &pb.SubmitJobResponse{}
	err := s.write(ctx, func(e *edit.Editor) (err error) {
		existing := e.State.Jobs[request.Name]
		retried := request.RequestId != "" && existing.GetRequestId() == request.RequestId && existing.Owner == e.Actor
		if !retried {
			if response.MinYield, err = submit(ctx, e, request); err != nil {
				return err
			}
		}
		response.Detail = show(e).ShowJob(request.Name, false)
		if request.DryRun {
			return errDryRun
		}
		return nil
	})
	if errors.Is(err, errDryRun) {
		err = nil
	}
	return answer(response, err)
}

func checkSubmit(ctx context.Context, request *pb.SubmitJobRequest) error {
	switch {
	case request.Config != "" && !isAdministrator(ctx):
		return refusal.Denied("a config can run scripts as root, so only administrators submit one; use a template from 'vcsched template list'")
	case request.Priority > 1 && !isAdministrator(ctx):
		return refusal.Denied("only administrators give a priority above 1")
	case (request.Config == "") == (request.Template == ""):
		return refusal.Invalid("a job takes either a config or a template")
	case len(request.RequestId) > maxRequestID:
		return refusal.Invalid("a request id has at most %d bytes", maxRequestID)
	}
	return cmp.Or(refusal.CheckName("job", request.Name), refusal.CheckRange("tasks", float64(request.Tasks), 1, maxTasks),
		refusal.CheckShares(request.Need, request.Priority, request.Guarantee))
}

// submit starts or queues a job, and returns the minimum yield if it starts.
func submit(ctx context.Context, e *edit.Editor, request *pb.SubmitJobRequest) (float64, error) {
	job, err := newJob(e, request.Name)
	if err != nil {
		return 0, err
	}
	job.State, job.Tasks, job.Config, job.Template = pb.JobState_JOB_STATE_QUEUED, request.Tasks, request.Config, request.Template
	job.Need, job.Priority, job.Guarantee, job.Restart, job.RequestId = request.Need, request.Priority, request.Guarantee, request.Restart, request.RequestId
	if request.Template != "" {
		template, err := findTemplate(e.State, request.Template)
		if err != nil {
			return 0, err
		}
		job.Config = template.Config
	}
	tasks, err := jobs.NewTasks(e.Picture(), job, job.Tasks)
	if err != nil {
		return 0, err
	}
	placement, err := jobs.Admit(ctx, e.Picture(), tasks)
	shortfall, waits := errors.AsType[*jobs.Shortfall](err)
	switch {
	case err == nil:
		e.Record("job.submit", job.Name, fmt.Sprintf("%d tasks, admitted", job.Tasks))
		jobs.Start(e, tasks, placement)
		return placement.MinYield, nil
	case !waits:
		return 0, err
	case request.NoQueue:
		return 0, refusal.Conflict("job %s is rejected: %w", job.Name, shortfall)
	case len(queued(e.State)) > maxQueuedJobs:
		return 0, refusal.Conflict("job %s is rejected: %w, and the queue is full at %d jobs", job.Name, shortfall, maxQueuedJobs)
	}
	e.Record("job.submit", job.Name, fmt.Sprintf("%d tasks, queued: %v", job.Tasks, shortfall))
	return 0, jobs.Enqueue(ctx, e, tasks, shortfall)
}

// newJob stores a job of the caller's under a name that no live job has.
func newJob(e *edit.Editor, name string) (*pb.Job, error) {
	if existing := e.State.Jobs[name]; existing != nil && !enum.JobEnded(existing.State) {
		return nil, refusal.Conflict("a job named %s exists; stop it, or choose another name", name)
	}
	e.State.Jobs[name] = &pb.Job{Name: name, Owner: e.Actor, Id: e.NextID(), SubmittedAt: timestamppb.Now()}
	return e.State.Jobs[name], nil
}

func (s server) GroupJob(ctx context.Context, request *pb.GroupJobRequest) (*pb.GroupJobResponse, error) {
	if err := cmp.Or(refusal.CheckName("job", request.Name), refusal.CheckRange("the number of VMs", float64(len(request.Vms)), 1, maxTasks)); err != nil {
		return nil, err
	}
	response := &pb.GroupJobResponse{}
	return answer(response, s.write(ctx, func(e *edit.Editor) error {
		vms, err := findVMs(e.Picture(), request.Vms)
		if err != nil {
			return err
		}
		job, err := newJob(e, request.Name)
		if err != nil {
			return err
		}
		job.State, job.Tasks = pb.JobState_JOB_STATE_RUNNING, uint32(len(vms))
		for i, vm := range vms {
			if other := vm.Record.GetJob(); other != "" {
				return refusal.Conflict("%s is a task of job %s already", vm.Name, other)
			}
			record := e.VM(vm.UUID)
			record.Job, record.Task, record.Footprint, record.Vcpus = job.Name, uint32(i), vm.Footprint(), vm.Report.GetVcpus()
		}
		e.Record("job.group", job.Name, "made of "+strings.Join(request.Vms, ", "))
		response.Detail = show(e).ShowJob(job.Name, false)
		return nil
	}))
}
