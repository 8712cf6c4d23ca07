package reason

// Why N+1 holds or not. A domain is a host or a zone.
var (
	Covered           = lasting("the VMs of any one %s could be restarted on the others")
	AllCovered        = lasting("the VMs of any %d %ss could be restarted on the others")
	HardestCovered    = lasting("the VMs of %d %ss could be restarted on the others, in each of the hardest cases")
	TooFew            = lasting("if %d %ss fail, none is left to restart VMs on")
	Alone             = lasting("there is no second %s to restart VMs on")
	Uncovered         = lasting("if %s fails, %v")
	Stranded          = lasting("%s could not be restarted: %v")
	Unheard           = lasting("no VM is restarted until these hosts report or are confirmed down: %v")
	StillLost         = lasting("these VMs are still waiting to be restarted: %v")
	LargerThanAnyHost = lasting("its config takes %v of memory, which is more than any host has")
)

// Why a host that sends no reports is not fenced.
var (
	KeepsPower     = lasting("host %s is not fenced, since %v")
	AgentAnswers   = lasting("its agent answers the leader")
	MachineAnswers = lasting("its machine answers at %s; start, mend or upgrade its agent")
	NoAddress      = lasting("the leader knows no address at which to call it")
)

// Why a lost VM has not been restarted.
var (
	// Lost has the VM, the host, and the VM as a word of the shell.
	Lost             = lasting("%s went down with %s, and is not restarted; start it, or run 'vcsched vm forget %s'")
	AwaitsHosts      = lasting("the restart of %s waits until these hosts report or are confirmed down: %v")
	AwaitsRestart    = lasting("%s waits to be restarted: %v")
	CompanionAwaited = lasting("%s is about to bring back %s, of its together group")
	RoomComing       = passing("other VMs are moving to make room for it")
	RoomAdvised      = lasting("%v; moving other VMs would make room, and 'vcsched advice' shows how")
)

// Why a VM is moved.
var (
	MendsRedundancy = lasting("makes room for the VMs of %s, should it fail (N+1)")
	ComesHome       = lasting("returns to %s after its drain")
	Asked           = lasting("asked for by %s")
	Accompanies     = lasting("goes with %s, of its together group")
)

// What a cycle waits for, or why it has failed.
var (
	AwaitsQuorum   = lasting("without %s only %d of %d controllers would answer, which is no quorum")
	AwaitsOperator = lasting("it is empty; service it, then run 'vcsched host cycle --continue'")
	AwaitsCommand  = passing("the maintenance command is running")
	AwaitsReport   = passing("it has yet to show that it is back")
	AwaitsBoot     = passing("it has yet to show that it has rebooted; if no reboot is due, run 'vcsched host cycle --continue'")
	TimedOut       = lasting("gave up after %v: %v")
	// Stays has a VM, and the reason.
	Stays         = lasting("%s cannot move: %v")
	NotSeenEmpty  = passing("it has yet to report that it is empty")
	NotEmptied    = lasting("it could not be drained: %s")
	NoLongerEmpty = lasting("it is no longer drained and empty, so the maintenance command was not run")
	NotHome       = lasting("not all of its VMs came home: %s")
	CommandFailed = lasting("the maintenance command failed: %v")
	NoCommand     = lasting("this leader has no maintenance command")
	StateChanged  = lasting("it was made %s meanwhile")
	Stopped       = lasting("stopped by %s")
)
