// Package jobs admits jobs, queues them, and makes each job's state follow its tasks'.
//
// A job is a group of VMs, its tasks, that get one yield. Candidates are tasks that have been
// made from the job's config and are not yet admitted. They start all together or not at
// all; a shortfall says why not yet. A queued job holds the queue when only other jobs keep
// it waiting, and then no later job may pass it.
package jobs

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// endedJobsKept is how many stopped and failed jobs stay listed.
const endedJobsKept = 100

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

// InOrder lists the jobs as they were submitted.
func InOrder(state *pb.State) []*pb.Job {
	return slices.SortedFunc(maps.Values(state.Jobs), func(a, b *pb.Job) int { return cmp.Compare(a.Id, b.Id) })
}

// Advance makes each job's state follow its tasks'.
func Advance(e *edit.Editor) {
	type tally struct{ all, new, stopping uint32 }
	tallies := map[string]tally{}
	for _, record := range e.State.Vms {
		count := tallies[record.Job]
		count.all++
		if enum.Starting(record.Stage) && !record.Restarting {
			count.new++
		} else if record.Stage == pb.Stage_STAGE_STOPPING {
			count.stopping++
		}
		tallies[record.Job] = count
	}
	for _, job := range InOrder(e.State) {
		switch count := tallies[job.Name]; {
		case job.State == pb.JobState_JOB_STATE_QUEUED || enum.JobEnded(job.State):
		case count.all == 0:
			end(e, job.Name)
		case job.State == pb.JobState_JOB_STATE_STOPPING:
		case job.State == pb.JobState_JOB_STATE_STARTING && count.new == 0:
			e.Job(job.Name).State = pb.JobState_JOB_STATE_RUNNING
			e.Record("job.running", job.Name, "it runs, with "+units.Count(count.all, "task"))
		case job.Tasks != count.all-count.stopping:
			e.Job(job.Name).Tasks = count.all - count.stopping
		}
	}
}

func end(e *edit.Editor, name string) {
	job := e.Job(name)
	job.State, job.Yield, job.WaitsFor, job.HoldsQueue = pb.JobState_JOB_STATE_STOPPED, 0, "", false
	job.Reason = cmp.Or(job.Reason, "all its tasks have stopped")
	if job.Failing {
		job.State = pb.JobState_JOB_STATE_FAILED
		e.Record("job.failed", name, job.Reason)
	} else {
		e.Record("job.stopped", name, job.Reason)
	}
	ended := slices.DeleteFunc(InOrder(e.State), func(job *pb.Job) bool { return !enum.JobEnded(job.State) || job.Name == name })
	for _, old := range ended[:max(0, len(ended)+1-endedJobsKept)] {
		delete(e.State.Jobs, old.Name)
	}
}

// FailStart undoes the start of which a task is part: the whole job's, or one scaling's.
func FailStart(e *edit.Editor, task *pb.VMRecord, why string) {
	why = fmt.Sprintf("%s did not start: %s", task.Name, why)
	if e.State.Jobs[task.Job].GetState() == pb.JobState_JOB_STATE_STARTING {
		e.Job(task.Job).Failing = true
		Stop(e, task.Job, why)
		return
	}
	e.Record("job.scale_failed", task.Job, why)
	for _, other := range Tasks(e.State, task.Job) {
		if enum.Starting(other.Stage) && !other.Restarting {
			e.Stop(other.Uuid)
		}
	}
}

// Stop stops every task of a job.
func Stop(e *edit.Editor, name, why string) {
	job := e.Job(name)
	job.State, job.Reason = pb.JobState_JOB_STATE_STOPPING, why
	tasks := Tasks(e.State, name)
	StopTasks(e, tasks)
	if len(tasks) == 0 {
		end(e, name)
	}
}

// Force has the tasks of a job that is stopping destroyed. Their orders to shut down would be awaited, so those are withdrawn.
func Force(e *edit.Editor, name string) {
	if job := e.State.Jobs[name]; job.State != pb.JobState_JOB_STATE_STOPPING || job.Force {
		return
	}
	e.Job(name).Force = true
	e.Record("job.force", name, "destroying its tasks")
	maps.DeleteFunc(e.State.Orders, func(_ string, order *pb.Order) bool {
		return order.Action == pb.Action_ACTION_STOP && e.State.Vms[order.VmUuid].GetJob() == name
	})
}

// StopTasks stops some tasks of a job.
func StopTasks(e *edit.Editor, tasks []*pb.VMRecord) {
	for _, task := range tasks {
		if task.Stage != pb.Stage_STAGE_STOPPING {
			e.Stop(task.Uuid)
		}
	}
}

// Disband ends a job and leaves its VMs running.
func Disband(e *edit.Editor, name, why string) {
	for _, task := range Tasks(e.State, name) {
		record := e.VM(task.Uuid)
		record.Job, record.Task = "", 0
	}
	Stop(e, name, why)
}
