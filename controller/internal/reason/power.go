package reason

// Why a host is not switched off.
var (
	NotOptedIn      = lasting("it has not opted in; 'vcsched host set %s --standby' does that")
	NoBMC           = lasting("the leader has no file for %s in its bmc_dir")
	WakeUnproven    = lasting("waking it has yet to be shown to work; run 'vcsched host power %s off', and then 'on'")
	HasController   = lasting("the controller %s runs there")
	StartsGuest     = lasting("it would start %s when it boots")
	ServesStorage   = lasting("it serves storage: %v")
	ServesShare     = lasting("it is the server of %s, which %s uses")
	HasDriverDomain = lasting("it has a driver domain: %v")
	InCycle         = lasting("it is part of a cycle")
	NotUp           = lasting("it is %s")
	RestedEnough    = lasting("it has been emptied for standby %d times within a day")
	OnlyInFull      = lasting("the mode is not full")
	PowerNotOn      = lasting("the setting power is not on")
	HostsInTrouble  = lasting("a host is silent, or a VM waits to be restarted")
	NeededAfterAll  = lasting("it is needed after all")
	AwaitsBMC       = passing("%s is being switched off; try again once it is in standby")
)

// Why a host is switched off or woken, or a VM moved for that.
var (
	Spare        = lasting("the other hosts have held the load with room to spare for %v")
	MakesStandby = lasting("empties %s for standby")
	NearlyFull   = lasting("relieves %s before its VMs starve")
	DemandRises  = lasting("the need for CPU is nearing what the other hosts have")
	YieldFell    = lasting("a yield has fallen, and no move among the other hosts would mend it")
	ForRestart   = lasting("VMs may have to be restarted, and lack room")
	ForDrain     = lasting("a drain or a rule lacks room")
	ForJob       = lasting("a queued job lacks room")
	ForNPlusOne  = lasting("N+1 does not hold")
	ForFence     = lasting("too few hosts report for a silent one to be fenced")
	ForRenewal   = lasting("it has been in standby for %d days, and must keep its certificate fresh")
	OptedOut     = lasting("it has opted out of standby")
)

// What has gone wrong with a host's power.
var (
	NotSwitchedOff = lasting("it could not be switched off: %v")
	NotWoken       = lasting("it did not wake: %v")
	NoReportWithin = lasting("its BMC has switched it on, but it has not reported within %v")
	NeverOff       = lasting("its BMC showed it off while it kept reporting, so its file in bmc_dir may name another machine's BMC")
	CameBack       = lasting("it was told to shut down, and its agent has started again")
	StillOn        = lasting("its BMC has not shown it off within %v; look at its console, and check that its file in bmc_dir names its own BMC")
	GuestAppeared  = lasting("a guest has appeared on it")
)
