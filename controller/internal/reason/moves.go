package reason

// Why a VM stays where it is.
var (
	Staged     = passing("it is being started or stopped")
	Migrating  = passing("it is migrating to %s")
	HomeSilent = lasting("its host %s is not reporting")
	Twin       = passing("host %s shows a copy of it too")
	NotRunning = lasting("it is not running")
	Ignored    = lasting("it is ignored")
	Pinned     = lasting("it is pinned")
	OverBudget = lasting("it is larger than the budget: a move would send about %v, and the whole budget is %v; raise it, or use --ignore-budget")
	// BudgetSpent has what the moves would send, what is left, B, and the time until enough is back.
	BudgetSpent = lasting("it waits for the budget: a move may send %v, and %v of %v is left; " +
		"enough is back in %v, or use --ignore-budget")
	TooSlow            = lasting("a move would take about %v at %v a second, and migration_deadline is %v; raise that, or the bandwidth")
	PlanOverBudget     = lasting("it would send about %v, and %v of the budget is left; raise the budget or use --ignore-budget")
	Unsettled          = passing("%v; the moves under way may change that")
	PausedUntilResumed = lasting("migrations are paused; 'vcsched resume' ends the pause")
	Gone               = lasting("it is gone")
	Resting            = passing("its last move failed, and it rests for %v more")
	Cooling            = passing("it is in its cooldown for %v more")
	Avoiding           = passing("%v; it avoids %s for a while, since a move there failed")
	Paused             = lasting("migrations are paused")
)

// Why a VM cannot go to a host.
var (
	TargetSilent    = lasting("%s is not reporting")
	TargetClosed    = lasting("%s is %s")
	Namesake        = lasting("%s has another guest of the same name")
	ShortOfMemory   = lasting("%s is %v short of memory")
	AlreadyThere    = lasting("it is there already")
	Left            = lasting("it is no longer on %s")
	Ruled           = lasting("rule %s says that %s")
	RivalStays      = passing("a VM that it must be apart from is leaving that host or zone, is rebooting, or is on a silent host there")
	CompanionUnseen = passing("a VM of its together group is rebooting, migrating, or on a silent host")
	RoomKept        = lasting("the room is kept for the VMs of a silent or failed host, until they are restarted or it reports, or for a VM that is about to be started again")
	// CannotMove has the VM, the host, and the reason.
	CannotMove = lasting("%s cannot move to %s: %v")
)

// Shrinks adds to the reason for a move who has to shrink for it.
var Shrinks = lasting("%s; it fits only if guests shrink there, such as %v")

// Why a queued move is dropped.
var (
	NotFull       = lasting("the mode is no longer full")
	NoLongerOpen  = lasting("%s no longer takes VMs")
	EarlierFailed = lasting("an earlier move that it depends on did not finish")
	Grown         = lasting("its memory has grown since the plan was made")
	DrainEnded    = lasting("the drain was called off")
	BudgetShort   = lasting("the moves before it have left too little of the budget")
	BudgetChanged = lasting("the budget has changed")
	Cancelled     = lasting("cancelled by %s")
)

// Why a migration is not settled.
var (
	SourceMute      = passing("the source has not told what it holds")
	TargetMute      = passing("the target has not told what it holds")
	TargetSuspended = lasting("the target's copy is suspended")
	BothLive        = lasting("both hosts hold a live copy; destroy one with xl")
	ThirdCopy       = lasting("the source's copy is suspended, and %s shows another; discard the first with 'vcsched migration resolve'")
	Overtaken       = lasting("the source's copy is suspended, and %s; discard it with 'vcsched migration resolve'")
	MayHaveRun      = lasting("the source's copy is suspended, and the target's is gone but may have run and written to its disks; " +
		"decide with 'vcsched migration resolve'")
	StillSuspended = passing("%s still holds a suspended copy")
)
