package listing

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// DrainPlan prints what a drain would do.
func DrainPlan(w io.Writer, host string, plan *pb.GetDrainPlanResponse) error {
	var err error
	if len(plan.Moves) == 0 {
		Linef(w, "Draining %s would move nothing.", host)
	} else {
		Linef(w, "Draining %s would make %s and send about %s. The planned minimum yield would go from %.2f to %.2f.",
			host, units.Count(len(plan.Moves), "move"), units.FormatSize(plan.Bytes), plan.MinYieldBefore, plan.MinYieldAfter)
		Linef(w, "It would take about %v at %s/s, which is %s.%s",
			units.FormatDuration(plan.Time.AsDuration()), units.FormatSize(plan.BytesPerSecond), plan.RateSource, budgetWait(plan.BudgetWait.AsDuration()))
		err = moves(w, plan.Moves)
	}
	for _, stuck := range plan.Stuck {
		Linef(w, "%s would stay: %s.", stuck.Vm, stuck.Reason)
	}
	if plan.Refusal != "" {
		Linef(w, "So the drain would be refused, unless --partial is given.")
	}
	return err
}

func budgetWait(wait time.Duration) string {
	if wait == 0 {
		return ""
	}
	return fmt.Sprintf(" Of that time, %s is spent waiting for the budget.", units.FormatDuration(wait))
}

// DrainEnd is a clause on when a drain ends, to follow others. It is empty if the drain is over, or its end is not known.
func DrainEnd(drain *pb.Drain) string {
	if drain.GetEndsIn() == nil || drain.Left == 0 {
		return ""
	}
	return ", and should end in about " + units.FormatDuration(max(drain.EndsIn.AsDuration(), time.Second))
}

func drainProgress(drain *pb.Drain) string {
	return fmt.Sprintf("%d of %d VMs left, %d moving%s", drain.Left, drain.Total, drain.Moving, DrainEnd(drain))
}

// CyclePlan prints what a cycle would do.
func CyclePlan(w io.Writer, plan *pb.GetCyclePlanResponse) error {
	var all []*pb.Move
	table := terminal.NewTable(w, "HOST", "MOVES", "BYTES", "TIME", "MIN YIELD")
	for _, turn := range plan.Turns {
		all = append(all, turn.Moves...)
		table.Row(turn.Host, len(turn.Moves), units.FormatSize(turn.Bytes), units.FormatDuration(turn.Time.AsDuration()), decimal(turn.MinYield))
	}
	err := errors.Join(table.Flush(), section(w, all, moves))
	Linef(w, "")
	Linef(w, "The cycle would make %s and send about %s. The planned minimum yield, now %.2f, would be %.2f at its lowest.",
		units.Count(len(all), "move"), units.FormatSize(plan.Bytes), plan.MinYieldBefore, plan.MinYield)
	Linef(w, "It would take about %s, besides the service of each host.%s", units.FormatDuration(plan.Time.AsDuration()), budgetWait(plan.BudgetWait.AsDuration()))
	for _, turn := range plan.Turns {
		if turn.Refusal != "" {
			Linef(w, "It would be refused, since %s.", turn.Refusal)
			continue
		}
		for _, stuck := range turn.Stuck {
			Linef(w, "%s would stay on %s: %s.", stuck.Vm, turn.Host, stuck.Reason)
		}
	}
	return err
}

// Cycle prints a row for each host of a cycle.
func Cycle(w io.Writer, cycle *pb.Cycle) error {
	table := terminal.NewTable(w, "HOST", "STEP", "DETAIL")
	for _, host := range cycle.Hosts {
		table.Row(host.Host, Word(host.Step), host.Detail)
	}
	return table.Flush()
}

// Turn is one line on how far a host has come in a cycle.
func Turn(host *pb.CycleHost) string {
	return strings.TrimSuffix(host.Host+": "+Word(host.Step)+": "+host.Detail, ": ")
}
