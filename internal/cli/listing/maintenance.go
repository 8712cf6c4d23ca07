package listing

import (
	"io"
	"strings"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// DrainPlan prints what a drain would do.
func DrainPlan(w io.Writer, host string, plan *pb.GetDrainPlanResponse) error {
	var err error
	if len(plan.Moves) == 0 {
		Linef(w, "Draining %s would move nothing now.", host)
	} else {
		Linef(w, "Draining %s would make %s and send about %s. The planned minimum yield would go from %.2f to %.2f.",
			host, units.Count(len(plan.Moves), "move"), units.FormatSize(plan.Bytes), plan.MinYieldBefore, plan.MinYieldAfter)
		Linef(w, "It would take about %v at %s/s, which is %s.", units.FormatDuration(plan.Time.AsDuration()), units.FormatSize(plan.BytesPerSecond), plan.RateSource)
		err = moves(w, plan.Moves)
	}
	for _, stuck := range plan.Stuck {
		Linef(w, "%s would stay: %s.", stuck.Vm, stuck.Reason)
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
