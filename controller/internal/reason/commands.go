package reason

import (
	"fmt"
	"strings"
)

// Clauses is a value that lists reasons. Only the first few are put into words.
type Clauses []string

func (c Clauses) String() string {
	const most = 5
	if len(c) > most {
		return fmt.Sprintf("%s; and %d more", strings.Join(c[:most], "; "), len(c)-most)
	}
	return strings.Join(c, "; ")
}

// Why a drain or a cycle would not end.
var (
	CannotEmpty  = lasting("%s cannot be emptied: %v")
	CannotRefill = lasting("%s cannot get all its VMs back: %v")
)

// What a command does to an earlier one, or what keeps it from doing all that it says.
var (
	// MoveCalledOff has the migration, its VM, its target and the reason.
	MoveCalledOff = lasting("migration %d of %s to %s is called off: %v")
	MoveGoesOn    = lasting("migration %d of %s to %s has set out, and may still arrive")
	SplitsGroup   = lasting("%s has gone ahead to %s, and %s must follow to keep their together rule; wait for it, or remove the rule")
	StaysWith     = lasting("it stays with %s, of its together group")
	MovesAgain    = lasting("%s is still draining, so %s will be moved again; pin it, or uncordon the host")
	ReturnsAgain  = lasting("the VMs of %s are still being brought home, so %s will be moved again; pin it to keep it away")
	NoLongerHome  = lasting("%s will no longer be brought home to %s")
	DrainOff      = lasting("the drain of %s is called off, and %s may stay")
	ReturnOff     = lasting("the VMs of %s are no longer being brought home")
	KeepsBudget   = lasting("%s was passing the budget, and now keeps within it")
	StandbyOff    = lasting("%s will no longer be switched off")
	StaysAway     = lasting("%s is %v, so its VMs stay away after its turn, until 'vcsched host uncordon %[1]s --return'")
	StaysClosed   = lasting("%s stays draining until you uncordon it")
	PauseStands   = lasting("an earlier pause lasts longer, and stands: %s")
	WaitsOutPause = lasting("migrations are paused, so nothing leaves or returns to %v until the pause ends")
	NotRehearsed  = lasting("there was no time to play through the turns of %v")
)
