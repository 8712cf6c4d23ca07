package view

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/controller/internal/jobs"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// maxListed bounds the hosts or VMs that an explanation goes through.
const maxListed = 5

type lines []string

func (l *lines) add(format string, args ...any) { *l = append(*l, fmt.Sprintf(format, args...)) }

// ExplainRound says what the last round did, and why.
func (v View) ExplainRound() []string {
	round := v.Findings.Round
	if round == nil {
		return []string{"This leader has not finished a round yet."}
	}
	var l lines
	switch {
	case len(round.Moves) == 0:
		l.add("Round %d: %s.", round.Number, round.Reason)
	case round.Committed:
		l.add("Round %d committed its plan: %s.", round.Number, round.Reason)
	default:
		l.add("Round %d moved nothing: %s.", round.Number, round.Reason)
	}
	for _, move := range round.Moves {
		l.add("%s from %s to %s: %s.", move.VmName, move.Source, move.Target, move.Reason)
	}
	for _, vm := range v.VMs() {
		_, should := v.Findings.Stuck[vm.UUID]
		if !should || len(l) > len(round.Moves)+maxListed {
			continue
		}
		if why := v.Findings.Stuck.WhyStays(v.Picture, vm); why != nil {
			l.add("%s should move, and stays: %s.", vm.Name, why)
		}
	}
	if unheard := v.Unheard(); len(unheard) > 0 {
		l.add("Left out, for want of a report: %v.", reason.Names(unheard))
	}
	if left := v.BudgetLeft(); left >= 0 {
		l.add("%s is left of the budget of %s in %v.", units.FormatSize(left), units.FormatSize(v.Budget()), units.FormatDuration(v.Settings.BudgetWindow.AsDuration()))
	}
	return l
}

// ExplainVM says why a VM has its yield and its host.
func (v View) ExplainVM(vm *picture.VM) []string {
	var l lines
	switch life := v.Where(vm.UUID).Life; {
	case life == picture.Lost:
		l.add("%v.", whyLost(vm))
		return l
	case life == picture.Stopped && vm.Record.GetErrand() == pb.Errand_ERRAND_SERVICE:
		l.add("%s is stopped for the service of %s, and is started when that is open again.", vm.Name, vm.Record.Home)
		return l
	case life == picture.Stopped:
		l.add("%s is stopped.", vm.Name)
		return l
	case life == picture.Waiting:
		if vm.Record.Errand == pb.Errand_ERRAND_UNSPECIFIED {
			l.add("%s went down with its host, and waits to be restarted.", vm.Name)
		} else {
			l.add("%s has stopped, and waits to be started again.", vm.Name)
		}
		if why := v.whyNotRestarted(vm.Name); why != nil {
			l = append(l, why.String())
		}
		return l
	case vm.Report == nil:
		l.add("%s belongs on %s, which has not reported it.", vm.Name, cmp.Or(vm.HostName(), vm.Record.GetHost()))
		return l
	case vm.Host.Stale:
		l.add("%s has not reported for %v, so what follows may be out of date.", vm.Host.Name, units.FormatDuration(vm.Host.Age.Round(time.Second)))
	}
	v.explainYield(&l, vm)
	v.explainHost(&l, vm)
	v.explainMemory(&l, vm)
	return l
}

func (v View) explainYield(l *lines, vm *picture.VM) {
	report, host := vm.Report, v.ShowHosts(vm.Host)[0]
	if !vm.Running() {
		l.add("%s is not running, so it needs no CPU.", vm.Name)
		return
	}
	source := fmt.Sprintf("measured, with confidence %.2f", report.Confidence)
	if vm.Record.GetWish().GetStatedNeed() > 0 {
		source = "as stated"
	} else if report.NeedAtMost > 0 {
		source = fmt.Sprintf("an estimate: it is held back and has not been probed, so it may need from %.2f to %.2f", report.Use, report.NeedAtMost)
	}
	l.add("%s needs %.2f cores (%s) and gets %.2f, a yield of %.2f.", vm.Name, report.Need, source, report.Use, vm.Yield())
	explainLoad(l, host)
	if ceiling := float64(report.OperatorCap) / 100; ceiling > 0 && ceiling < report.Need {
		l.add("The operator's own cap holds it to %.2f cores.", ceiling)
	}
	if picture.ClassOf(vm.Record) == pb.Class_CLASS_SERVICE {
		l.add("It is a service, so it is served first.")
	} else if report.Protected {
		l.add("It is protected: it gets no less than under plain Xen, and is neither capped nor probed.")
	}
	if job := v.State.Jobs[vm.Record.GetJob()]; job != nil && job.Yield > 0 {
		l.add("It is a task of job %s, whose tasks are all held to the planned yield of the worst placed: %.2f.", job.Name, job.Yield)
	}
	if priority := vm.Record.GetWish().GetPriority(); priority > 0 && priority != 1 {
		l.add("Its priority gives it %g times the yield of an ordinary VM beside it.", priority)
	}
	if guarantee := vm.Record.GetWish().GetGuarantee(); guarantee > 0 {
		l.add("It is guaranteed %.2f cores.", guarantee)
	}
	if vm.Record.GetWish().GetIgnored() || v.Settings.GetMode() == pb.Mode_MODE_OBSERVE {
		l.add("vcsched leaves its cap and weight alone. With caps its planned yield would be %.2f.", vm.PlannedYield())
	}
}

