// Package view shows a picture of the cluster in the API's messages, and explains it.
//
// Findings are what the leader knows beyond the log and the reports, such as its last round.
// An alert is something that needs an operator; it is shown for as long as it is true.
package view

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller/internal/hosts"
	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/planning"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/controller/internal/wishes"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Findings are what a leader has found that is not in the log.
type Findings struct {
	Round      *pb.Round
	Redundancy *pb.Redundancy
	Stuck      planning.Stuck
	// CycleWaits is what the host whose turn it is waits for.
	CycleWaits *reason.Reason
	// RestartsWait says why lost VMs have not been started.
	RestartsWait []*reason.Reason
	// Alerts are those of the leader's own work.
	Alerts []*pb.Alert
	// PowerAdvice is what the settings keep the leader from doing about standby.
	PowerAdvice string
	Plant       *hosts.Plant
}

// View is a picture with a leader's findings, if this controller leads.
type View struct {
	*picture.Picture
	Findings Findings
	Log      *consensus.Log
}

// Overview sums the cluster up.
func (v View) Overview() *pb.Overview {
	leader, _ := v.Log.Leader()
	overview := &pb.Overview{
		ClusterId: v.State.ClusterId, Leader: leader.Name, Term: v.Log.Term(), Revision: v.State.Revision,
		Settings: v.ShownSettings(), Paused: v.Paused(), Resting: v.Resting(), BudgetLeft: v.BudgetLeft(),
		Hosts: uint32(len(v.Hosts)), Vms: uint32(len(v.Listed())), Migrations: v.Migrations(v.Active),
		LastRound: v.Findings.Round, Redundancy: v.Findings.Redundancy,
	}
	if until := v.State.Pause.GetUntil(); v.Paused() && until != nil {
		overview.PauseLeft = durationpb.New(until.AsDuration() - v.Now)
	}
	for _, member := range v.Log.Members() {
		overview.Controllers = append(overview.Controllers, &pb.Controller{
			Name: member.Name, Address: member.Address, Leader: member.Name == leader.Name, Voter: true, Reachable: v.Log.Reachable(member.Name),
		})
	}
	for _, job := range v.State.Jobs {
		if job.State == pb.JobState_JOB_STATE_QUEUED {
			overview.QueuedJobs++
		}
	}
	v.sumYields(overview)
	v.sumStandby(overview)
	overview.Preview, overview.MemoryUse = v.preview(), memoryUse(v.VMs())
	v.showAlerts(overview)
	return overview
}

func (v View) sumYields(overview *pb.Overview) {
	var cpu, need, yields, running float64
	overview.MinYield, overview.AvgYield, overview.Bound = 1, 1, 1
	for _, host := range v.Hosts {
		if host.Standby() {
			continue
		} else if host.Stale {
			overview.StaleHosts++
			continue
		}
		cpu += host.Report.Load.Cpu
		for _, vm := range v.On(host.Name) {
			if !vm.Running() {
				continue
			}
			yield := vm.Yield()
			need, yields, running = need+vm.Report.Need, yields+yield, running+1
			overview.MinYield = min(overview.MinYield, yield)
			if yield < planning.Satisfied {
				overview.StarvedVms++
			}
			if vm.Report.NeedAtMost > 0 {
				overview.UnmeasuredVms++
			}
		}
	}
	if need > 0 {
		overview.AvgYield, overview.Bound = yields/running, min(1, cpu/need)
	}
}

// Migrations returns copies with the bytes that have crossed so far.
func (v View) Migrations(stored []*pb.Migration) []*pb.Migration {
	shown := make([]*pb.Migration, len(stored))
	for i, migration := range stored {
		shown[i] = proto.CloneOf(migration)
		shown[i].Bytes = v.Crossed(migration)
	}
	return shown
}

