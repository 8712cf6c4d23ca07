package listing

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/settingtext"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Status prints the cluster at a glance.
func Status(w io.Writer, o *pb.Overview, hosts []*pb.Host) error {
	table := terminal.NewTable(w)
	if o.Hosts > o.StaleHosts+o.StandbyHosts {
		table.Row("Yield:", fmt.Sprintf("minimum %.2f, average %.2f, bound %.2f", o.MinYield, o.AvgYield, o.Bound))
		if o.UnmeasuredVms > 0 {
			table.Row("Estimated:", "the needs of "+units.Count(o.UnmeasuredVms, "VM")+" are not measured, so those yields may be too low")
		}
	} else {
		table.Row("Yield:", "unknown, since no host is reporting")
	}
	table.Row("Mode:", mode(o))
	table.Row("Budget:", budget(o))
	table.Row("Hosts:", fmt.Sprintf("%d, of which %d silent", o.Hosts, o.StaleHosts))
	if o.Settings.GetPower() == pb.Power_POWER_ON || o.Settings.GetPower() == pb.Power_POWER_ADVISE || o.StandbyHosts > 0 {
		table.Row("Power:", fmt.Sprintf("%s; %d in standby, %.1f host-hours saved", Word(o.Settings.GetPower()), o.StandbyHosts, o.HostHoursSaved))
	}
	if o.PowerAdvice != "" {
		table.Row("Power advice:", o.PowerAdvice)
	}
	table.Row("VMs:", fmt.Sprintf("%d, of which %d starved", o.Vms, o.StarvedVms))
	table.Row("Queued jobs:", o.QueuedJobs)
	memoryUseRow(table, o.MemoryUse)
	table.Row("Controllers:", controllers(o.Controllers))
	if o.Redundancy != nil {
		table.Row(fmt.Sprintf("N+%d:", max(o.Settings.GetSpareHosts(), 1)), yesNo(o.Redundancy.Holds)+": "+o.Redundancy.Reason)
	}
	for _, host := range hosts {
		if host.Drain.GetLeft() > 0 {
			table.Row("Drain:", host.Name+" has "+drainProgress(host.Drain))
		}
	}
	if round := o.LastRound; round != nil {
		table.Row("Last round:", round.Reason)
	}
	for _, alert := range o.NamedAlerts {
		table.Row("Alert:", fmt.Sprintf("%s (%s): %s", alert.Name, alert.Severity, alert.Message))
	}
	if o.MoreAlerts > 0 {
		table.Row("Alert:", fmt.Sprintf("and %d more, which 'vcsched alert list' shows", o.MoreAlerts))
	}
	return errors.Join(table.Flush(), section(w, hosts, Hosts), section(w, o.Migrations, Migrations))
}

func mode(o *pb.Overview) string {
	text := Word(o.Settings.GetMode())
	if o.PauseLeft != nil {
		return fmt.Sprintf("%s, paused for %v more", text, units.FormatDuration(o.PauseLeft.AsDuration().Round(time.Second)))
	} else if o.Paused {
		return text + ", paused"
	} else if o.Resting {
		return text + ", and balancing rests in a window"
	}
	return text
}

func budget(o *pb.Overview) string {
	if o.BudgetLeft < 0 {
		return "unlimited"
	}
	return fmt.Sprintf("%s left, in any %v", outOf(o.BudgetLeft, o.Settings.GetBudget()), units.FormatDuration(o.Settings.GetBudgetWindow().AsDuration()))
}

func controllers(all []*pb.Controller) string {
	var names []string
	for _, controller := range all {
		switch {
		case controller.Leader:
			names = append(names, controller.Name+" (leader)")
		case !controller.Reachable:
			names = append(names, controller.Name+" (unreachable)")
		default:
			names = append(names, controller.Name)
		}
	}
	return strings.Join(names, ", ")
}

// Settings prints every setting.
func Settings(w io.Writer, settings *pb.Settings) error {
	table := terminal.NewTable(w, "SETTING", "VALUE")
	for _, name := range settingtext.Names() {
		table.Row(name, settingtext.Get(settings, name))
	}
	return table.Flush()
}

// Events prints a line for each event, in columns that stay put from call to call.
func Events(w io.Writer, events []*pb.Event) {
	for _, event := range events {
		Linef(w, "%s  %-10s  %-19s  %-12s  %s", event.Time.AsTime().Local().Format(time.DateTime), event.Actor, event.Kind, cmp.Or(event.Subject, "-"), event.Message)
	}
}
