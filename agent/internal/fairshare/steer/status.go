package steer

import (
	"github.com/vcsched/vcsched/monitor"
	"github.com/vcsched/vcsched/sched"
)

// Status is what others are told of a guest. CPU is in cores.
type Status struct {
	// Estimate may be a stated need, and Measured never is.
	Estimate, Measured                       monitor.Estimate
	Allocation, PlainAllocation, PlainWeight float64
	// Protected is set while it is treated as a possible server.
	Protected bool
	// Awaited is set if a probe could replace a need that is not known yet.
	Awaited bool
	Lately
}

// Statuses has one for each guest of the last listing, in its order.
func (s *State) Statuses() []Status {
	statuses := make([]Status, len(s.guests))
	for i, g := range s.guests {
		allocation, plainAllocation := g.allocation, g.plainAllocation
		if g.whole && g.competes() && g.Class == sched.ClassAuto {
			allocation, plainAllocation = g.need, g.need // a burst may pass its plain share
		}
		statuses[i] = Status{g.estimate(), g.estimator.Estimate(), allocation, plainAllocation, g.plainWeight(), g.whole, g.probeable() && (g.estimator.Estimate().Awaited || g.competes() && g.estimator.Estimate().Threads == 0), g.lately}
	}
	return statuses
}

// Dom0 is dom0's use of the CPU.
func (s *State) Dom0() monitor.Dom0Load { return s.dom0Load }
