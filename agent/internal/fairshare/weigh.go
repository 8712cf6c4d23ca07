package fairshare

import (
	"math"

	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// coreWeight is the weight of a vCPU that is allocated a whole core.
	coreWeight = 2000
	// Credit2 sees no difference between weights below a twentieth of the highest,
	// so a higher wholeWeight would blur the shares of the others.
	wholeWeight = 8000
	dom0Weight  = 8000
	// gentleProbeWeight is the least for a probe, which must outweigh the guests that share.
	gentleProbeWeight = 2 * coreWeight
	topWeight         = 16000
	// restingShare is the least that a guest's weight stands for on a host with CPU
	// to spare, so that one that wakes up is not crushed before it is noticed.
	restingShare = 0.1

	// headroom, a part of its share, lets a guest take up what its neighbours leave before the next division.
	headroom = 0.5
	// giveWay is the part of its share that a guest keeps while only caps can make room for a neighbour's queue.
	giveWay = 0.8
	// A guest that needs less than idleNeed is capped no lower than idleCap, unless
	// caps are exact: Xen serves less only in bursts, which would make it slow to answer.
	idleNeed = 0.03
	idleCap  = 10

	// Changes below these ratios are not worth a write.
	contendedBand = 0.08
	restingBand   = 0.4
	exactBand     = 0.02
)

// setting is a weight for each busy vCPU and a cap in cores, before they are rounded to what Xen takes.
type setting struct {
	weight, cap float64
	capped      bool
	// The live values will do if they are within these ratios.
	weightBand, capBand float64
}

// wanted returns the values that a guest should have. They are the live ones if those are close enough.
func (l *Loop) wanted(g *guest) xenctl.Params {
	switch {
	case !l.claims(g):
		return g.operator
	case !l.manages(g) || !g.partOfHost() && g.estimator.Estimate().Threads == 0: // not measured yet
		return g.live
	case g.partOfHost() && g.operator.Weight >= dom0Weight:
		return g.operator
	case g.partOfHost():
		return xenctl.Params{Weight: markWeight(dom0Weight, g.operator), Cap: g.operator.Cap}
	}
	var s setting
	switch {
	case g.estimator.Probing():
		s = g.probeSetting()
	case g.standing == whole:
		s = l.wholeSetting(g)
	default:
		s = g.shareSetting()
	}
	params := g.params(g.withGuarantee(s))
	sameMark := params.Weight%markBase == g.live.Weight%markBase
	if sameMark && near(float64(params.Weight), float64(g.live.Weight), s.weightBand) && near(float64(params.Cap), float64(g.live.Cap), s.capBand) &&
		(g.operator.Cap == xenctl.NoCap || g.live.Cap <= g.operator.Cap) && float64(g.live.Cap) >= min(float64(params.Cap), 100*g.guarantee()) {
		return g.live
	}
	return params
}

// probeSetting frees a guest, but puts it neither above a protected guest nor into a guarantee that is in use.
func (g *guest) probeSetting() setting {
	// Going between no cap and a cap is the least tested path in credit2, so a probe keeps one.
	s := setting{weight: topWeight, cap: float64(g.MaxVCPUs), capped: g.crowd != nil || g.exact}
	for _, set := range g.sets {
		s.weight = min(s.weight, set.probeWeight)
		if others := set.guaranteed - min(g.guarantee(), g.dividedNeed); others > leastNeed {
			s.cap = min(s.cap, max(set.capacity-others, g.target))
		}
	}
	return s
}

// wholeSetting lets a guest run the moment that it wakes. The operator's weights keep their ratios.
func (l *Loop) wholeSetting(g *guest) setting {
	s := setting{weight: wholeWeight, weightBand: restingBand, capBand: contendedBand}
	if l.class(g) == sched.ClassService {
		// A cap stalls a guest in each of Xen's periods, so a service gets one only once it does reach its limit.
		atLimit := g.allocation*plainMargin < g.dividedNeed && g.estimate().Use*(1+contendedBand) > g.allocation
		s.cap, s.capped = g.allocation, atLimit && !g.alone()
		return s
	}
	s.weight = max(wholeWeight*float64(g.operator.Weight)/float64(l.heaviest), 2*coreWeight*min(1, g.plain/float64(g.threads())))
	return s
}

// alone reports whether no other guest of its crowd is short of CPU for a cap on this one to help.
func (g *guest) alone() bool { return g.crowd == nil || g.crowd.short < 2 }

// outranked reports whether a guest gets less than plain Xen would give it.
func (g *guest) outranked() bool { return g.allocation*(1+contendedBand) < min(g.plain, g.dividedNeed) }

// shareSetting holds a guest to its target.
func (g *guest) shareSetting() setting {
	givingWay := g.crowd != nil && g.crowd.givingWay
	s := setting{
		weight: coreWeight * g.target / float64(g.threads()), cap: g.target * (1 + headroom),
		weightBand: contendedBand, capBand: contendedBand,
	}
	// Weights alone cannot hold a guest far below its plain share: credit2 runs each for its rate limit in every round.
	s.capped = givingWay || g.outranked() || g.standing == sharing && (g.crowd != nil || g.exact)
	if g.crowd == nil {
		s.weight, s.weightBand, s.capBand = coreWeight*max(g.target, restingShare)/float64(g.threads()), restingBand, restingBand
	}
	switch {
	case givingWay && g.standing == surging && !g.outranked():
		s.cap = g.target
	case givingWay:
		s.cap = g.target * giveWay
	case g.exact:
		s.cap, s.capBand = g.target, exactBand
	case g.wayCap > 0:
		s.cap = g.wayCap
	case g.scheduler == "credit" && g.balance > 0:
		// Credit parks a capped guest for whole time slices. Those that are owed CPU fill the gaps.
		s.cap = float64(g.MaxVCPUs)
	}
	if g.wayCap > 0 {
		s.cap = min(s.cap, g.wayCap)
	}
	if g.dividedNeed < idleNeed && !g.exact {
		s.cap = max(s.cap, idleCap/100.0)
	}
	return s
}

// withGuarantee makes a setting yield the guarantee the moment that the guest asks, whatever it
// was thought to need. The weight must then stand against whole guests and probes, which is
// more than its share of the rest, so a guest that is not whole gets a cap with little headroom.
func (g *guest) withGuarantee(s setting) setting {
	guarantee := g.guarantee()
	if guarantee == 0 {
		return s
	}
	part := min(guarantee/float64(g.threads()), 0.99)
	if needed := 2 * wholeWeight * part / (1 - part); needed > s.weight {
		s.weight = needed
		if g.standing != whole && !g.estimator.Probing() {
			s.cap, s.capped = min(s.cap, g.target*(1+contendedBand)), s.capped || g.crowd != nil
		}
	}
	s.cap = max(s.cap, math.Ceil(100*guarantee)/100)
	return s
}

// params rounds to what Xen takes. A cap never rounds to 0, which means none, nor passes the operator's.
func (g *guest) params(s setting) xenctl.Params {
	params := xenctl.Params{Weight: markWeight(s.weight, g.operator), Cap: g.operator.Cap}
	if s.capped {
		ceiling := min(100*float64(g.MaxVCPUs), math.MaxUint16-1)
		if g.operator.Cap != xenctl.NoCap {
			ceiling = min(ceiling, float64(g.operator.Cap))
		}
		params.Cap = xenctl.CapPercent(max(1, min(math.Round(100*s.cap), ceiling)))
	}
	return params
}

func near(a, b, band float64) bool { return math.Abs(a-b) <= band*min(a, b) }
