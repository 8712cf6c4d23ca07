package monitor

import "time"

// lumpPeriods is the most work, in periods of one vCPU, that is just the lump in hand and no backlog.
const lumpPeriods = 5

// backlog follows the work that a VM has put off.
type backlog struct {
	// kept is set for a VM that has been seen to queue work rather than drop it.
	kept bool
	// dropped is set for one that was starved, and then caught up at once in its last probe.
	dropped bool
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
	lump := (lumpPeriods * e.period).Seconds() * float64(e.estimate.Threads)
	if extra > lump {
		e.backlog.kept = true
	} else if missedIsKnown && e.backlog.missed > 2*lump && extra < e.backlog.missed/4 {
		e.backlog.kept = false
	}
	e.backlog.missed, e.backlog.dropped = 0, !e.backlog.kept
}
