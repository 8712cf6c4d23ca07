package sim

import (
	"cmp"
	"math/rand/v2"
	"time"
)

// Workload is a guest's need, in cores, as it ages. The zero value is idle.
type Workload struct {
	// Phases follow one another. The last goes on for ever, unless Repeat is set.
	Phases []Phase `json:",omitempty"`
	Repeat bool    `json:",omitempty"`
	// Trace replaces Phases. It is read ten times a second, under the host's
	// lock. A guest that migrates to another process keeps its last need.
	Trace func(age time.Duration) float64 `json:"-"`
	// Backlog is the most CPU time that the guest puts off when it is starved,
	// and works off when it can. What goes beyond it is dropped.
	Backlog time.Duration `json:",omitempty"`
	// Request makes the guest a server. Its need then comes as requests of this much CPU
	// time each, at random. One that finds more than Backlog waiting is refused. See Host.Answers.
	Request time.Duration `json:",omitempty"`
	// DeviceWait is the part of its sleep that an HVM guest spends waiting for its device
	// model. Xen shows such a vCPU as it shows one that waits for a CPU.
	DeviceWait float64 `json:",omitempty"`
	// Threads is how many vCPUs the work is spread over. Zero means all.
	Threads int `json:",omitempty"`

	// speed is that of the host on which it runs.
	speed float64
}

// Phase is a time of constant need.
type Phase struct {
	Need float64
	For  time.Duration
}

// Steady needs the same for ever.
func Steady(need float64) Workload { return Steps(Phase{Need: need}) }

// Steps goes through its phases once, and stays in the last.
func Steps(phases ...Phase) Workload { return Workload{Phases: phases} }

// Periodic spends half of each period at each need, starting low.
func Periodic(low, high float64, period time.Duration) Workload {
	return Workload{Phases: []Phase{{low, period / 2}, {high, period / 2}}, Repeat: true}
}

// Bursty alternates gaps and bursts of random lengths with the given means.
func Bursty(seed uint64, low, high float64, gap, burst time.Duration) Workload {
	random := rand.New(rand.NewPCG(seed, 0))
	around := func(mean time.Duration) time.Duration { return time.Duration(random.ExpFloat64() * float64(mean)) }
	w := Workload{Repeat: true}
	for range 16 {
		w.Phases = append(w.Phases, Phase{low, around(gap)}, Phase{high, around(burst)})
	}
	return w
}

// Traced takes its need from a function of the guest's age.
func Traced(need func(age time.Duration) float64) Workload { return Workload{Trace: need} }

// WithBacklog returns the workload with its Backlog set.
func (w Workload) WithBacklog(limit time.Duration) Workload {
	w.Backlog = limit
	return w
}

const (
	traceStep = 100 * time.Millisecond
	forever   = 100 * 365 * 24 * time.Hour
)

// at returns the need at an age, in the host's own cores, and for how long it holds.
func (w Workload) at(age time.Duration) (need float64, holds time.Duration) {
	need, holds = w.atSpeedOne(age)
	return need / cmp.Or(w.speed, 1), holds
}

func (w Workload) atSpeedOne(age time.Duration) (need float64, holds time.Duration) {
	if w.Trace != nil {
		return w.Trace(age), traceStep
	}
	if w.Repeat {
		var cycle time.Duration
		for _, phase := range w.Phases {
			cycle += phase.For
		}
		if cycle > 0 {
			age %= cycle
		}
	}
	for _, phase := range w.Phases {
		need = phase.Need
		if age -= phase.For; age < 0 {
			return need, -age
		}
	}
	return need, forever
}
