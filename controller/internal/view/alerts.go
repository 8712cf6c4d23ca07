package view

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/controller/internal/migration"
	"github.com/vcsched/vcsched/controller/internal/model"
	"github.com/vcsched/vcsched/controller/internal/rules"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	maxAlerts = 50
	// settleTime is how long a migration may be in doubt before that is an alert.
	settleTime = 10 * time.Second
)

// alerts lists what needs an operator, the most urgent first.
func (v View) alerts(clashes []string, controllers []*pb.Controller) []string {
	alerts := slices.Clone(clashes)
	add := func(format string, args ...any) { alerts = append(alerts, fmt.Sprintf(format, args...)) }
	for _, m := range v.Active {
		if enum.Settling(m.Phase) && v.Now-m.PhaseSince.AsDuration() > settleTime {
			add("migration %d of %s from %s to %s is not settled: %s", m.Id, m.VmName, m.Source, m.Target, migration.WhyUnsettled(v.Picture, m))
		}
	}
	for _, trap := range slices.Concat(ties.Traps(v.Picture), ties.New(v.Picture).Unrestartable()) {
		add("%v", trap)
	}
	alerts = slices.Concat(alerts, v.Findings.Alerts)
	for _, controller := range controllers {
		if !controller.Reachable {
			add("controller %s does not answer the leader", controller.Name)
		}
	}
	for _, host := range v.Hosts {
		if failure := host.Power().GetFailure(); failure != "" {
			add("host %s: %s", host.Name, failure)
		}
		switch {
		case host.Down() || host.ShuttingDown():
		case host.Stale && enum.InService(host.Record.GetTurn().GetStep()):
		case host.Stale && host.SaidGoodbye():
			add("host %s is not reporting since its agent was stopped, so its VMs are frozen and it is not fenced; start the agent, or if the host is off, run 'vcsched host confirm-down'", host.Name)
		case host.Stale && v.Reporting(host):
			add("host %s is not reporting its guests, so its VMs are frozen; it is not fenced, since its agent answers: %.500s", host.Name, strings.Join(host.Report.Problems, "; "))
		case host.Stale:
			add("host %s is not reporting, so its VMs are frozen; if it is off, run 'vcsched host confirm-down'", host.Name)
		default:
			for _, problem := range host.Report.Problems {
				add("host %s: %.500s", host.Name, problem)
			}
			for _, vm := range host.Report.Vms {
				if vm.ShortOfMemory && vm.Balloon.GetShrunk() != "" {
					add("%s is shrunk and short of memory, and %s has none to give back; move or stop a VM there", vm.Name, host.Name)
				}
			}
		}
	}
	for _, vm := range v.LostVMs() {
		add("%v", whyLost(vm))
	}
	for _, rule := range model.Broken(v.Picture) {
		add("rule %s is broken: it says that %s", rule.Name, rules.Describe(v.Picture, rule))
	}
	for _, host := range v.Hosts {
		// The alert lasts until the operator has dealt with the host.
		if turn := host.Record.GetTurn(); turn.GetStep() == pb.Step_STEP_FAILED && host.Draining() {
			add("the cycle ended at %s, which is still draining: %s", host.Name, turn.Error)
		}
	}
	if redundancy := v.Findings.Redundancy; v.Settings.GetNPlusOne() && redundancy != nil && !redundancy.Holds {
		add("N+1 does not hold: %s", redundancy.Reason)
	}
	if len(alerts) > maxAlerts {
		alerts = append(alerts[:maxAlerts], fmt.Sprintf("and %d more", len(alerts)-maxAlerts))
	}
	return alerts
}

// clashes lists the guests that may be ruining a disk at this moment.
func (v View) clashes() (clashes []string) {
	for _, why := range ties.New(v.Picture).Clashes() {
		clashes = append(clashes, why.String())
	}
	return clashes[:min(len(clashes), maxAlerts)]
}
