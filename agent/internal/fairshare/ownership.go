package fairshare

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/xenctl"
)

// ownership tells the operator's cap and weight from the loop's.
type ownership struct {
	// live is what Xen had at the last read or write, and operator what it would have without us.
	live, operator xenctl.Params
	// attempted is the last write, which may have worked even if it failed.
	attempted xenctl.Params
	read      bool
	// recorded is set while the ledger holds operator.
	recorded bool
	// arrived is set for a guest that came by migration, and imported if another agent sent word of it.
	arrived, imported bool
	// doubted is set while operator may be wrong, since the guest came with our mark and no word from another agent.
	doubted bool
	// capChanged and weightChanged are set once the operator has been seen to change that value.
	capChanged, weightChanged bool
	readAt, retryAt           time.Time
}

// Live values outlast a crash, and travel with reboots and migrations. So the
// last digit of each weight that we write says that it is ours, and whether the
// operator's values were Xen's defaults.
const (
	markBase     = 10
	markDefaults = 7
	markCustom   = 3
	// topWeight bounds ours. Credit2 blurs the weights that are far below the highest.
	topWeight = 16000
)

var defaults = xenctl.Params{Weight: xenctl.DefaultWeight, Cap: xenctl.NoCap}

func markWeight(weight float64, operator xenctl.Params) uint16 {
	mark := float64(markCustom)
	if operator == defaults {
		mark = markDefaults
	}
	return uint16(max(0, math.Round((min(weight, topWeight)-mark)/markBase))*markBase + mark)
}

// read fetches the live values. What has changed behind our back is the operator's.
func (l *Loop) read(ctx context.Context, g *guest) error {
	live, err := l.hv.Params(ctx, g.ID)
	if err != nil {
		return err
	}
	before := g.operator
	switch {
	case !g.read:
		g.operator, g.doubted = l.adopt(g, live), marked(live) && !g.imported
	case live != g.attempted:
		if live.Weight != g.live.Weight {
			g.operator.Weight, g.weightChanged = live.Weight, true
		}
		if live.Cap != g.live.Cap {
			g.operator.Cap, g.capChanged = live.Cap, true
		}
	}
	if g.operator != before {
		if g.recorded {
			l.log.Info("the operator changed a cap or weight", "vm", g.Name, "cap", g.operator.Cap, "weight", g.operator.Weight)
		}
		g.recorded = false
	}
	l.bringBack(g)
	g.live, g.attempted, g.read, g.readAt = live, xenctl.Params{}, true, time.Now()
	return nil
}

func marked(params xenctl.Params) bool {
	return params.Weight%markBase == markDefaults || params.Weight%markBase == markCustom
}

// adopt finds the operator's values of a domain that is seen for the first time. Where
// they bear our mark it can only guess, and the cluster puts a wrong guess right; see bringBack.
func (l *Loop) adopt(g *guest, live xenctl.Params) xenctl.Params {
	recorded, known := l.ledger.get(g.UUID)
	if !marked(live) || known && live == recorded {
		return live
	}
	// An operator may choose such a weight too, so the mark alone decides only
	// where we know that a record is missing.
	unrecorded := g.arrived && !g.imported || !known && len(l.ledger.damage()) > 0
	switch {
	case unrecorded && live.Weight%markBase == markDefaults:
		return defaults
	case known && (!unrecorded || recorded != defaults):
		return recorded
	}
	// Our cap never passes the operator's, so it is a safe ceiling meanwhile.
	return live
}

// write sets what wanted returns after a fresh read, so that no change by hand is lost.
func (l *Loop) write(ctx context.Context, g *guest, wanted func() xenctl.Params) (wrote bool, err error) {
	if err := l.read(ctx, g); err != nil {
		return false, err
	}
	params := wanted()
	if params == g.live {
		return false, nil
	}
	g.attempted = params
	began := time.Now()
	err = l.hv.SetParams(ctx, g.ID, params)
	if l.config.OnCap != nil {
		l.config.OnCap(time.Since(began), err)
	}
	if err == nil {
		g.live = params
	}
	return err == nil, err
}

// record puts on disk the operator's values of the guests that the loop claims,
// and drops those that have been given back.
func (l *Loop) record(ctx context.Context, guests []*guest) {
	var changed []*guest
	var put []entry
	var drop []string
	for _, g := range guests {
		if l.claims(g) && !g.recorded {
			changed, put = append(changed, g), append(put, entry{g.UUID, g.operator.Weight, g.operator.Cap})
		} else if !l.claims(g) && g.live == g.operator {
			if _, known := l.ledger.get(g.UUID); known {
				changed, drop = append(changed, g), append(drop, g.UUID)
			}
		}
	}
	if len(changed) == 0 {
		return
	}
	err := l.ledger.update(put, drop)
	retryAt := time.Now().Add(retryPeriods * l.period)
	for _, g := range changed {
		g.recorded = err == nil && l.claims(g)
		if err != nil {
			g.retryAt = retryAt
		}
	}
	if err != nil {
		err = fmt.Errorf("%w; guests that are not on record are left as they are", err)
		l.problems.NoteUntil(recording, inventory.UnlessStopping(ctx, err), retryAt.Add(retryPeriods*l.period))
	}
}
