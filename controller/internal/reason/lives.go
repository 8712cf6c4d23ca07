package reason

// Where a command and the policy file meet.
var (
	// OverridesPolicy has the key, the VM or the host, and the entry.
	OverridesPolicy = lasting("this overrides the %s that %s gets from the policy's %s, until the policy is next applied")
	// OverridesCommand has the entry, the key, the VM or the host, and the value.
	OverridesCommand = lasting("%s overrides the %s of %s, which a command had set to %s")
	Rests            = passing("balancing rests, by a window of the policy")
)

// Why a VM is not stopped or started, or not just anywhere.
var (
	// NoConfig has the VM as a word of the shell.
	NoConfig       = lasting("vcsched has no config for it; give one with 'vcsched vm set %s --config FILE'")
	LackConfigs    = lasting("vcsched cannot start these again, since it has no config for them: %v; give the key config, or run 'vcsched vm set VM --config FILE'")
	MayRunUnheard  = lasting("it could be running on a host that does not report: %v; start that host's agent, or run 'vcsched host confirm-down'")
	CannotStart    = lasting("%s could not be started again: %v")
	BackAtBoot     = lasting("%s may start %s again when it boots, from %s")
	StopsInstead   = passing("it is shut down once the others have left, and started when the host is open again")
	CannotStop     = lasting("it is to be shut down for maintenance, but %v")
	StartsAtHome   = lasting("it is started where it was stopped")
	AwaitsEarlier  = passing("%s comes first in the restart order")
	AwaitsStartOf  = passing("%s has yet to be started again")
	NoLongerStarts = lasting("%s will no longer be started again")
)
