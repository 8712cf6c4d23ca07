package api

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func queued(state *pb.State) []*pb.Job {
	return slices.DeleteFunc(jobs.InOrder(state), func(job *pb.Job) bool { return job.State != pb.JobState_JOB_STATE_QUEUED })
}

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
	listed := queued(v.State)
	for _, name := range slices.Sorted(maps.Keys(v.State.Jobs)) {
		if job := v.State.Jobs[name]; job.State != pb.JobState_JOB_STATE_QUEUED {
			listed = append(listed, job)
		}
	}
	for i, job := range listed {
		listed[i] = proto.CloneOf(job)
		listed[i].Config = ""
	}
	return &pb.ListJobsResponse{Jobs: listed}, nil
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

// writeJob commits a decision about a job, for its owner or an administrator.
func (s server) writeJob(ctx context.Context, name string, decide func(*edit.Editor, *pb.Job) error) (detail *pb.JobDetail, err error) {
	err = s.write(ctx, func(e *edit.Editor) error {
		job, err := findJob(e.State, name)
		if err != nil {
			return err
		}
		if job.Owner != e.Actor && !isAdministrator(ctx) {
			return refusal.Denied("job %s belongs to %s", name, job.Owner)
		}
		if err := decide(e, job); err != nil {
			return err
		}
		detail = show(e).ShowJob(name, false)
		return nil
	})
	return detail, err
}

func (s server) ScaleJob(ctx context.Context, request *pb.ScaleJobRequest) (*pb.ScaleJobResponse, error) {
	if err := refusal.CheckRange("tasks", float64(request.Tasks), 1, maxTasks); err != nil {
		return nil, err
	}
	detail, err := s.writeJob(ctx, request.Name, func(e *edit.Editor, job *pb.Job) error {
		if job.State != pb.JobState_JOB_STATE_RUNNING {
			return refusal.Conflict("job %s is not running, so it cannot be scaled", job.Name)
		}
		tasks := slices.DeleteFunc(jobs.Tasks(e.State, job.Name), func(task *pb.VMRecord) bool { return task.Stage == pb.Stage_STAGE_STOPPING })
		have := uint32(len(tasks))
		if request.Tasks == have {
			return nil
		}
		e.Job(job.Name).Tasks = request.Tasks
		e.Record("job.scale", job.Name, fmt.Sprintf("from %d tasks to %d", have, request.Tasks))
		if request.Tasks < have {
			jobs.StopTasks(e, tasks[request.Tasks:])
			return nil
		}
		return grow(ctx, e, job, request.Tasks-have)
	})
	return answer(&pb.ScaleJobResponse{Detail: detail}, err)
}

func grow(ctx context.Context, e *edit.Editor, job *pb.Job, count uint32) error {
	if job.Config == "" {
		return refusal.Conflict("job %s is a group of VMs, and has no config to make more from", job.Name)
	}
	tasks, err := jobs.NewTasks(e.Picture(), job, count)
	if err != nil {
		return err
	}
	placement, err := jobs.Admit(ctx, e.Picture(), tasks)
	if err != nil {
		return refusal.Conflict("job %s cannot grow by %d tasks: %w", job.Name, count, err)
	}
	jobs.Start(e, tasks, placement)
	return nil
}

func (s server) StopJob(ctx context.Context, request *pb.StopJobRequest) (*pb.StopJobResponse, error) {
	if request.KeepVms && !isAdministrator(ctx) {
		return nil, refusal.Denied("only administrators keep a job's VMs, since they would leave its owner's quota")
	}
	detail, err := s.writeJob(ctx, request.Name, func(e *edit.Editor, job *pb.Job) error {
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
		return nil
	})
	return answer(&pb.StopJobResponse{Detail: detail}, err)
}
