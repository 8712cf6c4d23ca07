package view

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/alert"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	// maxAlerts bounds those in the overview.
	maxAlerts = 50
	// settleTime is how long a migration may be in doubt before that is an alert.
	settleTime = 10 * time.Second
)

// showAlerts gives the overview the most urgent alerts.
func (v View) showAlerts(overview *pb.Overview) {
	alerts := v.Alerts()
	overview.NamedAlerts = alerts[:min(len(alerts), maxAlerts)]
	for _, a := range overview.NamedAlerts {
		overview.Alerts = append(overview.Alerts, a.Message)
		if a.Name == alert.GuestClash.Name {
			overview.Clashes = append(overview.Clashes, a.Message)
		}
	}
	if more := len(alerts) - maxAlerts; more > 0 {
		overview.MoreAlerts, overview.Alerts = uint32(more), append(overview.Alerts, fmt.Sprintf("and %d more", more))
	}
}

// Alerts lists what needs an operator, the most urgent first.
func (v View) Alerts() []*pb.Alert {
	alerts := slices.Concat(v.Findings.Alerts, v.lostAlerts(), v.newlyMovable())
	each := func(kind alert.Kind, reasons []*reason.Reason) {
		for _, why := range reasons {
			alerts = append(alerts, kind.About(why.Subject(), "%v", why))
		}
	}
	index := ties.New(v.Picture)
	each(alert.GuestClash, index.Clashes())
	each(alert.SecondStart, ties.Traps(v.Picture))
	each(alert.VMUnrestartable, index.Unrestartable())
	for _, m := range v.Active {
		if enum.Settling(m.Phase) && v.Now-m.PhaseSince.AsDuration() > settleTime {
			alerts = append(alerts, alert.MigrationUnsettled.About(m.VmName,
				"migration %d of %s from %s to %s is not settled: %s", m.Id, m.VmName, m.Source, m.Target, migration.WhyUnsettled(v.Picture, m)))
		}
	}
	for _, member := range v.Log.Members() {
		if !v.Log.Reachable(member.Name) {
			alerts = append(alerts, alert.ControllerDown.About(member.Name, "controller %s does not answer the leader", member.Name))
		}
	}
	for _, host := range v.Hosts {
		alerts = append(alerts, v.hostAlerts(host)...)
	}
	for _, rule := range model.Broken(v.Picture) {
		alerts = append(alerts, alert.RuleBroken.About(rule.Name, "rule %s is broken: it says that %s", rule.Name, rules.Describe(v.Picture, rule)))
	}
	if redundancy := v.Findings.Redundancy; v.Settings.GetNPlusOne() && redundancy != nil && !redundancy.Holds {
		alerts = append(alerts, alert.NoSpareHost.About("", "N+1 does not hold: %s", redundancy.Reason))
	}
	return alert.Merge(alerts)
}

func (v View) hostAlerts(host *picture.Host) (alerts []*pb.Alert) {
	add := func(kind alert.Kind, format string, args ...any) {
		alerts = append(alerts, kind.About(host.Name, format, args...))
	}
	if failure := host.Power().GetFailure(); failure != "" {
		add(alert.PowerFailed, "host %s: %s", host.Name, failure)
	}
	// The alert lasts until the operator has dealt with the host.
	if turn := host.Record.GetTurn(); turn.GetStep() == pb.Step_STEP_FAILED && host.Draining() {
		add(alert.CycleFailed, "the cycle ended at %s, which is still draining: %s", host.Name, turn.Error)
	} else if turn.GetStep() == pb.Step_STEP_FAILED && !host.Record.Returning && len(v.Away(host)) > 0 {
		add(alert.CycleFailed, "the cycle ended at %s, whose VMs are still away; 'vcsched host uncordon %s --return' brings them home: %s", host.Name, host.Name, turn.Error)
	}
	switch {
	case host.Record.GetFenced():
		add(alert.HostDown, "host %s is down and fenced; it is taken back when its agent reports, or if it is gone for good, run 'vcsched host remove'", host.Name)
	case host.Down() || host.ShuttingDown():
	case host.Stale && enum.InService(host.Record.GetTurn().GetStep()):
	case host.Stale && host.SaidGoodbye():
		add(alert.HostSilent, "host %s is not reporting since its agent was stopped, so its VMs are frozen and it is not fenced; start the agent, or if the host is off, run 'vcsched host confirm-down'", host.Name)
	case host.Stale && v.Reporting(host):
		add(alert.HostSilent, "host %s is not reporting its guests, so its VMs are frozen; it is not fenced, since its agent answers: %.500s", host.Name, strings.Join(host.Report.Problems, "; "))
	case host.Stale:
		add(alert.HostDown, "host %s is not reporting, so its VMs are frozen; if it is off, run 'vcsched host confirm-down'", host.Name)
	default:
		alerts = append(alerts, v.stackAlerts(host)...)
		for _, problem := range host.Report.Problems {
			add(alert.AgentProblem, "host %s: %.500s", host.Name, problem)
		}
		for _, vm := range host.Report.Vms {
			if vm.ShortOfMemory && vm.Balloon.GetShrunk() != "" {
				alerts = append(alerts, alert.VMShortOfMemory.About(vm.Name, "%s is shrunk and short of memory, and %s has none to give back; move or stop a VM there", vm.Name, host.Name))
			}
		}
		if stuck, first := v.stuckInDrain(host); len(stuck) > 0 {
			add(alert.DrainStuck, "the drain of %s is stuck on %v; %v", host.Name, stuck, first)
		}
	}
	return alerts
}

// stuckInDrain names the VMs that will not leave a draining host by themselves, and says why for the first.
func (v View) stuckInDrain(host *picture.Host) (stuck reason.Names, first *reason.Reason) {
	// Standby gives up a drain that is stuck, and nobody waits for it.
	if !host.Draining() || !host.Current || host.Power().GetStep() != pb.PowerStep_POWER_STEP_UNSPECIFIED {
		return nil, nil
	}
	for _, vm := range v.On(host.Name) {
		why := v.Findings.Stuck.WhyStays(v.Picture, vm)
		switch failures := vm.Record.GetLearnt().GetFailures(); {
		case failures > 1:
			// Each rest passes and each try begins, so only this count shows that nothing comes of them.
			why = reason.Failed.With(fmt.Sprintf("its last %d moves failed", failures))
		case why.Is(reason.Unsettled):
			// Otherwise each move elsewhere in the cluster would end the alert.
		case why == nil || why.Passing() || why.Is(reason.BudgetSpent):
			continue
		}
		if stuck = append(stuck, vm.Name); first == nil {
			first = reason.Stays.With(vm.Name, why)
		}
	}
	return stuck, first
}