// ShowHosts shows hosts.
func (v View) ShowHosts(which ...*picture.Host) []*pb.Host {
	room, suggest := v.Room(true), v.SpeedSuggester()
	shown := make([]*pb.Host, len(which))
	for i, host := range which {
		report, reserved := host.Report, host.Record.GetIntent().GetReservedMemory()
		h := &pb.Host{
			Name: host.Name, State: host.State(), Stale: host.Stale || host.Standby(), Standby: v.standby(host), Address: report.GetAddress(), Version: report.GetVersion(),
			Facts: report.GetFacts(), Load: report.GetLoad(), Problems: report.GetProblems(),
			Boot: ties.WithoutConfigs(ties.BootOf(host)), Dying: report.GetDying(), Mirrors: report.GetMirrors(),
			Zone: host.ZoneName, ReservedMemory: reserved, Stayed: host.Record.GetStayed(), Tags: host.Record.GetIntent().GetTags(),
			Memory: host.Capacity(), MemoryUsed: host.Capacity() - max(0, room[host.Name]+reserved), MinYield: 1, Vms: uint32(len(v.On(host.Name))),
		}
		h.MemoryUse, h.Speed, h.SuggestedSpeed = memoryUse(v.On(host.Name)), host.Speed(), suggest(host)
		if report != nil {
			h.ReportAge, h.MigrationAddress = durationpb.New(host.Age), report.MigrationAddress
		}
		if offset, known := v.ClockOffset(host.Name); known {
			h.ClockOffset = durationpb.New(offset)
		}
		for _, vm := range v.On(host.Name) {
			if vm.Running() {
				h.Need, h.MinYield = h.Need+vm.Report.Need, min(h.MinYield, vm.Yield())
			}
		}
		if host.Draining() {
			h.Drain = v.drain(host)
		}
		if host.Record.GetReturning() {
			h.Homecoming = v.homecoming(host)
		}
		h.Away = uint32(len(v.Away(host)))
		if step := host.Record.GetTurn().GetStep(); enum.InCycle(step) {
			h.Step = step
		}
		shown[i] = h
	}
	return shown
}

func (v View) drain(host *picture.Host) *pb.Drain {
	vms := v.On(host.Name)
	drain := &pb.Drain{Total: max(host.Record.DrainTotal, uint32(len(vms))), Left: uint32(len(vms))}
	for _, migration := range v.Active {
		if migration.Source == host.Name {
			drain.Moving++
			// The guest has arrived, and the source is not yet clean.
			if vm := v.VM(migration.VmUuid); vm != nil && vm.Host != host && migration.Phase != pb.Phase_PHASE_QUEUED {
				drain.Left++
			}
		}
	}
	for _, vm := range vms {
		if vm.Record.GetStage() == pb.Stage_STAGE_STOPPING {
			drain.Moving++
		}
	}
	drain.Total = max(drain.Total, drain.Left)
	drain.Stuck, drain.EndsIn = ShowStuck(v.Picture, v.Findings.Stuck, vms), v.drainTime(host)
	return drain
}

// drainTime is nil if a VM is held by anything but the budget.
func (v View) drainTime(host *picture.Host) *durationpb.Duration {
	future := v.Forecast()
	for _, vm := range v.On(host.Name) {
		switch why := v.Findings.Stuck.WhyStays(v.Picture, vm); {
		case vm.Migration != nil:
			future.Copied += v.CopyTime(max(0, vm.Migration.Estimate-v.Crossed(vm.Migration)), host.Name, vm.Migration.Target)
		case why.Is(reason.StopsInstead):
		case why == nil || why.Is(reason.BudgetSpent):
			future.Move(vm, host.Name, "", host.IgnoresBudget())
		default:
			return nil
		}
	}
	return durationpb.New(future.Time().Round(time.Second))
}

func (v View) homecoming(host *picture.Host) *pb.Drain {
	away := v.Away(host)
	progress := &pb.Drain{Total: uint32(len(host.Record.Away)), Left: uint32(len(away)), Stuck: ShowStuck(v.Picture, v.Findings.Stuck, away)}
	for _, vm := range away {
		if vm.Migration != nil {
			progress.Moving++
		}
	}
	return progress
}

// ShowStuck shows, by name, those of some VMs that have a reason to stay.
func ShowStuck(p *picture.Picture, stuck planning.Stuck, vms []*picture.VM) (shown []*pb.Stuck) {
	for _, vm := range vms {
		if why := stuck.WhyStays(p, vm); why != nil {
			shown = append(shown, &pb.Stuck{Vm: vm.Name, Reason: why.String(), Passing: why.Passing()})
		}
	}
	slices.SortFunc(shown, func(a, b *pb.Stuck) int { return cmp.Compare(a.Vm, b.Vm) })
	return shown
}

// Cycle shows the cycle that runs, or else the last one. It is nil if there has been none.
func (v View) Cycle() *pb.Cycle {
	var cycle *pb.Cycle
	current := hosts.AtTurn(v.State)
	for _, record := range hosts.Turns(v.State) {
		cycle = cmp.Or(cycle, &pb.Cycle{Id: record.Turn.Cycle, Options: record.Turn.Options, Ended: current == nil})
		shown := &pb.CycleHost{Host: record.Name, Step: record.Turn.Step, Detail: record.Turn.Error}
		switch {
		case record != current:
		case record.Turn.Step == pb.Step_STEP_SERVICING && record.Turn.Options.GetManual():
			shown.Detail = reason.AwaitsOperator.With().String()
		case !v.Findings.CycleWaits.Is(reason.AwaitsOperator):
			shown.Detail = v.Findings.CycleWaits.String()
		}
		cycle.Hosts = append(cycle.Hosts, shown)
	}
	return cycle
}

