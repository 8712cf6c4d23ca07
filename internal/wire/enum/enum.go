// Package enum names the groups into which the protocol's enum values fall.
//
// The schema only ever appends values, so their numbers say nothing of their order, and
// must not be compared with < or >. Each predicate lists its members, and is false for a
// value that this release does not know.
package enum

import (
	"slices"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func among[T comparable](value T, members ...T) bool { return slices.Contains(members, value) }

// Modes lists the modes, the most cautious first.
func Modes() []pb.Mode {
	return []pb.Mode{pb.Mode_MODE_OBSERVE, pb.Mode_MODE_CAPS, pb.Mode_MODE_FULL}
}

// ActivePhases lists the phases of a migration that has not ended.
func ActivePhases() []pb.Phase {
	return []pb.Phase{
		pb.Phase_PHASE_QUEUED, pb.Phase_PHASE_PREPARING, pb.Phase_PHASE_COPYING,
		pb.Phase_PHASE_UNKNOWN, pb.Phase_PHASE_FINISHING, pb.Phase_PHASE_ROLLING_BACK,
	}
}

// Ended reports whether a migration is over.
func Ended(phase pb.Phase) bool { return among(phase, pb.Phase_PHASE_DONE, pb.Phase_PHASE_FAILED) }

// Settling reports whether a migration has stopped copying, and has yet to end.
func Settling(phase pb.Phase) bool {
	return among(phase, pb.Phase_PHASE_UNKNOWN, pb.Phase_PHASE_FINISHING, pb.Phase_PHASE_ROLLING_BACK)
}

// PastCopying reports whether a migration may send nothing more.
func PastCopying(phase pb.Phase) bool { return Settling(phase) || Ended(phase) }

// PastPreparing reports whether a migration's source may have been told to send.
func PastPreparing(phase pb.Phase) bool { return phase == pb.Phase_PHASE_COPYING || PastCopying(phase) }

// Starting reports whether a VM has been given a host, and has yet to be let run.
func Starting(stage pb.Stage) bool {
	return among(stage, pb.Stage_STAGE_CREATING, pb.Stage_STAGE_CREATED, pb.Stage_STAGE_STARTING)
}

// Staged reports whether a VM is being started or stopped.
func Staged(stage pb.Stage) bool { return Starting(stage) || stage == pb.Stage_STAGE_STOPPING }

// Stops reports whether an order ends its guest.
func Stops(action pb.Action) bool {
	return among(action, pb.Action_ACTION_STOP, pb.Action_ACTION_DESTROY)
}

// JobEnded reports whether a job has stopped or failed.
func JobEnded(state pb.JobState) bool {
	return among(state, pb.JobState_JOB_STATE_STOPPED, pb.JobState_JOB_STATE_FAILED)
}

// Live reports whether a copy is a whole guest that runs, or that its operator has paused.
func Live(state pb.VMState) bool {
	return among(state, pb.VMState_VM_STATE_RUNNING, pb.VMState_VM_STATE_PAUSED)
}

// Livelier reports whether a copy in state a is more likely the real guest than one in state b.
func Livelier(a, b pb.VMState) bool {
	rising := []pb.VMState{
		pb.VMState_VM_STATE_INCOMING, pb.VMState_VM_STATE_DYING, pb.VMState_VM_STATE_SUSPENDED,
		pb.VMState_VM_STATE_PAUSED, pb.VMState_VM_STATE_RUNNING,
	}
	return slices.Index(rising, a) > slices.Index(rising, b)
}

// InCycle reports whether a host's turn in a cycle is under way or still to come.
func InCycle(step pb.Step) bool {
	return InService(step) || among(step, pb.Step_STEP_WAITING, pb.Step_STEP_DRAINING, pb.Step_STEP_RETURNING)
}

// InService reports whether a cycle has emptied a host, and expects that it may be off.
func InService(step pb.Step) bool {
	return among(step, pb.Step_STEP_SERVICING, pb.Step_STEP_COMING_BACK)
}
