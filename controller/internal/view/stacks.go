package view

import (
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/controller/internal/ties"
	"github.com/vcsched/vcsched/internal/alert"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file has the alerts about libvirt and DRBD.

// stackAlerts is for a host that reports.
func (v View) stackAlerts(host *picture.Host) (alerts []*pb.Alert) {
	if trouble := host.Report.GetFacts().GetLibvirtTrouble(); trouble != "" {
		alerts = append(alerts, alert.LibvirtDown.About(host.Name, "host %s: %.500s, so its guests can neither move nor be started there", host.Name, trouble))
	}
	for _, m := range host.Report.Mirrors {
		state := m.State
		switch {
		case m.InSync && m.Primary && m.PeerPrimary && !v.Moving() && !slices.Contains(ties.Declared(v.Picture, host), m.Resource):
			alerts = append(alerts, alert.MirrorDegraded.About(m.Resource,
				"the DRBD resource %.100s is primary on %s and on its peer; if that lasts, run 'drbdadm secondary %[1]s' where its guest does not run, and 'drbdadm adjust %[1]s'", m.Resource, host.Name))
			continue
		case m.InSync:
			continue
		case m.Primary && m.Freezes && !m.Linked && ties.RecordOf(host, m.Mark).GetOutage() == 0:
			state += "; it completes no write until it has its link back, or leave to go on alone"
		case strings.HasPrefix(state, "StandAlone"):
			state += "; it does not try to connect, as after a split brain, and docs/drbd.md says how to mend that"
		}
		alerts = append(alerts, alert.MirrorDegraded.About(m.Resource, "the DRBD resource %.100s is not in sync on %s: %.300s", m.Resource, host.Name, state))
	}
	return alerts
}

// newlyMovable tells a cluster that was in full mode before an upgrade what vcsched could now move. Any answer ends that.
func (v View) newlyMovable() []*pb.Alert {
	stored := v.State.Settings
	if stored.GetMode() != pb.Mode_MODE_FULL || stored.MoveLibvirt != nil && stored.MoveDrbd != nil {
		return nil
	}
	var held reason.Names
	for _, vm := range v.VMs() {
		if !vm.Running() {
			continue
		}
		if why := ties.WhyHeldBack(v.Picture, vm); why.Is(reason.LibvirtHeld) && stored.MoveLibvirt == nil || why.Is(reason.MirrorsHeld) && stored.MoveDrbd == nil {
			held = append(held, vm.Name)
		}
	}
	if len(held) == 0 {
		return nil
	}
	return []*pb.Alert{alert.NewlyMovable.About("", "vcsched can now move the guests of libvirt and those on DRBD, and leaves %v where they are until you choose; "+
		"run 'vcsched set move_libvirt=true move_drbd=true', or set those to false", held)}
}
