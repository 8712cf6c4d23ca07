package view

import (
	"cmp"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/alert"
	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// lostAlerts has one alert for each VM that went down with its host and does not run yet, and another if a restart has failed.
func (v View) lostAlerts() (alerts []*pb.Alert) {
	for _, vm := range v.LostVMs() {
		alerts = append(alerts, alert.VMLost.About(vm.Name, "%v", whyLost(vm)))
	}
	for _, record := range v.Records((*pb.VMRecord).GetRestarting) {
		name := cmp.Or(record.Name, record.Uuid)
		if vm := v.VM(record.Uuid); vm != nil {
			name = vm.Name
		}
		switch why := v.whyNotRestarted(name); {
		case record.Errand == pb.Errand_ERRAND_START:
			// Its operator is told.
			continue
		case record.Errand != pb.Errand_ERRAND_UNSPECIFIED && v.Now-record.StageSince.AsDuration() < settleTime:
		case why != nil && record.Stage == pb.Stage_STAGE_LOST:
			alerts = append(alerts, alert.VMLost.About(name, "%v", why))
		case record.Errand == pb.Errand_ERRAND_UNSPECIFIED:
			alerts = append(alerts, alert.VMLost.About(name, "%s went down with its host, and is being restarted", name))
		}
		if failures := record.Learnt.GetFailures(); failures > 0 {
			alerts = append(alerts, alert.RestartFailed.About(name, "the restart of %s has failed %s, and is tried again; 'vcsched events --subject %s' says why",
				name, units.Count(failures, "time"), compat.ShellWord(name)))
		}
	}
	return alerts
}

// whyNotRestarted says what the leader has found a VM's restart to wait for, if anything.
func (v View) whyNotRestarted(name string) *reason.Reason {
	for _, why := range v.Findings.RestartsWait {
		if !why.Is(reason.AwaitsRestart) {
			return reason.AwaitsRestart.With(name, why)
		} else if why.Subject() == name {
			return why
		}
	}
	return nil
}

// whyLost says what became of a lost VM, and how to deal with it.
func whyLost(vm *picture.VM) *reason.Reason {
	return reason.Lost.With(vm.Name, vm.Record.FailedHost, compat.ShellWord(vm.Name))
}
