package jobs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/format/xlcfg"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// What a queued job can wait for.
const (
	waitsForQuota      = "quota"
	waitsForRoom       = "room"
	waitsForYield      = "yield"
	waitsForRedundancy = "redundancy"
	waitsForDisk       = "disk"
	waitsForTurn       = "turn"
)

// Shortfall is why tasks cannot start now, and by how much.
type Shortfall struct {
	kind, why string
}

func (s *Shortfall) Error() string { return s.why }

func short(kind, format string, args ...any) error {
	return &Shortfall{kind, fmt.Sprintf(format, args...)}
}

// Candidates are tasks of a job that have yet to be admitted.
type Candidates struct {
	job     *pb.Job
	records []*pb.VMRecord
	guests  []xlcfg.Guest
}

// NewTasks makes count tasks from a job's config, with the lowest numbers that are free.
func NewTasks(p *picture.Picture, job *pb.Job, count uint32) (*Candidates, error) {
	config, err := xlcfg.Parse(job.Config)
	if err != nil {
		return nil, refusal.Invalid("%w", err)
	}
	taken := map[uint32]bool{}
	for _, task := range Tasks(p.State, job.Name) {
		taken[task.Task] = true
	}
	c, claims := &Candidates{job: job}, xlcfg.DiskClaims{}
	for number := uint32(0); len(c.records) < int(count); number++ {
		if taken[number] {
			continue
		}
		task, err := config.Task(job.Name, int(number), uuid.NewString())
		if err == nil {
			err = claims.Add(task.Name, task.Disks)
		}
		if err != nil {
			return nil, refusal.Invalid("%w", err)
		}
		c.guests = append(c.guests, task.Guest)
		c.records = append(c.records, &pb.VMRecord{
			Uuid: task.UUID, Name: task.Name, Job: job.Name, Task: number, Config: task.Text, Stage: pb.Stage_STAGE_CREATING,
			Footprint: task.Footprint, Vcpus: uint32(task.VCPUs),
			StatedNeed: job.Need, Priority: job.Priority, Guarantee: job.Guarantee, Restart: job.Restart,
		})
	}
	return c, nil
}

// Admit places candidates, or returns a *Shortfall. It changes nothing.
func Admit(ctx context.Context, p *picture.Picture, c *Candidates) (*model.Placement, error) {
	if err := checkQuota(p, c, true); err != nil {
		return nil, err
	}
	if err := checkClashes(p, c); err != nil {
		return nil, err
	}
	for _, other := range InOrder(p.State) {
		ahead := other.Id < c.job.Id || c.job.State != pb.JobState_JOB_STATE_QUEUED
		if other.State == pb.JobState_JOB_STATE_QUEUED && ahead && (other.HoldsQueue || other.WaitsFor == waitsForQuota && other.Owner == c.job.Owner) {
			return nil, behind(other.Name)
		}
	}
	return fit(ctx, p, c, nil)
}

// fit checks the cluster's room, floor and redundancy, as if the guests that gone selects had stopped.
func fit(ctx context.Context, p *picture.Picture, c *Candidates, gone func(*picture.VM) bool) (*model.Placement, error) {
	newcomers := make([]model.Newcomer, len(c.records))
	for i, record := range c.records {
		newcomers[i] = model.Newcomer{VM: &picture.VM{UUID: record.Uuid, Name: record.Name, Record: record}, Bridges: c.guests[i].Bridges()}
	}
	placement, err := model.Place(ctx, p, newcomers, gone)
	if noRoom, ok := errors.AsType[*sched.NoPlacementError](err); ok {
		return nil, short(waitsForRoom, "%s%s", noRoom.Reason, bridgeHint(p, newcomers[0].Bridges))
	} else if err != nil {
		return nil, err
	}
	if placement.Overcommitted != "" {
		return nil, short(waitsForRoom, "the guarantees on %s would pass its CPU by %.2f cores", placement.Overcommitted, placement.Excess)
	}
	if floor := p.Settings.GetYieldFloor(); placement.MinYield < floor-1e-9 {
		return nil, short(waitsForYield, "the minimum yield would be %.2f, which is %.2f below the floor of %.2f", placement.MinYield, floor-placement.MinYield, floor)
	}
	if p.Settings.GetNPlusOne() {
		if redundancy := planning.Redundancy(ctx, placement.After); !redundancy.Holds {
			return nil, short(waitsForRedundancy, "N+1 would not hold: %s", redundancy.Reason)
		}
	}
	return placement, nil
}

