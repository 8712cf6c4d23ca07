package sched

import (
	"cmp"

	"github.com/vcsched/vcsched/sched/internal/share"
)

// Claim is what one VM asks of its host.
type Claim struct {
	Need Cores
	// Guarantee is served before any CPU is shared, up to Need and Limit.
	Guarantee Cores
	// Limit is the most that the VM may get. Zero means no limit.
	Limit Cores
	// Priority weighs the VM's yield. Zero means 1.
	Priority float64
}

// Share divides one host's CPU, and returns each claim's part in order.
//
// Every claim gets the same yield, times its priority, but no less than its
// guarantee and no more than its need or its limit. No CPU is left over while
// a claim could use it. Guarantees that pass the capacity shrink in proportion.
// Negative values and NaN count as zero.
func Share(capacity Cores, claims []Claim) []Cores {
	demands := make([]share.Demand, len(claims))
	for i, c := range claims {
		d := share.NewDemand(clamp(c.Need, MaxCores), clamp(c.Guarantee, MaxCores), cmp.Or(clamp(c.Priority, maxNumber), 1))
		if c.Limit > 0 {
			d.Ceiling = min(d.Ceiling, float64(c.Limit))
			d.Floor = min(d.Floor, d.Ceiling)
		}
		demands[i] = d
	}
	level, scale := share.Fill(clamp(capacity, MaxCores), demands)
	parts := make([]Cores, len(claims))
	for i, d := range demands {
		parts[i] = Cores(d.At(level) * scale)
	}
	return parts
}

// MaxCores is the most that a measured or reported amount of CPU is believed to be.
const MaxCores = 1 << 16

// ClampCores brings an amount from 0 to MaxCores, so that one wild report cannot
// make a whole problem invalid. NaN counts as zero.
func ClampCores(cores float64) Cores { return Cores(clamp(cores, MaxCores)) }

func clamp[T ~float64](x T, most float64) float64 {
	if x > 0 {
		return min(float64(x), most)
	}
	return 0
}
