package jobs

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/controller/internal/wishes"
	"github.com/vcsched/vcsched/internal/format/definition"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Candidates are tasks of a job that have yet to be admitted.
type Candidates struct {
	// Host, if set, is the only one on which they may start.
	Host string

	job     *pb.Job
	records []*pb.VMRecord
	guests  []definition.Definition
}

// NewTasks makes count tasks from a job's config, with the lowest numbers that are free.
func NewTasks(p *picture.Picture, job *pb.Job, count uint32) (*Candidates, error) {
	taken := map[uint32]bool{}
	for _, task := range Tasks(p.State, job.Name) {
		taken[task.Task] = true
	}
	var numbers []uint32
	for number := uint32(0); len(numbers) < int(count); number++ {
		if !taken[number] {
			numbers = append(numbers, number)
		}
	}
	tasks, err := definition.Tasks(job.Config, job.Name, numbers)
	if err != nil {
		return nil, refusal.Invalid("%w", err)
	}
	c := &Candidates{job: job, guests: tasks}
	for i, task := range tasks {
		c.records = append(c.records, &pb.VMRecord{
			Uuid: task.UUID, Name: task.Name, Job: job.Name, Task: numbers[i], Config: task.Text, Owner: task.Toolstack, Stage: pb.Stage_STAGE_CREATING,
			Footprint: task.Footprint, Vcpus: task.VCPUs,
		})
	}
	wishes.Expect(p, wishes.OfTasks(job), c.records...)
	return c, nil
}

// VCPUs is how many each task has.
func (c *Candidates) VCPUs() uint32 { return c.records[0].Vcpus }

// quotaOf returns an owner's quota, or nil. One under a name that only looks like the owner's counts too, unless that is another user's.
func quotaOf(state *pb.State, owner string) *pb.Quota {
	if quota := state.Quotas[owner]; quota != nil {
		return quota
	}
	key := sched.NameKey(owner)
	for _, name := range slices.Sorted(maps.Keys(state.Quotas)) {
		if sched.NameKey(name) == key && state.GetTrust().GetUsers()[name] == nil {
			return state.Quotas[name]
		}
	}
	return state.Quotas["*"]
}

// whyOverQuota counts a task's CPU as its stated need or else its vCPUs, and at least its guarantee.
func whyOverQuota(p *picture.Picture, c *Candidates, withRunning bool) *reason.Reason {
	quota := quotaOf(p.State, c.job.Owner)
	if quota == nil {
		return nil
	}
	tasks := slices.Clone(c.records)
	for _, record := range p.State.Vms {
		if withRunning && record.Job != "" && p.State.Jobs[record.Job].GetOwner() == c.job.Owner {
			tasks = append(tasks, record)
		}
	}
	var cpu float64
	var memory int64
	for _, task := range tasks {
		cpu += max(cmp.Or(task.Wish.GetStatedNeed(), float64(task.Vcpus)), task.Wish.GetGuarantee())
		memory += task.Footprint
	}
	var excess []string
	if count := uint32(len(tasks)); quota.Tasks > 0 && count > quota.Tasks {
		excess = append(excess, fmt.Sprintf("%s by %d", units.Count(quota.Tasks, "task"), count-quota.Tasks))
	}
	if quota.Cpu > 0 && cpu > quota.Cpu+1e-9 {
		excess = append(excess, fmt.Sprintf("%g cores by %.2f", quota.Cpu, cpu-quota.Cpu))
	}
	if quota.Memory > 0 && memory > quota.Memory {
		excess = append(excess, fmt.Sprintf("%s by %s", units.FormatSize(quota.Memory), units.FormatSize(memory-quota.Memory)))
	}
	if len(excess) > 0 {
		return reason.OverQuota.With(c.job.Owner, strings.Join(excess, ", and of "))
	}
	return nil
}

// whyClashing refuses a name that is taken, and a disk that would be both written and shared.
func whyClashing(index *ties.Index, c *Candidates) *reason.Reason {
	for i, record := range c.records {
		if why := index.WhyNotStart(record, c.guests[i]); why != nil {
			return why
		}
	}
	return nil
}
