package monitor

// Times are in sampling periods, of 25 ms by default.
const (
	// A probe lasts probePeriods: three rounds of work that comes ten times a second.
	probePeriods = 12
	// A vCPU that has not rested in boundSamples samples of probes is CPU-bound. One probe can miss a short rest.
	boundSamples = 48
	// readingMemory is how many readings of one need are averaged.
	readingMemory = 12

	// flagMemory is how many samples of the vCPUs' flags their moving means stand for.
	flagMemory = 20
	// recentPeriods is the time over which use is averaged, where one window may hold no request or several.
	recentPeriods = 80
	// A whole VM that has rested within restingPeriods gets what it needs.
	restingPeriods = 30
	// trustPeriods is the time constant with which a measurement loses its confidence.
	trustPeriods = 400

	// Bounds that are this close, in cores, leave nothing to probe for.
	closeBounds = 0.02
	// A VM that uses less than this part of what it is sure to get is not waiting for a CPU.
	unhinderedShare = 0.6
	// A need of this many times its use explains why a VM never rests, so that is no sign of a higher one.
	explains = 1.05
	// leastWaitingUse is about one of credit's time slices in a window.
	leastWaitingUse = 0.1
)
