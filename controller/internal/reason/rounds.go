package reason

import (
	"time"

	"github.com/vcsched/vcsched/internal/decide/policy"
)

// What a round does. Its yields are planned, from smoothed needs, and are called so, since
// they stand beside the measured ones.
var (
	// Moves has their count and size, and the planned minimum yield before and after.
	Moves = lasting("%s (%v): the planned minimum yield goes from %.2f to %.2f")
	// MovesLevel is Moves for a minimum that stays.
	MovesLevel = lasting("%s (%v): the planned minimum yield stays at %.2f")
	EnoughCPU  = lasting("no moves: every host has enough CPU for its VMs' smoothed needs")
	// StaysLow has the planned minimum yield, and the planner's obstacle with its conjunction.
	StaysLow     = lasting("no moves: the planned minimum yield is %.2f%s")
	AwaitsBudget = lasting("no moves: the planned minimum yield is %.2f, but only %v of the budget of %v is left")
	Relieves     = lasting("relieves %s")
)

var waits = map[policy.WaitKind]Kind{
	policy.ForGain:  passing("no moves yet: a gain has lasted %v, and hold_time is %v"),
	policy.ForNeeds: passing("no moves yet: needs are being measured, which has taken %v of at most %v"),
}

// Waiting is the reason for a wait of the policy's.
func Waiting(wait policy.Wait) *Reason {
	return waits[wait.Kind].With(wait.Lasted.Round(time.Second), wait.Needed)
}
