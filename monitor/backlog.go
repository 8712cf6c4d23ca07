package monitor

import "time"

// lumpPeriods is the most work, in periods of one vCPU, that is just the lump in hand and no backlog.
const lumpPeriods = 5

// trialLumps is the work that a VM may go without on the strength of a probe that could not tell a short queue from none.
const trialLumps = 3

// backlog follows the work that a VM has put off.
type backlog struct {
	// kept is set for a VM that has been seen to queue work rather than drop it.
	kept bool
	// dropped is set for one that caught up at once in its last probe, and sure if it had missed enough for that to show.
	dropped, sure bool
	// missed is the core-seconds that it has gone without since it last rested.
	missed float64
	// drainedBy is when it should have caught up, after being set free.
	drainedBy time.Time
}

// drainTime is how long the VM may need to catch up at full speed, with some to spare.
func (e *Estimator) drainTime() time.Duration {
	if !e.backlog.kept {
		return 0
	}
	spare := max(min(float64(e.estimate.Threads), e.conditions.Limit)-e.estimate.Need, 0.05)
	return time.Duration(min(1.25*e.backlog.missed/spare, time.Hour.Seconds()) * float64(time.Second))
}

// learnBacklog takes in the core-seconds that the VM did beyond its need to
// catch up. Little of that shows that it drops work, if we know that it missed much.
func (e *Estimator) learnBacklog(extra float64, missedIsKnown bool) {
	b := &e.backlog
	if extra > e.lump() {
		b.kept, b.sure = true, false
	} else if missedIsKnown && b.missed > 2*e.lump() && extra < b.missed/4 {
		b.kept, b.sure = false, true
	}
	b.missed, b.dropped = 0, !b.kept
}

func (e *Estimator) lump() float64 {
	return (lumpPeriods * e.period).Seconds() * float64(e.estimate.Threads)
}