func bridgeHint(p *picture.Picture, bridges []string) string {
	for _, host := range p.Hosts {
		if bridge := host.MissingBridge(bridges); host.Open() && bridge != "" {
			return fmt.Sprintf(" (%s has no bridge %q)", host.Name, bridge)
		}
	}
	return ""
}

// checkQuota counts a task's CPU as its stated need or else its vCPUs, and at least its guarantee.
func checkQuota(p *picture.Picture, c *Candidates, withRunning bool) error {
	quota := cmp.Or(p.State.Quotas[c.job.Owner], p.State.Quotas["*"])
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
		cpu += max(cmp.Or(task.StatedNeed, float64(task.Vcpus)), task.Guarantee)
		memory += task.Footprint
	}
	var excess []string
	if count := uint32(len(tasks)); quota.Tasks > 0 && count > quota.Tasks {
		excess = append(excess, fmt.Sprintf("%d tasks by %d", quota.Tasks, count-quota.Tasks))
	}
	if quota.Cpu > 0 && cpu > quota.Cpu+1e-9 {
		excess = append(excess, fmt.Sprintf("%g cores by %.2f", quota.Cpu, cpu-quota.Cpu))
	}
	if quota.Memory > 0 && memory > quota.Memory {
		excess = append(excess, fmt.Sprintf("%s by %s", units.FormatSize(quota.Memory), units.FormatSize(memory-quota.Memory)))
	}
	if len(excess) > 0 {
		return short(waitsForQuota, "it would pass %s's quota of %s", c.job.Owner, strings.Join(excess, ", and of "))
	}
	return nil
}

// checkClashes refuses a name that is taken, and a disk that would be both written and shared.
func checkClashes(p *picture.Picture, c *Candidates) error {
	names, owners := map[string]bool{}, map[string]int{}
	for i, guest := range c.guests {
		names[guest.Name] = true
		for _, disk := range guest.Disks {
			owners[disk.ID()] = i
		}
	}
	for _, vm := range p.VMs() {
		if name := cmp.Or(vm.Report.GetName(), vm.Name); names[name] {
			return short(waitsForDisk, "a VM named %s already exists", name)
		}
		if len(owners) == 0 {
			continue
		}
		for _, disk := range disksOf(vm) {
			if i, shared := owners[disk.ID()]; shared {
				claims := xlcfg.DiskClaims{}
				if err := errors.Join(claims.Add(vm.Name, []xlcfg.Disk{disk}), claims.Add(c.guests[i].Name, c.guests[i].Disks)); err != nil {
					return short(waitsForDisk, "%v", err)
				}
			}
		}
	}
	return nil
}

// disksOf falls back on the stored config of a VM that no host describes yet.
func disksOf(vm *picture.VM) []xlcfg.Disk {
	if vm.Report.GetFacts() == nil && vm.Record.GetConfig() != "" {
		_, guest, _ := picture.RestartConfig(vm.Record.Config, vm.Record)
		return guest.Disks
	}
	var disks []xlcfg.Disk
	for _, disk := range vm.Report.GetFacts().GetDisks() {
		disks = append(disks, xlcfg.Disk{Target: disk.Target, Writable: disk.Writable})
	}
	return disks
}

// Start orders admitted tasks built. They are let run only once all of them are.
func Start(e *edit.Editor, c *Candidates, placement *model.Placement) {
	for i, record := range c.records {
		e.State.Vms[record.Uuid] = record
		e.Create(record.Uuid, placement.Hosts[i])
	}
	job := e.Job(c.job.Name)
	if job.State == pb.JobState_JOB_STATE_QUEUED {
		job.State, job.Reason, job.WaitsFor, job.HoldsQueue = pb.JobState_JOB_STATE_STARTING, "", "", false
		job.Yield = placement.Yields[0]
	}
	hosts := slices.Compact(slices.Sorted(slices.Values(placement.Hosts)))
	e.Record("job.start", job.Name, fmt.Sprintf("starting %d tasks on %s", len(c.records), strings.Join(hosts, ", ")))
}
