package improve

// The search's constants. They were chosen on the benchmark's sets, and none is delicate.
const (
	// The rate of tolls changes by these factors at each step.
	tollRise, tollFall = 1.015, 0.995
	// urgencyStep is what a host's urgency gains when no exchange helps it.
	urgencyStep = 0.7
	// flatPenalty is charged for any excess at all, in units of the mean weight.
	flatPenalty = 0.1
	// longestRest is the most steps for which an item sits out after an exchange.
	longestRest = 3
	// pairsPerStep bounds the exchanges that one step compares.
	pairsPerStep = 6000
	// hurry is the steps that the work left must cover for each host above the target.
	hurry = 60

	// A climb that ends below this share of the bound is held back by memory, and displacing may help.
	wellShort = 0.96

	// stride is the share of the way to the bound at which a climb first aims.
	stride = 0.15
	// patience is the steps without progress after which a target is missed.
	patience = 250
	// maxMisses is the missed targets after which a climb ends.
	maxMisses = 6

	// leastChoice is the share of the level for which a drain that is cut short takes fewer VMs.
	leastChoice = 5e-3

	// Memory is tight if the hosts have, on average, less than this share of an item to spare.
	tight = 0.25
	// A squeeze is rare and hard, so it gets more work and patience, and aims higher.
	squeezeEffort, squeezePatience, squeezeStride = 16, 16, 0.4

	// Work counts roughly one for each exchange compared. A search gets
	// workPerItem for each item that it may move, up to maxWork.
	workPerItem = 25_000
	maxWork     = 8_000_000
)
