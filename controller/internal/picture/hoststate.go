package picture

import (
	"cmp"

	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Intent is the state that the operator has asked for: up, cordoned or draining.
func (h *Host) Intent() pb.HostState {
	return cmp.Or(h.Record.GetIntent().GetState(), pb.HostState_HOST_STATE_UP)
}

// State is what the host does now. Its power comes first, then its procedure, then its intent.
// It is never stored, so the end of a fence, a cycle or standby has nothing to put back.
func (h *Host) State() pb.HostState {
	switch step := h.Power().GetStep(); {
	case h.Record.GetFenced():
		return pb.HostState_HOST_STATE_DOWN
	case step >= pb.PowerStep_POWER_STEP_OFF:
		return pb.HostState_HOST_STATE_STANDBY
	case step != pb.PowerStep_POWER_STEP_UNSPECIFIED || h.Record.GetClosedByCycle():
		return pb.HostState_HOST_STATE_DRAINING
	}
	return h.Intent()
}

// Down reports whether the host is known to run nothing: it is fenced, or in standby.
func (h *Host) Down() bool { return h.Record.GetFenced() || h.Standby() }

// Draining reports whether the host's VMs should leave.
func (h *Host) Draining() bool { return h.State() == pb.HostState_HOST_STATE_DRAINING }

// Open reports whether the host can take a VM now.
func (h *Host) Open() bool { return h.Current && h.State() == pb.HostState_HOST_STATE_UP }

// IgnoresBudget reports whether the host's drain or return may pass the budget.
func (h *Host) IgnoresBudget() bool {
	turn := h.Record.GetTurn()
	return h.Record.GetIntent().GetIgnoreBudget() ||
		turn.GetOptions().GetIgnoreBudget() && enum.InCycle(turn.Step) && turn.Step != pb.Step_STEP_WAITING
}

// MayRest reports whether the operator has opted the host in to standby.
func (h *Host) MayRest() bool { return h.Record.GetIntent().GetStandby() }
