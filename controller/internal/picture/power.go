package picture

import (
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Standby reports whether the host was emptied and switched off, and has not reported since.
func (h *Host) Standby() bool { return h.State() == pb.HostState_HOST_STATE_STANDBY }

// Power is nil for a host that has never had to do with standby.
func (h *Host) Power() *pb.HostPower { return h.Record.GetPower() }

// StandbyTime is how long a host has been off in standby, in all. One that failed to wake may be on, and does not count.
func (p *Picture) StandbyTime(power *pb.HostPower) time.Duration {
	total := power.GetStandbyTime().AsDuration()
	if power.GetStep() == pb.PowerStep_POWER_STEP_OFF && power.Failure == "" {
		total += max(0, p.Now-power.Since.AsDuration())
	}
	return total
}
