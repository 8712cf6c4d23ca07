package listing

import (
	"cmp"
	"io"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Alerts prints a row for each alert.
func Alerts(w io.Writer, alerts []*pb.Alert) error {
	table := terminal.NewTable(w, "SEVERITY", "ALERT", "SUBJECT", "MESSAGE")
	for _, alert := range alerts {
		table.Row(alert.Severity, alert.Name, cmp.Or(alert.Subject, "-"), alert.Message)
	}
	return table.Flush()
}

// RouteTrials prints what became of a test alert on each route.
func RouteTrials(w io.Writer, trials []*pb.RouteTrial) error {
	table := terminal.NewTable(w, "ROUTE", "RESULT")
	for _, trial := range trials {
		table.Row(trial.Route, cmp.Or(trial.Error, "delivered"))
	}
	return table.Flush()
}
