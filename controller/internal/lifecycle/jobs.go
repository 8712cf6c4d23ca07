package lifecycle

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// endedJobsKept is how many stopped and failed jobs stay listed.
const endedJobsKept = 100

// JobEnded reports whether a job has stopped or failed.
func JobEnded(job *pb.Job) bool { return job.State >= pb.JobState_JOB_STATE_STOPPED }

// Tasks lists a job's records by number.
func Tasks(state *pb.State, job string) []*pb.VMRecord {
	var tasks []*pb.VMRecord
	for _, record := range state.Vms {
		if record.Job == job {
			tasks = append(tasks, record)
		}
	}
	slices.SortFunc(tasks, func(a, b *pb.VMRecord) int { return cmp.Compare(a.Task, b.Task) })
	return tasks
}

// JobsInOrder lists the jobs as they were submitted.
func JobsInOrder(state *pb.State) []*pb.Job {
	return slices.SortedFunc(maps.Values(state.Jobs), func(a, b *pb.Job) int { return cmp.Compare(a.Id, b.Id) })
}

// AdvanceJobs makes each job's state follow its tasks'.
func (e *Editor) AdvanceJobs() {
	type tally struct{ all, new, stopping uint32 }
	tallies := map[string]tally{}
	for _, record := range e.State.Vms {
		count := tallies[record.Job]
		count.all++
		if starting(record) && !record.Restarting {
			count.new++
		} else if record.Stage == pb.Stage_STAGE_STOPPING {
			count.stopping++
		}
		tallies[record.Job] = count
	}
	for _, job := range JobsInOrder(e.State) {
		switch count := tallies[job.Name]; {
		case job.State == pb.JobState_JOB_STATE_QUEUED || JobEnded(job):
		case count.all == 0:
			e.endJob(job.Name)
		case job.State == pb.JobState_JOB_STATE_STOPPING:
		case job.State == pb.JobState_JOB_STATE_STARTING && count.new == 0:
			e.EditJob(job.Name).State = pb.JobState_JOB_STATE_RUNNING
			e.Record("job.running", job.Name, fmt.Sprintf("all %d tasks run", count.all))
		case job.Tasks != count.all-count.stopping:
			e.EditJob(job.Name).Tasks = count.all - count.stopping
		}
	}
}

func (e *Editor) endJob(name string) {
	job := e.EditJob(name)
	job.State, job.Yield, job.WaitsFor, job.HoldsQueue = pb.JobState_JOB_STATE_STOPPED, 0, "", false
	job.Reason = cmp.Or(job.Reason, "all its tasks have stopped")
	if job.Failing {
		job.State = pb.JobState_JOB_STATE_FAILED
		e.Record("job.failed", name, job.Reason)
	} else {
		e.Record("job.stopped", name, job.Reason)
	}
	ended := slices.DeleteFunc(JobsInOrder(e.State), func(job *pb.Job) bool { return !JobEnded(job) || job.Name == name })
	for _, old := range ended[:max(0, len(ended)+1-endedJobsKept)] {
		delete(e.State.Jobs, old.Name)
	}
}

// failStart undoes the start of which a task is part: the whole job's, or one scaling's.
func (e *Editor) failStart(task *pb.VMRecord, why string) {
	why = fmt.Sprintf("%s did not start: %s", task.Name, why)
	if e.State.Jobs[task.Job].GetState() == pb.JobState_JOB_STATE_STARTING {
		e.EditJob(task.Job).Failing = true
		e.StopJob(task.Job, why)
		return
	}
	e.Record("job.scale_failed", task.Job, why)
	for _, other := range Tasks(e.State, task.Job) {
		if starting(other) && !other.Restarting {
			e.markStopping(other.Uuid)
		}
	}
}

// StopJob stops every task of a job.
func (e *Editor) StopJob(name, why string) {
	job := e.EditJob(name)
	job.State, job.Reason = pb.JobState_JOB_STATE_STOPPING, why
	tasks := Tasks(e.State, name)
	e.StopTasks(tasks)
	if len(tasks) == 0 {
		e.endJob(name)
	}
}

// StopTasks stops some tasks of a job.
func (e *Editor) StopTasks(tasks []*pb.VMRecord) {
	for _, task := range tasks {
		if task.Stage != pb.Stage_STAGE_STOPPING {
			e.markStopping(task.Uuid)
		}
	}
}

// Disband ends a job and leaves its VMs running.
func (e *Editor) Disband(name, why string) {
	for _, task := range Tasks(e.State, name) {
		record := e.EditVM(task.Uuid)
		record.Job, record.Task = "", 0
	}
	e.StopJob(name, why)
}
