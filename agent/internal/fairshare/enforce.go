package fairshare

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

const (
	// coreWeight is the weight of a vCPU that is allocated a whole core.
	coreWeight  = 2000
	probeWeight = 16000
	dom0Weight  = 8000
	// restingShare is the least that a guest's weight stands for on a host with CPU
	// to spare, so that one that wakes up is not crushed before it is noticed.
	restingShare = 0.1

	// headroom, a part of its share, lets a guest take up what its neighbours leave before the next division.
	headroom = 0.5
	// A guest that needs less than idleNeed is capped no lower than idleCap, unless
	// caps are exact: Xen serves less only in bursts, which would make it slow to answer.
	idleNeed = 0.03
	idleCap  = 10

	// Changes below these ratios are not worth a write.
	contendedBand = 0.08
	restingBand   = 0.4
	exactBand     = 0.02

	// readPeriods is how often a cap and weight are checked for changes by hand,
	// and retryPeriods how long a failed write waits.
	readPeriods  = 40
	retryPeriods = 80
)

// manages reports whether the loop sets the guest's cap and weight at present.
func (l *Loop) manages(g *guest) bool {
	return l.claims(g) && g.running() && g.recorded
}

// claims reports whether the assignment gives the loop a guest's cap and weight, even while it cannot set them.
func (l *Loop) claims(g *guest) bool {
	return l.enforcing() && g.hasCaps && !g.twin && !g.assigned.GetIgnored()
}

// enforce brings Xen in line with the division, and gives back what the loop no longer claims.
func (l *Loop) enforce(ctx context.Context) {
	now := time.Now()
	subjects := make([]*guest, 0, len(l.guests)+1)
	for _, g := range l.everyone() {
		if !g.hasCaps || g.twin || g.migrating() || g.Unborn() || g.State.Stopped() || now.Before(g.retryAt) {
			continue
		}
		if now.Sub(g.readAt) >= readPeriods*l.period {
			err := l.read(ctx, g)
			if err != nil {
				l.backOff(ctx, g, err)
				continue
			}
		}
		subjects = append(subjects, g)
	}
	l.record(ctx, subjects)
	l.makeWay()
	for _, g := range subjects {
		wanted := func() xenctl.Params { return l.wanted(g) }
		if wanted() != g.live {
			if _, err := l.write(ctx, g, wanted); err != nil {
				l.backOff(ctx, g, err)
			}
		}
	}
}

// backOff leaves a guest alone for a while after a call has failed.
func (l *Loop) backOff(ctx context.Context, g *guest, err error) {
	g.retryAt = time.Now().Add(retryPeriods * l.period)
	g.estimator.StopProbe()
	if !errors.Is(err, xenctl.ErrNoDomain) {
		err = fmt.Errorf("setting the cap and weight of %q: %w", g.Name, err)
		l.problems.NoteUntil(settingCaps, unlessStopping(ctx, err), g.retryAt.Add(retryPeriods*l.period))
	}
}

// wanted returns the values that a guest should have. They are the live ones if those are close enough.
func (l *Loop) wanted(g *guest) xenctl.Params {
	switch {
	case !l.claims(g):
		return g.operator
	case !l.manages(g) || g != l.dom0 && g.estimator.Estimate().Threads == 0: // not measured yet
		return g.live
	case g == l.dom0 && g.operator.Weight >= dom0Weight:
		return g.operator
	case g == l.dom0:
		return xenctl.Params{Weight: markWeight(dom0Weight, g.operator), Cap: g.operator.Cap}
	}
	// Going between no cap and a cap is the least tested path in credit2, so a probe keeps one.
	capped := g.crowd != nil || g.exact
	if g.estimator.Probing() {
		return g.params(probeWeight, float64(100*g.MaxVCPUs), capped)
	}

	target, band := g.target, contendedBand
	weighed, percent := target, 100*target*(1+headroom)
	if g.scheduler == "credit" && g.balance > 0 && g.squeeze == 1 {
		// Credit parks a capped guest for whole time slices. Those that are owed CPU fill the gaps.
		percent = 100 * float64(g.MaxVCPUs)
	}
	if g.crowd == nil {
		weighed, band = max(target, restingShare), restingBand
	}
	capBand := band
	if g.exact {
		percent, capBand = 100*target, exactBand
	}
	percent *= g.squeeze
	if g.dividedNeed < idleNeed && !g.exact {
		percent = max(percent, idleCap)
	}
	// Xen counts a weight once for each busy vCPU.
	params := g.params(coreWeight*weighed/float64(g.estimator.Estimate().Threads), percent, capped)
	sameMark := params.Weight%markBase == g.live.Weight%markBase
	if sameMark && near(float64(params.Weight), float64(g.live.Weight), band) && near(float64(params.Cap), float64(g.live.Cap), capBand) &&
		(g.operator.Cap == xenctl.NoCap || g.live.Cap <= g.operator.Cap) {
		return g.live
	}
	return params
}

// params rounds to what Xen takes. A cap never rounds to 0, which means none, nor passes the operator's.
func (g *guest) params(weight, percent float64, capped bool) xenctl.Params {
	params := xenctl.Params{Weight: markWeight(weight, g.operator), Cap: g.operator.Cap}
	if capped {
		ceiling := min(100*float64(g.MaxVCPUs), math.MaxUint16-1)
		if g.operator.Cap != xenctl.NoCap {
			ceiling = min(ceiling, float64(g.operator.Cap))
		}
		params.Cap = xenctl.CapPercent(max(1, min(math.Round(percent), ceiling)))
	}
	return params
}

func near(a, b, band float64) bool { return math.Abs(a-b) <= band*min(a, b) }
