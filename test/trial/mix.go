package trial

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/vcsched/vcsched/internal/format/worktext"
)

// Guest is a guest whose true need is known. All its vCPUs need the same.
type Guest struct {
	VCPUs int
	// Phases repeat.
	Phases []worktext.Phase
	// Backlog keeps the work that it has no CPU for. Otherwise that is dropped.
	Backlog bool
}

// Mix is the guests of a host, by rising id.
type Mix struct {
	// Cores is how many the guests share.
	Cores  int
	Guests []Guest
}

// Draw returns guests of 1 to 4 vCPUs that together need about twice the cores. One in four is busy, and one in four
// light. If the mix is changing, every other guest takes a new need every 10 to 30 s.
func Draw(seed uint64, cores int, changing bool) Mix {
	random, mix := rand.New(rand.NewPCG(seed, uint64(cores))), Mix{Cores: cores}
	between := func(low, high float64) float64 { return math.Round(100*(low+(high-low)*random.Float64())) / 100 }
	need := func() float64 {
		return []float64{1, between(0.05, 0.25), between(0.25, 0.9), between(0.5, 0.9)}[random.IntN(4)]
	}
	for total := 0.0; total < 1.7*float64(cores) || len(mix.Guests) < 3; {
		g := Guest{VCPUs: 1 + random.IntN(min(4, cores)), Phases: []worktext.Phase{{Need: need()}}}
		if changing && len(mix.Guests)%2 == 0 {
			g.Phases = nil
			for range 8 {
				g.Phases = append(g.Phases, worktext.Phase{Need: need(), For: time.Duration(10+random.IntN(21)) * time.Second})
			}
		}
		for _, phase := range g.Phases {
			total += float64(g.VCPUs) * phase.Need / float64(len(g.Phases))
		}
		mix.Guests = append(mix.Guests, g)
	}
	return mix
}

// Needs returns the cores that each guest would use alone, some time after the workloads began.
func (m Mix) Needs(age time.Duration) (needs []float64) {
	for _, g := range m.Guests {
		phase := g.Phases[0]
		for i, left := 1, age; phase.For > 0 && left >= phase.For; i++ {
			left, phase = left-phase.For, g.Phases[i%len(g.Phases)]
		}
		needs = append(needs, min(phase.Need*float64(g.VCPUs), float64(m.Cores)))
	}
	return needs
}

// Ideal returns the fair shares of some needs. It leaves whole the guests that an equal share for each vCPU
// would satisfy, and gives the others one yield. It is written apart from package sched, which it judges.
func (m Mix) Ideal(needs []float64) []float64 {
	shares, whole := make([]float64, len(needs)), make([]bool, len(needs))
	for settled := false; !settled; {
		left, vcpus, needed := float64(m.Cores), 0.0, 0.0
		for i, need := range needs {
			if whole[i] {
				left -= need
			} else {
				vcpus, needed = vcpus+float64(m.Guests[i].VCPUs), needed+need
			}
		}
		settled = true
		for i, need := range needs {
			if !whole[i] && need <= left*float64(m.Guests[i].VCPUs)/vcpus {
				whole[i], settled = true, false
			}
			if shares[i] = need; !whole[i] {
				shares[i] *= left / needed
			}
		}
	}
	return shares
}
