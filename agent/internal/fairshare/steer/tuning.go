package steer

// Times are in sampling periods, of 25 ms by default. CPU is in cores.

// Who is whole.
const (
	// A guest may run ahead of its plain share by leadPeriods of that share, and by leastLead core-seconds more: a few requests.
	leadPeriods = 30
	leastLead   = 0.1
	// A new guest starts at halfLead, since its past is unknown, and one that has reached the end is whole again there.
	halfLead = 0.5
	// A service, or a guest with a guarantee, is given more once it has not rested for pressedPeriods.
	pressedPeriods = 16
	// saturation is the load above which a set of CPUs may be holding its guests back.
	saturation = 0.9
	// tolerance keeps a guest that gets just what it needs from being taken to be short.
	tolerance = 1.02
)

// Accounts.
const (
	// A balance of repayPeriods of its allocation swings a guest's target by a factor of e. It holds at most mostBalance times that.
	repayPeriods = 20
	mostBalance  = 3
	// A crowd's weights are lifted while more than tolerableIdleness of it is idle, by up to mostLift in the same units.
	// Idleness swings them liftGain times as fast as a debt does.
	tolerableIdleness = 0.01
	liftGain          = 5
	mostLift          = 1.4
	// In those units, a guest's cap falls past cappingDebt, and credit gives it one past parkingDebt.
	cappingDebt = 1
	parkingDebt = 2
)

// Probes.
const (
	// A guest is probed every probeGap periods, or less often if probes would take over probeDuty of its allocation.
	probeGap  = 40
	probeDuty = 0.6
	// A guest is calm once it has been probed for calmPeriods, unless its need has leapt within livelyPeriods.
	// Its gap is then calmGap, or boundGap if it is CPU-bound.
	calmPeriods   = 2400
	livelyPeriods = 7200
	calmGap       = 400
	boundGap      = 2400
	// Probes may take probeRoom of a set at once, counting each for probeMargin more than its need. One is always allowed.
	probeRoom   = 0.75
	probeMargin = 0.1
	// A crowd is divided as if no guest needed more than mostUnseen times what whole guests leave.
	mostUnseen = 1.2
	// leastKept is the part of its weight that a neighbour keeps, whatever probes want.
	leastKept = 0.1
)

// Weights and caps.
const (
	// WholeWeight is that of a vCPU that is to run at once, as dom0's do.
	WholeWeight = 8000
	// coreWeight is that of a sharing vCPU whose target is a whole core. Credit2 sees little difference
	// between weights under a tenth of the highest, so a lower one would blur the shares.
	coreWeight = 4000
	// restingShare is the least that a weight stands for on a host with CPU to spare, so that a guest that wakes is not crushed.
	restingShare = 0.1
	// headroom is a cap's multiple of the target. It lets a guest take up what its neighbours leave.
	headroom = 1.5
	// A guest that may be a server is not capped before it has had proofProbes probes.
	proofProbes = 5
	// guaranteeMargin is the least multiple of its guarantee at which a guest is capped.
	guaranteeMargin = 1.06
	// giveWay is the part of its target that a guest keeps while only caps can make room for a service or a guarantee.
	giveWay = 0.8
	// However much a guest owes, its cap follows no lower a target than leastTarget of its allocation.
	leastTarget = 1.0 / 3
	// A guest that needs less than idleNeed is capped no lower than idleCap, unless its cap
	// is exact. Xen serves less only in bursts, which would make it slow to answer.
	idleNeed = 0.03
	idleCap  = 0.1

	// Changes below these ratios are not worth a write.
	contendedBand = 0.08
	restingBand   = 0.4
	exactBand     = 0.02
)

// Capacity.
const (
	// siblingWorth is what a second thread adds to a core. It is a usual figure for x86, and not one that we have measured.
	siblingWorth = 0.25
	// leastCapacity keeps a busy dom0 from making the host look like it has no CPU at all.
	leastCapacity = 0.1
	// leastNeed keeps idle guests in the division, where a limit of zero would mean none.
	leastNeed = 1e-4
)
