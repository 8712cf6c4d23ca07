package listing

import (
	"cmp"
	"errors"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Jobs prints a row for each job.
func Jobs(w io.Writer, jobs []*pb.Job) error {
	table := terminal.NewTable(w, "JOB", "OWNER", "STATE", "TASKS", "YIELD", "WHY")
	for _, job := range jobs {
		table.Row(job.Name, job.Owner, Word(job.State), job.Tasks, JobYield(job), job.Reason)
	}
	return table.Flush()
}

// JobYield is the lowest measured yield of a job's tasks, or empty if none runs.
func JobYield(job *pb.Job) string {
	if job.MeasuredYield == nil {
		return ""
	}
	return decimal(*job.MeasuredYield)
}

// Job prints one job and its tasks.
func Job(w io.Writer, detail *pb.JobDetail) error {
	job, table := detail.Job, terminal.NewTable(w)
	table.Row("Job:", job.Name)
	table.Row("Owner:", job.Owner)
	table.Row("State:", strings.TrimSuffix(Word(job.State)+": "+job.Reason, ": "))
	table.Row("Submitted:", job.SubmittedAt.AsTime().Local().Format(time.DateTime))
	table.Row("Tasks:", job.Tasks)
	table.Row("Yield:", JobYield(job))
	table.Row("Template:", job.Template)
	table.Row("Need:", cmp.Or(unlessZero(job.Need, decimal), "measured"))
	table.Row("Priority:", cmp.Or(job.Priority, 1))
	table.Row("Guarantee:", unlessZero(job.Guarantee, decimal))
	table.Row("Restart:", yesNo(job.Restart))
	return errors.Join(table.Flush(), section(w, detail.Tasks, VMs))
}

// Quotas prints a row for each quota.
func Quotas(w io.Writer, quotas []*pb.Quota) error {
	table := terminal.NewTable(w, "OWNER", "TASKS", "CPU", "MEMORY")
	for _, quota := range quotas {
		table.Row(quota.Owner, unlessZero(int(quota.Tasks), strconv.Itoa), unlessZero(quota.Cpu, decimal), unlessZero(quota.Memory, units.FormatSize))
	}
	return table.Flush()
}

// Submitted prints what came of a submit, or what would.
func Submitted(w io.Writer, response *pb.SubmitJobResponse, dryRun bool) error {
	job := response.Detail.Job
	switch {
	case !dryRun:
		return Job(w, response.Detail)
	case job.State == pb.JobState_JOB_STATE_QUEUED:
		Linef(w, "Job %s would be queued: %s.", job.Name, job.Reason)
		return nil
	}
	Linef(w, "Job %s would start with a planned yield of %.2f, and the cluster's minimum would be %.2f.", job.Name, job.Yield, response.MinYield)
	table := terminal.NewTable(w, "TASK", "HOST")
	for _, task := range response.Detail.Tasks {
		table.Row(task.Name, task.Host)
	}
	return table.Flush()
}
