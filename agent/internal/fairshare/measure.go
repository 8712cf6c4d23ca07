package fairshare

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/monitor"
	"github.com/vcsched/vcsched/xenctl"
)

// saturation is the load above which a set of CPUs may be holding its guests back.
const saturation = 0.9

// sample reads the vCPUs of the guests that are due: at each step in a probe, at
// every other while they want samples, and otherwise only as a window closes.
// It reports whether a probe has found what cannot wait for that.
func (l *Loop) sample(ctx context.Context, closing bool) (leapt bool) {
	var failure error
	for _, g := range l.everyone() {
		probing := g.estimator.Probing()
		due := closing || probing || g.estimator.WantsSamples() && g != l.dom0 && (l.steps+int(g.ID))%2 == 0
		if !due || !g.running() {
			continue
		}
		vcpus, err := l.hv.VCPUs(ctx, g.ID)
		if err == nil {
			g.estimator.Sample(time.Now(), vcpus)
		} else {
			g.estimator.Interrupt()
		}
		if err != nil && !errors.Is(err, xenctl.ErrNoDomain) {
			failure = fmt.Errorf("sampling %q: %w", g.Name, err)
		}
		if probing && !g.estimator.Probing() {
			leapt = leapt || !near(g.estimator.Estimate().Need, g.dividedNeed, contendedBand)
		}
	}
	if closing {
		l.problems.Note(sampling, inventory.UnlessStopping(ctx, failure))
	}
	return leapt
}

// closeWindows turns the samples into estimates.
func (l *Loop) closeWindows() {
	smoothing := l.assignment.GetSmoothing().AsDuration()
	if smoothing <= 0 {
		smoothing = defaultSmoothing
	}
	dom0Use, held := l.dom0.estimator.Use()
	l.dom0Load.Add(dom0Use, l.traffic, held)
	l.dom0.estimator.CloseWindow(monitor.Conditions{Smoothing: smoothing})

	crowded := map[*guest]bool{}
	for _, set := range l.sets {
		load := dom0Use*set.dom0Part + set.serviceUse
		for _, g := range set.guests {
			use, _ := g.estimator.Use()
			load += use
		}
		for _, g := range set.guests {
			crowded[g] = crowded[g] || load >= saturation*float64(len(set.cpus))
		}
	}
	l.keepAccounts()
	for _, g := range l.guests {
		if !g.running() {
			continue
		}
		c := monitor.Conditions{Limit: g.limit(), Smoothing: smoothing, Protected: g.protected(), Assured: math.Inf(1)}
		if g.competes() {
			use, held := g.estimator.Use()
			l.followLead(g, use, held)
			c.Crowded = crowded[g] || g.live.Cap != g.operator.Cap
			c.WillProbe = l.claims(g) && g.probeable()
			c.CanProbe = c.WillProbe && l.manages(g) && !g.protected()
			c.Even = g.crowd != nil && !g.crowd.uneven
			c.Hemmed = g.crowd != nil && g.crowd.protected > 0 && g.crowd.capacity-g.crowd.protected < g.dividedNeed
			c.Assured, c.AssuredInProbe = l.assured(g, c.Crowded)
		}
		g.estimator.CloseWindow(c)
	}
}

// assured returns the CPU that a guest is sure to get by asking, as things stand and in a probe.
func (l *Loop) assured(g *guest, crowded bool) (now, inProbe float64) {
	plain := min(g.plain, float64(g.threads()))
	switch {
	case g.details.Config == nil || g.assigned.GetIgnored(): // it may be pinned beside others, or outweighed by them
		return 0, 0
	case !crowded && g.live.Cap == xenctl.NoCap:
		return math.Inf(1), plain
	case !l.enforcing() || g.protected() && !g.outranked():
		return plain, plain
	}
	return 0, plain
}

func (l *Loop) timeReactions() {
	for _, g := range l.guests {
		after, by := g.estimator.LastChange()
		if l.config.OnReaction != nil && by.After(g.reacted) && !after.IsZero() && l.manages(g) {
			l.config.OnReaction(time.Since(by) + by.Sub(after)/2)
		}
		g.reacted = cmp.Or(by, g.reacted)
	}
}
