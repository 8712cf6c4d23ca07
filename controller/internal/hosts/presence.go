package hosts

import (
	"github.com/vcsched/vcsched/controller/internal/edit"
	"github.com/vcsched/vcsched/controller/internal/picture"
)

// notePresence keeps in the log what a later leader needs to tell a stopped agent from a dead host:
// where to call it, and whether it said goodbye. Every controller gets the reports, so a goodbye
// that came during an election is noted by the winner.
func notePresence(e *edit.Editor, host *picture.Host) {
	report, record := host.Report, e.State.Hosts[host.Name]
	if report == nil || record == nil {
		return
	}
	if report.Address != record.Address && (host.Current || record.Address == "") {
		e.Host(host.Name).Address = report.Address
	}
	// A new leader may hold a report from before the goodbye, which must not cancel it. A current
	// report of another incarnation is later even if its number is lower, as after a fresh install.
	later := report.Incarnation > record.Goodbye || report.Incarnation < record.Goodbye && host.Current
	switch {
	case !later:
	case report.Goodbye:
		e.Host(host.Name).Goodbye = report.Incarnation
		e.Record("host.goodbye", host.Name, "its agent was stopped, so its power will not be cut")
	case record.Goodbye != 0:
		e.Host(host.Name).Goodbye = 0
	}
}
