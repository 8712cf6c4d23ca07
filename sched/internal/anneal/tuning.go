package anneal

// These constants were chosen on half of the benchmark's operations. None is delicate.

// The worth of a plan.
const (
	// trafficWeight makes twice the bytes worth 0.4% of the level.
	trafficWeight = 0.006
	// lastCrumb is the share of the level that it is worth to satisfy every VM.
	lastCrumb = 0.002
)

// The energy. An excess of 1 is a whole host's CPU, and other units are a VM of the mean size.
const (
	moveWeight, faultWeight = 0.3, 1.0
	// leastViolation is charged for any shortage at all.
	leastViolation = 0.1
	// averageSlack is the most that a step is hoped to gain on the average yield.
	averageSlack = 4
)

// The weights at the start and the end of each kind of run.
var (
	raiseHot, raiseCold     = weights{100, 0.5, 2.5, 0}, weights{2000, 2, 40, 0}
	trimHot, trimCold       = weights{100, 1.5, 5, 0}, weights{5000, 10, 80, 0}
	thriftyHot, thriftyCold = weights{30, 6, 8, 0}, weights{300, 40, 320, 0}
	averageHot, averageCold = weights{100, 1, 8, 10}, weights{10000, 1, 80, 300}
)

// The cooling.
const (
	stages = 64
	// The weight of violations falls after a stage that was safe for safeShare of its
	// steps, and rises after any other, by strictnessStep and up to mostStrictness.
	safeShare, strictnessStep, mostStrictness = 0.2, 1.25, 100.0
)

// The steps. Shares are in percent.
const (
	movedShare, troubledShare, swapShare, backShare = 25, 40, 40, 60
	mostEvicted                                     = 5
)

// The effort. Work counts steps, and appraisalPerStep units of an appraisal count as one.
const (
	appraisalPerStep = 12
	// A run's work is one of these times the movable items, up to largestSize, plus leastSize.
	raiseWork, trimWork, averageWork = 400, 200, 300
	largestSize, leastSize           = 300, 30
	// A problem with few placements gets less: enough to try each some twenty times.
	placementsPerSize = 16
	// A run aims at stride above the best level so far.
	stride = 0.05
	// Raising ends closeEnough to the bound, or after patience rounds with no gain of
	// progress. With faults, or when farShort of the bound, it has twice the patience.
	closeEnough, progress, farShort = 0.005, 0.002, 0.02
	patience, mostRounds            = 4, 40
	averageRounds                   = 4
	// Trimming ends at nearlyLeast times the bytes that have to move, or when rounds save less than trimProgress.
	nearlyLeast, trimProgress = 1.05, 0.1
	// mostSpots bounds the groups times the hosts.
	mostSpots = 1 << 20
)
