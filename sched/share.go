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
	// Class is taken as it stands, with ClassDefault for ClassBatch.
	Class Class
	// Weight is as in VM.
	Weight float64
	// Queues marks a ClassAuto claim whose work may pile up. It gets no less
	// than plain Xen would give it, even if that is not all that it needs, but for what services and higher priorities take.
	Queues bool
}

// Share divides one host's CPU, and returns each claim's part in order.
//
// Every claim gets the same yield, times its priority, but no less than its
// guarantee and no more than its need or its limit. No CPU is left over while
// a claim could use it. Guarantees that pass the capacity shrink in proportion.
// Negative values and NaN count as zero.
//
// Classes come after guarantees and before that yield. A ClassAuto claim that plain
// Xen would meet is met. Then services are, as far as that leaves every other claim
// a fifth of what plain Xen would give it.
func Share(capacity Cores, claims []Claim) []Cores {
	demands, standings := describe(claims)
	share.Protect(clamp(capacity, MaxCores), demands, standings)
	level, scale := share.Fill(clamp(capacity, MaxCores), demands)
	parts := make([]Cores, len(claims))
	for i, d := range demands {
		parts[i] = Cores(d.At(level) * scale)
	}
	return parts
}

// PlainShares returns what plain Xen would give each claim if it asked for all of
// the host, and the others for their needs. A claim that needs no more is met there.
func PlainShares(capacity Cores, claims []Claim) []Cores {
	demands, standings := describe(claims)
	parts := make([]Cores, len(claims))
	for i, part := range share.Plain(clamp(capacity, MaxCores), demands, standings) {
		parts[i] = Cores(part)
	}
	return parts
}

func describe(claims []Claim) ([]share.Demand, []share.Standing) {
	demands, standings := make([]share.Demand, len(claims)), make([]share.Standing, len(claims))
	for i, c := range claims {
		need := clamp(c.Need, MaxCores)
		priority := cmp.Or(clamp(c.Priority, maxNumber), 1)
		d := share.NewDemand(need, clamp(c.Guarantee, MaxCores), priority)
		if c.Limit > 0 {
			d.Ceiling = min(d.Ceiling, float64(c.Limit))
			d.Floor = min(d.Floor, d.Ceiling)
		}
		kind := share.Batch
		switch {
		case c.Class == ClassService:
			kind = share.Service
		case c.Class == ClassAuto && c.Queues:
			kind = share.Queueing
		case c.Class == ClassAuto:
			kind = share.Auto
		}
		demands[i], standings[i] = d, share.NewStanding(kind, need, clamp(c.Weight, maxNumber))
		standings[i].Priority = priority
	}
	return demands, standings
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
