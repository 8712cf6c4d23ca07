package api

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func findJob(state *pb.State, name string) (*pb.Job, error) {
	if job := state.Jobs[name]; job != nil {
		return job, nil
	}
	return nil, refusal.NotFound("no job is named %.60q; 'vcsched job list' shows them", name)
}

func (s server) ListJobs(ctx context.Context, _ *pb.ListJobsRequest) (*pb.ListJobsResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	listed := jobs.Queued(v.State)
	for _, name := range slices.Sorted(maps.Keys(v.State.Jobs)) {
		if job := v.State.Jobs[name]; job.State != pb.JobState_JOB_STATE_QUEUED {
			listed = append(listed, job)
		}
	}
	return &pb.ListJobsResponse{Jobs: v.ShowJobs(listed)}, nil
}

func (s server) GetJob(ctx context.Context, request *pb.GetJobRequest) (*pb.GetJobResponse, error) {
	v, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := findJob(v.State, request.Name); err != nil {
		return nil, err
	}
	// A config can hold passwords.
	return &pb.GetJobResponse{Detail: v.ShowJob(request.Name, isAdministrator(ctx))}, nil
}

// findOwnJob returns a job for its owner or an administrator.
func findOwnJob(ctx context.Context, state *pb.State, name string) (*pb.Job, error) {
	job, err := findJob(state, name)
	if err == nil && job.Owner != identity.FromContext(ctx).Name && !isAdministrator(ctx) {
		return nil, refusal.Denied("job %s belongs to %s", name, job.Owner)
	}
	return job, err
}

func (s server) ScaleJob(ctx context.Context, request *pb.ScaleJobRequest) (*pb.ScaleJobResponse, error) {
	if err := readText(request, request.Text); err != nil {
		return nil, err
	}
	if err := refusal.CheckRange("tasks", float64(request.Tasks), 1, maxTasks); err != nil {
		return nil, err
	}
	response := &pb.ScaleJobResponse{}
	return answer(response, s.admit(ctx, func(p *picture.Picture) (func(*edit.Editor) error, error) {
		job, err := findOwnJob(ctx, p.State, request.Name)
		if err != nil {
			return nil, err
		}
		if job.State != pb.JobState_JOB_STATE_RUNNING {
			return nil, refusal.Conflict("job %s is not running, so it cannot be scaled", job.Name)
		}
		have := uint32(len(liveTasks(p.State, job.Name)))
		scale := func(e *edit.Editor) error {
			jobs.StopTasks(e, liveTasks(e.State, job.Name)[request.Tasks:])
			return nil
		}
		if request.Tasks > have {
			scale, err = planGrowth(ctx, p, job, request.Tasks-have)
		}
		return func(e *edit.Editor) error {
			if now := e.State.Jobs[job.Name]; now.GetId() != job.Id || now.State != job.State || uint32(len(liveTasks(e.State, job.Name))) != have {
				return edit.ErrOutdated
			}
			if request.Tasks != have {
				e.Job(job.Name).Tasks = request.Tasks
				e.Record("job.scale", job.Name, fmt.Sprintf("from %s to %d", units.Count(have, "task"), request.Tasks))
			}
			err := scale(e)
			response.Detail = show(e).ShowJob(job.Name, false)
			return err
		}, err
	}))
}

func liveTasks(state *pb.State, job string) []*pb.VMRecord {
	return slices.DeleteFunc(jobs.Tasks(state, job), func(task *pb.VMRecord) bool { return task.Stage == pb.Stage_STAGE_STOPPING })
}

func planGrowth(ctx context.Context, p *picture.Picture, job *pb.Job, count uint32) (func(*edit.Editor) error, error) {
	if job.Config == "" {
		return nil, refusal.Conflict("job %s is a group of VMs, and has no config to make more from", job.Name)
	}
	tasks, err := jobs.NewTasks(p, job, count)
	if err != nil {
		return nil, err
	}
	verdict, err := jobs.NewAdmission(p).Judge(ctx, tasks)
	if err == nil && verdict.Placement == nil {
		err = refusal.Conflict("job %s cannot grow by %s: %v", job.Name, units.Count(count, "task"), verdict.Shortfall)
	}
	return func(e *edit.Editor) error { return jobs.Start(e, tasks, verdict.Placement) }, err
}

func (s server) StopJob(ctx context.Context, request *pb.StopJobRequest) (*pb.StopJobResponse, error) {
	if request.KeepVms && !isAdministrator(ctx) {
		return nil, refusal.Denied("only administrators keep a job's VMs, since they would leave its owner's quota")
	}
	if request.KeepVms && request.Force {
		return nil, refusal.Invalid("a job's VMs are either kept or destroyed; give one of keep_vms and force")
	}
	response := &pb.StopJobResponse{}
	return answer(response, s.write(ctx, func(e *edit.Editor) error {
		job, err := findOwnJob(ctx, e.State, request.Name)
		if err != nil {
			return err
		}
		changing := slices.ContainsFunc(jobs.Tasks(e.State, job.Name), func(task *pb.VMRecord) bool { return enum.Staged(task.Stage) })
		switch {
		case job.State == pb.JobState_JOB_STATE_STOPPING || enum.JobEnded(job.State):
		case request.KeepVms && changing:
			return refusal.Conflict("job %s has tasks that are starting or stopping; try again when they are done", job.Name)
		case request.KeepVms:
			jobs.Disband(e, job.Name, "ended by "+e.Actor+", with its VMs left running")
		default:
			e.Record("job.stop", job.Name, "stopping its tasks")
			jobs.Stop(e, job.Name, "stopped by "+e.Actor)
		}
		if request.Force {
			jobs.Force(e, job.Name)
		}
		response.Detail = show(e).ShowJob(job.Name, false)
		return nil
	}))
}
