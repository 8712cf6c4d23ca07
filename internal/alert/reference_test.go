package alert

import (
	"testing"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/test/reference"
)

func TestReference(t *testing.T) {
	page := reference.New(t, "Alerts", `These are the alerts that the leader raises, the most urgent first. [Monitoring](../monitoring.md) says how to see and send them.

An alert is shown at once, and is sent once it has lasted for the time under "Sent after". Critical means that guests are down or in danger.
In the last column, "it" is the alert's subject.`)
	page.Table("Name", "Severity", "Subject", "Sent after", "Meaning")
	for _, kind := range Kinds() {
		page.Row(kind.Name, kind.Severity, kind.Subject, units.FormatDuration(kind.Delay), kind.Meaning)
	}
	page.Check("alerts.md")
}
