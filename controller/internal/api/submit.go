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
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	maxTasks      = 1000
	maxQueuedJobs = 1000
	maxRequestID  = 100
)

func (s server) SubmitJob(ctx context.Context, request *pb.SubmitJobRequest) (*pb.SubmitJobResponse, error) {
	if err := readText(request, request.Text); err != nil {
		return nil, err
	}
	if err := checkSubmit(ctx, request); err != nil {
		return nil, err
	}
	response := &pb.SubmitJobResponse{}
	owner := identity.FromContext(ctx).Name
	err := s.admit(ctx, func(p *picture.Picture) (commit func(*edit.Editor) error, err error) {
		commit = func(*edit.Editor) error { return nil }
		existing := p.State.Jobs[request.Name]
		if retried := request.RequestId != "" && existing.GetRequestId() == request.RequestId && existing.Owner == owner; !retried {
			commit, response.MinYield, err = planSubmit(ctx, p, owner, request)
		}
		submit := commit
		return func(e *edit.Editor) error {
			if err := submit(e); err != nil {
				return err
			}
			if e.State.Jobs[request.Name] == nil {
				return edit.ErrOutdated
			}
			response.Detail = show(e).ShowJob(request.Name, false)
			if request.DryRun {
				return errDryRun
			}
			return nil
		}, err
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
	case request.Host != "" && !isAdministrator(ctx):
		return refusal.Denied("only administrators choose a job's host")
	case (request.Config == "") == (request.Template == ""):
		return refusal.Invalid("a job takes either a config or a template")
	case len(request.RequestId) > maxRequestID:
		return refusal.Invalid("a request id has at most %d bytes", maxRequestID)
	}
	return cmp.Or(refusal.CheckName("job", request.Name), refusal.CheckRange("tasks", float64(request.Tasks), 1, maxTasks),
		refusal.CheckShares(request.Need, request.Priority, request.Guarantee))
}

// planSubmit plans to start or queue a job, and returns the minimum yield if it starts.
func planSubmit(ctx context.Context, p *picture.Picture, owner string, request *pb.SubmitJobRequest) (func(*edit.Editor) error, float64, error) {
	job := &pb.Job{
		Name: request.Name, Owner: owner, State: pb.JobState_JOB_STATE_QUEUED, Tasks: request.Tasks, Config: request.Config, Template: request.Template,
		Need: request.Need, Priority: request.Priority, Guarantee: request.Guarantee, Restart: request.Restart, RequestId: request.RequestId,
	}
	if err := checkNameFree(p.State, job.Name); err != nil {
		return nil, 0, err
	}
	if request.Template != "" {
		template, err := findTemplate(p.State, request.Template)
		if err != nil {
			return nil, 0, err
		}
		job.Config = template.Config
	}
	tasks, err := jobs.NewTasks(p, job, job.Tasks)
	if err != nil {
		return nil, 0, err
	}
	if err := checkCores(p, "each task", tasks.VCPUs(), job.Need, job.Guarantee); err != nil {
		return nil, 0, err
	}
	if request.Host != "" && p.Host(request.Host) == nil {
		return nil, 0, refusal.NotFound("no host is named %.60q; 'vcsched host list' shows them", request.Host)
	}
	tasks.Host = request.Host
	admission := jobs.NewAdmission(p)
	verdict, err := admission.Judge(ctx, tasks)
	switch {
	case err != nil:
		return nil, 0, err
	case verdict.Placement != nil:
		return func(e *edit.Editor) error {
			if err := addJob(e, job); err != nil {
				return err
			}
			e.Record("job.submit", job.Name, units.Count(job.Tasks, "task")+", admitted")
			return jobs.Start(e, tasks, verdict.Placement)
		}, verdict.Placement.MinYield, nil
	case request.NoQueue || request.Host != "":
		return nil, 0, refusal.Conflict("job %s is rejected: %v", job.Name, verdict.Shortfall)
	case len(jobs.Queued(p.State)) >= maxQueuedJobs:
		return nil, 0, refusal.Conflict("job %s is rejected: %v, and the queue is full at %d jobs", job.Name, verdict.Shortfall, maxQueuedJobs)
	}
	waits, err := admission.Enqueue(ctx, tasks, verdict.Shortfall)
	return func(e *edit.Editor) error {
		if err := addJob(e, job); err != nil {
			return err
		}
		e.Record("job.submit", job.Name, fmt.Sprintf("%s, queued: %v", units.Count(job.Tasks, "task"), verdict.Shortfall))
		waits.Store(e)
		return nil
	}, 0, err
}

func checkNameFree(state *pb.State, name string) error {
	if existing := findAlike(state.Jobs, name, func(job *pb.Job) bool { return enum.JobEnded(job.State) }); existing != nil {
		return refusal.Conflict("a job named %s exists; stop it, or choose another name", existing.Name)
	}
	return nil
}

// addJob stores a new job under a name that no live job has.
func addJob(e *edit.Editor, job *pb.Job) error {
	if err := checkNameFree(e.State, job.Name); err != nil {
		return err
	}
	job.Id, job.SubmittedAt = e.NextID(), timestamppb.Now()
	e.State.Jobs[job.Name] = job
	return nil
}

func (s server) GroupJob(ctx context.Context, request *pb.GroupJobRequest) (*pb.GroupJobResponse, error) {
	if err := cmp.Or(refusal.CheckName("job", request.Name), refusal.CheckRange("the number of VMs", float64(len(request.Vms)), 1, maxTasks)); err != nil {
		return nil, err
	}
	response := &pb.GroupJobResponse{}
	return answer(response, s.write(ctx, func(e *edit.Editor) error {
		vms, err := findVMs(request.Vms, e.Picture().FindVM)
		if err != nil {
			return err
		}
		job := &pb.Job{Name: request.Name, Owner: e.Actor, State: pb.JobState_JOB_STATE_RUNNING, Tasks: uint32(len(vms))}
		if err := addJob(e, job); err != nil {
			return err
		}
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
