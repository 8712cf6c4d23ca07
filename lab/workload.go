package lab

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/vcsched/vcsched/internal/format/worktext"
)

// Workload is what each of a guest's vCPUs does. Work arrives once a period and
// is counted in the vCPU's own CPU time, so the true need is known exactly.
// The zero value is busy.
type Workload struct {
	// Phases repeat, and carry on through a migration. At most 64 are used.
	Phases []Phase
	// Period is 100 ms by default.
	Period time.Duration
	// Backlog keeps work that is not done by the end of its period. Otherwise it is dropped.
	Backlog bool
}

// Phase is a time of constant need.
type Phase struct {
	// Need is in cores for each vCPU, from 0 to 1.
	Need float64
	// For is the phase's length. Zero is for ever.
	For time.Duration
}

// Steady always needs the same. Steady(1) is busy, and Steady(0) idle.
func Steady(need float64) Workload { return Workload{Phases: []Phase{{Need: need}}} }

// Stepping holds each need for a time, and then starts again.
func Stepping(each time.Duration, needs ...float64) Workload {
	var w Workload
	for _, need := range needs {
		w.Phases = append(w.Phases, Phase{need, each})
	}
	return w
}

// Bursty switches between two needs at random, every mean on average.
func Bursty(seed uint64, low, high float64, mean time.Duration) Workload {
	random := rand.New(rand.NewPCG(seed, 0))
	w := Stepping(0, low, high)
	for len(w.Phases) < worktext.MaxPhases {
		w.Phases = append(w.Phases, w.Phases...)
	}
	for i := range w.Phases {
		w.Phases[i].For = time.Millisecond + time.Duration(random.ExpFloat64()*float64(mean))
	}
	return w
}

// encode writes what set_workload in guest/work.c reads.
func (w Workload) encode() string {
	if len(w.Phases) == 0 {
		w.Phases = Steady(1).Phases
	}
	var phases []worktext.Phase
	for _, phase := range w.Phases {
		phases = append(phases, worktext.Phase(phase))
	}
	return worktext.Format(cmp.Or(w.Period, 100*time.Millisecond), w.Backlog, phases)
}
