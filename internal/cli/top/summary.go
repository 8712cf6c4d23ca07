package top

import (
	"fmt"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/cli/listing"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	trendWidth = 25
	mostAlerts = 3
)

// summary says whether the cluster is fair and well, and what vcsched is doing.
func (p *Picture) summary() []line {
	o := p.overview
	lines := []line{verdict(o)}
	if awake(o) > o.GetStaleHosts() {
		lines = append(lines, textf(plain, "Yield   min %.2f  avg %.2f  bound %.2f  %s",
			o.GetMinYield(), o.GetAvgYield(), o.GetBound(), sparkline(p.trend)))
	}
	lines = append(lines, textf(plain, "Mode    %s; %s", mode(o), budget(o)), health(o), textf(plain, "Doing   %s", activity(o)))
	for i, alert := range o.GetNamedAlerts() {
		if i == mostAlerts {
			return append(lines, textf(warning, "Alert   and %d more", len(o.NamedAlerts)+int(o.MoreAlerts)-i))
		}
		lines = append(lines, textf(warning, "Alert   %s: %s", alert.Name, alert.Message))
	}
	return lines
}

// awake counts the hosts that are not in standby.
func awake(o *pb.Overview) uint32 { return o.GetHosts() - o.GetStandbyHosts() }

func verdict(o *pb.Overview) line {
	switch {
	case awake(o) == o.GetStaleHosts():
		return textf(warning, "No host is reporting")
	case o.GetStarvedVms() > 0:
		return textf(bold, "Short of CPU: %d of %s", o.GetStarvedVms(), units.Count(o.GetVms(), "VM"))
	case o.GetStaleHosts() > 0:
		return textf(bold, "No VM is short of CPU on the hosts that report")
	}
	return textf(bold, "Every VM gets the CPU it needs")
}

func mode(o *pb.Overview) string {
	text := listing.Word(o.GetSettings().GetMode())
	if left := o.GetPauseLeft(); left != nil {
		return fmt.Sprintf("%s, paused for %s more", text, units.FormatDuration(left.AsDuration().Round(time.Second)))
	} else if o.GetPaused() {
		return text + ", paused"
	}
	return text
}

func budget(o *pb.Overview) string {
	if o.GetBudgetLeft() < 0 {
		return "no limit on migrated bytes"
	}
	return fmt.Sprintf("budget %s left of %s in any %s", units.FormatSize(o.GetBudgetLeft()),
		units.FormatSize(o.GetSettings().GetBudget()), units.FormatDuration(o.GetSettings().GetBudgetWindow().AsDuration()))
}

func health(o *pb.Overview) line {
	up := 0
	for _, controller := range o.GetControllers() {
		if controller.GetReachable() {
			up++
		}
	}
	style, redundancy := plain, "holds"
	if o.GetRedundancy() == nil {
		redundancy = "not checked"
	} else if !o.GetRedundancy().GetHolds() {
		style, redundancy = warning, "does not hold"
	}
	if up < len(o.GetControllers()) || o.GetStaleHosts() > 0 {
		style = warning
	}
	return textf(style, "Health  controllers %d/%d, %s leads; agents %d/%d; N+1 %s",
		up, len(o.GetControllers()), o.GetLeader(), awake(o)-o.GetStaleHosts(), awake(o), redundancy)
}

func activity(o *pb.Overview) string {
	switch round := o.GetLastRound(); {
	case len(o.GetMigrations()) > 0:
		return fmt.Sprintf("migrating; %d under way", len(o.GetMigrations()))
	case round.GetAdviceId() != "":
		return fmt.Sprintf("advising moves of %s, for a planned minimum yield of %.2f instead of %.2f",
			units.FormatSize(round.GetBytes()), round.GetMinYieldAfter(), round.GetMinYieldBefore())
	case round == nil:
		return "waiting for the first round"
	default:
		return round.GetReason()
	}
}

// sparkline draws yields from 0 to 1, each mark the lowest of its stretch. Negative ones are absent.
func sparkline(values []float32) string {
	marks := []rune("▁▂▃▄▅▆▇█")
	var text strings.Builder
	for i := range trendWidth {
		mark := ' '
		for _, value := range values[i*len(values)/trendWidth : (i+1)*len(values)/trendWidth] {
			if drawn := marks[int(min(1, max(0, value))*float32(len(marks)-1)+0.5)]; value >= 0 && (mark == ' ' || drawn < mark) {
				mark = drawn
			}
		}
		text.WriteRune(mark)
	}
	return strings.TrimSpace(text.String())
}
