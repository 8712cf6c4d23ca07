package steer

import (
	"math"
	"slices"

	"github.com/vcsched/vcsched/sched"
)

// Role is how a guest is treated. It has one at a time.
type Role int

const (
	// Untouched guests keep the values that they have.
	Untouched Role = iota
	// Whole guests run as soon as they wake, and take what they want.
	Whole
	// Sharing guests are held to their targets.
	Sharing
	// Probed guests run freely for a moment.
	Probed
	// GivingWay guests are capped below their targets, where weights cannot make room for another.
	GivingWay
)

// Setting is a weight for each vCPU and a cap in cores, before they are rounded to what Xen takes.
type Setting struct {
	Role        Role
	Weight, Cap float64
	Capped      bool
	// The live values will do if they are within these ratios, and their cap is no lower than LeastCap.
	WeightBand, CapBand, LeastCap float64
}

func (g *guest) role() Role {
	switch {
	case !g.Claimed || !g.competes() || g.estimator.Estimate().Threads == 0: // or not measured yet
		return Untouched
	case g.estimator.Probing():
		return Probed
	case g.whole:
		return Whole
	case g.crowd != nil && g.crowd.givingWay && g.guarantee() == 0:
		return GivingWay
	}
	return Sharing
}

// setting turns a guest's role into its weight and cap. Nothing else does.
func (s *State) setting(g *guest) Setting {
	set, target := Setting{Role: g.role(), WeightBand: contendedBand, CapBand: contendedBand}, s.target(g)
	weightOf := func(cores float64) float64 { return min(coreWeight*cores/g.threads(), WholeWeight) }
	switch set.Role {
	case Untouched:
		return set
	case Whole:
		set.Weight, set.WeightBand = WholeWeight, restingBand
		if g.Class == sched.ClassAuto && len(g.sets) > 0 { // the operator's weights keep their ratios
			set.Weight = max(WholeWeight*float64(g.Operator.Weight)/float64(g.sets[0].heaviest), weightOf(2*g.plain))
		}
		// A cap stalls a guest in each of Xen's periods, so a service gets one only once it does reach its limit.
		set.Cap, set.Capped = g.allocation, g.Class == sched.ClassService && g.atLimit()
	case Probed:
		set.Weight, set.Cap, set.Capped = weightOf(2*g.room()), g.room(), true
		if slices.ContainsFunc(g.sets, func(set *cpuSet) bool { return set.promised }) {
			set.Weight = min(set.Weight, WholeWeight/2) // a guarantee must hold the moment that it is asked for
		}
		if !g.besidePromises() {
			// Going between no cap and a cap is the least tested path in credit2, so a probe there keeps one.
			set.Cap, set.Capped = float64(g.MaxVCPUs), g.setting.Capped && !g.parks()
		}
	case Sharing:
		set.Weight, set.Cap, set.Capped = weightOf(target*g.kept), headroom*max(target, s.capFloor(g)), s.needsCap(g)
		if g.exact {
			set.Cap, set.CapBand = target, exactBand
		} else if g.crowd == nil || !g.short() {
			set.Weight, set.WeightBand = weightOf(max(target, restingShare, g.owedByClass())), restingBand
		}
		if g.need < idleNeed && !g.exact {
			set.Cap = max(set.Cap, idleCap)
		}
	case GivingWay:
		set.Weight, set.Cap, set.Capped = weightOf(target*g.kept), giveWay*target, true
	}
	return g.withGuarantee(set, target)
}

// needsCap reports whether a sharing guest gets a cap beside its weight.
func (s *State) needsCap(g *guest) bool {
	switch e := g.estimator.Estimate(); {
	case g.exact || g.crowd == nil:
		return g.exact
	case g.parks() && s.debt(g) <= parkingDebt:
		return false
	case g.Class == sched.ClassBatch || !g.probeable() || g.outranked() && !e.Drops:
		return true
	default: // until several probes have found it short, it may be a server in a burst
		return g.short() && e.Probes >= proofProbes
	}
}

// parks reports whether any cap may leave CPU idle. Credit parks a capped guest that has run past what its weight earns, however high the cap.
func (g *guest) parks() bool { return g.pool.Scheduler == "credit" }

// atLimit reports whether a service takes all that it is allocated and wants more, while another guest is short.
func (g *guest) atLimit() bool {
	return g.short() && g.estimate().Use*(1+contendedBand) > g.allocation && g.crowd != nil && g.crowd.short > 1
}

// owedByClass is what a guest that seems satisfied must be able to take: it may be a server between two bursts.
func (g *guest) owedByClass() float64 {
	if g.Class == sched.ClassAuto {
		return g.plain
	}
	return 0
}

// besidePromises reports whether a probe must be kept out of what a service or a guarantee is using.
func (g *guest) besidePromises() bool {
	return slices.ContainsFunc(g.sets, func(set *cpuSet) bool { return set.scarce || set.guaranteed > min(g.guarantee(), g.need)+leastNeed })
}

// withGuarantee makes a setting yield the guarantee the moment that the guest asks, whatever it
// was thought to need. The weight must then stand against whole guests and probes, which is
// more than its share of the rest, so a sharing guest gets a cap with little headroom.
func (g *guest) withGuarantee(set Setting, target float64) Setting {
	guarantee := g.guarantee()
	if guarantee == 0 {
		return set
	}
	part := min(guarantee/g.threads(), 0.99)
	if needed := 2 * WholeWeight * part / (1 - part); needed > set.Weight {
		set.Weight = needed
		if set.Role == Sharing {
			set.Cap, set.Capped = min(set.Cap, target*(1+contendedBand)), set.Capped || g.crowd != nil
		}
	}
	// A little more lets it make up for the guests that run ahead of it as they wake.
	set.Cap, set.LeastCap = max(set.Cap, guarantee*guaranteeMargin), guarantee*guaranteeMargin
	return set
}

// Near reports whether two values are within a ratio of each other.
func Near(a, b, band float64) bool { return math.Abs(a-b) <= band*min(a, b) }