func (v View) explainHost(l *lines, vm *picture.VM) {
	history := slices.DeleteFunc(v.History(), func(m *pb.Migration) bool { return m.VmUuid != vm.UUID })
	switch last := len(history) - 1; {
	case vm.Migration != nil:
		l.add("It is moving from %s to %s: %s.", vm.Migration.Source, vm.Migration.Target, vm.Migration.Reason)
		return
	case last >= 0 && history[last].Phase == pb.Phase_PHASE_FAILED:
		l.add("It is on %s; a move to %s failed: %s.", vm.Host.Name, history[last].Target, history[last].Error)
	case last >= 0 && history[last].Target == vm.Host.Name:
		l.add("It is on %s because it was moved there from %s: %s.", vm.Host.Name, history[last].Source, history[last].Reason)
	default:
		l.add("It is on %s because it was started or found there.", vm.Host.Name)
	}
	for _, rule := range rules.Of(v.State, vm.UUID) {
		l.add("Rule %s: %s.", rule.Name, rules.Describe(v.Picture, rule))
	}
	if prefer := vm.Record.GetWish().GetPrefer(); len(prefer) > 0 {
		l.add("It prefers %v.", reason.Names(prefer))
	}
	if why := model.WhyHeld(v.Picture, vm); why != nil {
		l.add("It stays because %s.", why)
		return
	}
	around, listed := model.Around(v.Picture, model.Committed, vm.UUID), 0
	for _, host := range v.Hosts {
		if host == vm.Host || listed == maxListed {
			continue
		}
		if why := around.WhyNotOn(vm, host.Name); why != nil {
			l.add("It cannot go to %s: %s.", host.Name, why)
			listed++
		}
	}
	if round := v.Findings.Round; round != nil {
		if i := slices.IndexFunc(round.Moves, func(move *pb.Move) bool { return move.VmUuid == vm.UUID }); i >= 0 {
			l.add("The last round would move it to %s: %s.", round.Moves[i].Target, round.Moves[i].Reason)
		} else {
			l.add("The last round left it there: %s.", round.Reason)
		}
	}
}

func explainLoad(l *lines, host *pb.Host) {
	if cpu := host.Load.GetCpu(); host.Need > cpu {
		l.add("%s has %.2f cores to share, for a need of %.2f from %s.", host.Name, cpu, host.Need, units.Count(host.Vms, "VM"))
	} else {
		l.add("%s has CPU to spare: %.2f cores, for a need of %.2f from %s.", host.Name, cpu, host.Need, units.Count(host.Vms, "VM"))
	}
}

// ExplainHost says how a host's VMs fare, and which of them cannot leave it.
func (v View) ExplainHost(host *picture.Host) []string {
	var l lines
	if host.Standby() {
		l.add("%s is in standby: %s.", host.Name, host.Power().GetReason())
		return l
	}
	l.add("%s is %v.", host.Name, reason.State(host.State()))
	if host.Stale {
		l.add("It is not reporting, so its VMs are frozen.")
		return l
	}
	shown := v.ShowHosts(host)[0]
	explainLoad(&l, shown)
	l.add("The lowest yield on it is %.2f, and %s of its %s of memory is taken.", shown.MinYield, units.FormatSize(shown.MemoryUsed), units.FormatSize(shown.Memory))
	if slices.Contains(v.Findings.Redundancy.GetUncoveredHosts(), host.Name) {
		l.add("If it failed, not all of its VMs could be restarted.")
	}
	stuck := ShowStuck(v.Picture, v.Findings.Stuck, v.On(host.Name))
	for _, vm := range stuck[:min(len(stuck), maxListed)] {
		l.add("%s stays because %s.", vm.Vm, vm.Reason)
	}
	if len(stuck) > maxListed {
		l.add("Of its other VMs, %d cannot move either.", len(stuck)-maxListed)
	}
	return l
}

// ExplainJob says why a job waits or has ended, or which task holds its yield down.
func (v View) ExplainJob(job *pb.Job) []string {
	var l lines
	if job.Reason != "" {
		l.add("Job %s is %s: %s.", job.Name, enum.Word(job.State), job.Reason)
	} else {
		l.add("Job %s is %s, with %s.", job.Name, enum.Word(job.State), units.Count(job.Tasks, "task"))
	}
	var worst *picture.VM
	for _, task := range jobs.Tasks(v.State, job.Name) {
		if vm := v.Recorded(task); vm.Running() && (worst == nil || vm.Yield() < worst.Yield()) {
			worst = vm
		}
	}
	if worst != nil {
		l.add("Its lowest yield is %.2f, that of %s on %s.", worst.Yield(), worst.Name, worst.Host.Name)
		explainLoad(&l, v.ShowHosts(worst.Host)[0])
	}
	return l
}
