package fairshare

import (
	"math"

	"github.com/vcsched/vcsched/agent/internal/fairshare/steer"
	"github.com/vcsched/vcsched/xenctl"
)

// wanted returns the values that a guest should have. They are the live ones if those are close enough.
func (l *Loop) wanted(g *guest) xenctl.Params {
	switch {
	case !l.claims(g):
		return g.operator
	case !l.manages(g) || !g.partOfHost() && g.setting.Role == steer.Untouched:
		return g.live
	case g.partOfHost() && g.operator.Weight >= steer.WholeWeight:
		return g.operator
	case g.partOfHost():
		return xenctl.Params{Weight: markWeight(steer.WholeWeight, g.operator), Cap: g.operator.Cap}
	}
	s, params := g.setting, g.rounded()
	if params.Weight%markBase == g.live.Weight%markBase &&
		steer.Near(float64(params.Weight), float64(g.live.Weight), s.WeightBand) && steer.Near(float64(params.Cap), float64(g.live.Cap), s.CapBand) &&
		(g.operator.Cap == xenctl.NoCap || g.live.Cap <= g.operator.Cap) && float64(g.live.Cap) >= min(float64(params.Cap), 100*s.LeastCap) {
		return g.live
	}
	return params
}

// rounded is the guest's setting as Xen takes it. A cap never rounds to 0, which means none, nor passes the operator's.
func (g *guest) rounded() xenctl.Params {
	params := xenctl.Params{Weight: markWeight(g.setting.Weight, g.operator), Cap: g.operator.Cap}
	if g.setting.Capped {
		ceiling := min(100*float64(g.MaxVCPUs), math.MaxUint16-1)
		if g.operator.Cap != xenctl.NoCap {
			ceiling = min(ceiling, float64(g.operator.Cap))
		}
		params.Cap = xenctl.CapPercent(max(1, min(math.Round(100*g.setting.Cap), ceiling)))
	}
	return params
}