// ShowVMs shows guests.
func (v View) ShowVMs(vms ...*picture.VM) []*pb.VM {
	shown := make([]*pb.VM, len(vms))
	for i, vm := range vms {
		record := vm.Record
		shown[i] = &pb.VM{
			Uuid: vm.UUID, Name: vm.Name, Host: vm.HostName(), Yield: vm.Yield(), Report: vm.Report, Stale: vm.Host == nil || vm.Host.Stale,
			Job: record.GetJob(), Pinned: record.GetWish().GetPinned(), Ignored: record.GetWish().GetIgnored(), Restart: record.GetWish().GetRestart(), Autostart: record.GetWish().GetAutostart(),
			StatedNeed: record.GetWish().GetStatedNeed(), Priority: cmp.Or(record.GetWish().GetPriority(), 1), Guarantee: record.GetWish().GetGuarantee(),
			Class:     picture.ClassOf(record),
			Immovable: model.WhyHeld(v.Picture, vm).String(), MovingTo: vm.Migration.GetTarget(), Stage: record.GetStage(),
			ExceptDrain: record.GetWish().GetPinned() && record.Wish.ExceptDrain, PlannedYield: vm.PlannedYield(),
			Lifted: record.GetWish().GetLifted(), MemoryMin: record.GetWish().GetMemoryMin(), MoveBytes: vm.MoveCost(), DirtyBytesPerSecond: record.GetLearnt().GetDirtying().GetBytesPerSecond(),
			Errand: record.GetErrand(), StartError: record.GetStartError(), HasConfig: record.GetConfig() != "",
			Tags: record.GetWish().GetTags(), Prefer: record.GetWish().GetPrefer(), RestartOrder: record.GetWish().GetRestartOrder(),
			Expendable: record.GetWish().GetExpendable(), Maintenance: record.GetWish().GetMaintenance(),
		}
		switch life := v.Where(vm.UUID).Life; {
		case life == picture.Waiting && record.Errand != pb.Errand_ERRAND_UNSPECIFIED:
			shown[i].Stage = pb.Stage_STAGE_STARTING
		case life == picture.Lost || life == picture.Waiting:
			shown[i].Stage, shown[i].FailedHost = pb.Stage_STAGE_LOST, record.FailedHost
		case life == picture.Stopped:
			shown[i].Stopped, shown[i].Stale = true, false
		}
	}
	return shown
}

// ShowVM shows one VM, running or not, with the sources of its values.
func (v View) ShowVM(uuid string) *pb.VM {
	vm := v.VM(uuid)
	if record := v.State.Vms[uuid]; vm == nil {
		vm = v.Absent(record)
	}
	shown := v.ShowVMs(vm)[0]
	shown.Sources = wishes.VMSources(v.Picture, vm)
	return shown
}

// ShowHost shows one host, with the sources of its values.
func (v View) ShowHost(host *picture.Host) *pb.Host {
	shown := v.ShowHosts(host)[0]
	shown.Sources = wishes.HostSources(v.Picture, host)
	return shown
}

// ShowJob shows a job with its tasks, and its config only if withConfig is set.
func (v View) ShowJob(name string, withConfig bool) *pb.JobDetail {
	detail := &pb.JobDetail{Job: proto.CloneOf(v.State.Jobs[name])}
	if !withConfig {
		detail.Job.Config = ""
	}
	for _, task := range jobs.Tasks(v.State, name) {
		vm := v.Recorded(task)
		detail.Tasks = append(detail.Tasks, v.ShowVMs(vm)...)
		measure(detail.Job, vm)
	}
	return detail
}

// ShowJobs shows jobs without their configs.
func (v View) ShowJobs(stored []*pb.Job) []*pb.Job {
	shown, byName := make([]*pb.Job, len(stored)), map[string]*pb.Job{}
	for i, job := range stored {
		shown[i] = proto.CloneOf(job)
		shown[i].Config, byName[job.Name] = "", shown[i]
	}
	for _, record := range v.State.Vms {
		if job := byName[record.Job]; job != nil {
			measure(job, v.Recorded(record))
		}
	}
	return shown
}

// measure counts a task in its job's measured yield.
func measure(job *pb.Job, task *picture.VM) {
	if task.Running() && (job.MeasuredYield == nil || task.Yield() < *job.MeasuredYield) {
		job.MeasuredYield = new(task.Yield())
	}
}
