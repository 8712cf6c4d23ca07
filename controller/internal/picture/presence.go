package picture

import (
	"cmp"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Reporting tells whether a host's reports arrive. A stale host's do while its agent cannot list the guests.
func (p *Picture) Reporting(host *Host) bool {
	return host.Report != nil && time.Since(p.reports[host.Name].Received) <= p.Settings.StaleAfter.AsDuration()
}

// LastReported is when a host's last report arrived, however old its content was. It is zero if none has.
func (p *Picture) LastReported(host *Host) time.Time { return p.reports[host.Name].Received }

// BeforeBoot returns a host's last report from before it last booted, or nil if this controller has had none.
func (p *Picture) BeforeBoot(host *Host) *pb.Report { return p.reports[host.Name].earlier }

// SaidGoodbye reports whether the host's agent was stopped on purpose, and has not started since.
func (h *Host) SaidGoodbye() bool { return h.Report.GetGoodbye() || h.Record.GetGoodbye() != 0 }

// Address is where the host's agent was last known to take directives. It is empty if that is not known.
func (h *Host) Address() string { return cmp.Or(h.Report.GetAddress(), h.Record.GetAddress()) }

// ShuttingDown reports whether the host has been emptied for standby, and its silence is expected.
func (h *Host) ShuttingDown() bool {
	return h.Power().GetStep() == pb.PowerStep_POWER_STEP_STOPPING && h.Power().Failure == ""
}
