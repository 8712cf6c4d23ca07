package fairshare

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/monitor"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// rememberFor is how long an estimate waits for its guest to reboot or arrive.
	rememberFor = time.Hour
)

// guest is what the loop knows of one domain.
type guest struct {
	xenctl.Domain
	ownership
	estimator *monitor.Estimator
	details   inventory.Details
	assigned  *pb.VMAssignment
	scheduler string
	hasCaps   bool
	// twin marks a later domain with the UUID of an earlier one.
	twin bool

	share
	protection
	// steady is the live cap and weight as last seen outside a probe.
	steady xenctl.Params
	// reacted is the last leap of the need that OnReaction has heard of.
	reacted time.Time
	served  served
}

// remembered is what is known of a guest that is not here at present.
type remembered struct {
	estimate monitor.Estimate
	since    time.Time
}

func (g *guest) incoming() bool { return g.Migration == xenctl.Incoming }

func (g *guest) migrating() bool { return g.Migration != xenctl.Settled }

func (g *guest) running() bool { return g.State == xenctl.Running && !g.migrating() }

// partOfHost reports whether the domain works for the others, as dom0 does. Its CPU is not theirs to share.
func (g *guest) partOfHost() bool { return g.ID == xenctl.Dom0 || g.Service != xenctl.NoService }

// competes reports whether the domain takes part in the division.
func (g *guest) competes() bool { return g.running() && !g.partOfHost() }

// probeable reports whether the guest is probed, in a mode that sets caps, once it lastingly needs more than it gets.
func (g *guest) probeable() bool {
	return g.hasCaps && !g.assigned.GetIgnored() && g.assigned.GetClass() != pb.Class_CLASS_SERVICE && g.assigned.GetStatedNeed() <= 0
}

func (g *guest) threads() int { return max(1, g.estimator.Estimate().Threads) }

func (g *guest) guarantee() float64 { return min(g.assigned.GetGuarantee(), g.limit()) }

// limit is the most CPU that the guest could use alone.
func (g *guest) limit() float64 {
	limit := float64(g.OnlineVCPUs)
	if config := g.details.Config; config != nil && len(config.Affinity) > 0 {
		limit = min(limit, float64(len(config.Affinity)))
	}
	if g.operator.Cap != xenctl.NoCap {
		limit = min(limit, float64(g.operator.Cap)/100)
	}
	return limit
}

// estimate is the estimator's, unless the need has been stated.
func (g *guest) estimate() monitor.Estimate {
	e := g.estimator.Estimate()
	if stated := g.assigned.GetStatedNeed(); stated > 0 {
		e.Need, e.Smoothed, e.Confidence, e.Guessed = stated, monitor.Smoother{Mean: stated}, 1, false
	}
	if g.running() {
		e.Need, e.Smoothed.Mean = min(e.Need, g.limit()), min(e.Smoothed.Mean, g.limit())
	} else if g.State != xenctl.Suspended && !g.migrating() {
		e.Need = 0
	}
	return e
}

func (l *Loop) everyone() []*guest {
	if l.dom0 == nil {
		return l.guests
	}
	return append(l.guests, l.dom0) // into the place that match leaves for it
}

// list brings the guests and the host up to date.
func (l *Loop) list(ctx context.Context) (err error) {
	defer func() { l.problems.Note(listing, inventory.UnlessStopping(ctx, err)) }()
	listed, err := l.config.Inventory.List(ctx)
	if err != nil {
		return err
	}
	now := time.Now()
	l.host, l.period, l.traffic = listed.Host, listed.Period, 0
	if l.shape != listed.Shape {
		l.shape = listed.Shape
		l.match(listed.Domains, now)
	}
	for _, g := range l.everyone() {
		i, _ := slices.BinarySearchFunc(listed.Domains, g.ID, byID)
		g.details = listed.Domains[i].Details
		l.traffic += g.details.Traffic
		l.update(g, now)
	}
	return nil
}

// match pairs the domains with the guests that are known, and takes on the rest.
func (l *Loop) match(domains []inventory.Domain, now time.Time) {
	l.mu.Lock()
	known := map[xenctl.DomainID]*guest{}
	for _, g := range l.everyone() {
		if i, found := slices.BinarySearchFunc(domains, g.ID, byID); found && domains[i].UUID == g.UUID {
			known[g.ID] = g
		} else {
			l.departed[g.UUID] = remembered{g.estimator.Estimate(), now}
		}
	}
	maps.DeleteFunc(l.departed, func(_ string, r remembered) bool { return now.Sub(r.since) > rememberFor })

	l.guests = make([]*guest, 0, len(domains))
	present := make(map[string]bool, len(domains))
	for _, d := range domains {
		g := known[d.ID]
		if g == nil {
			g = &guest{estimator: monitor.NewEstimator(l.period), protection: protection{grace: firstGracePeriods * l.period}}
			if earlier, found := l.departed[d.UUID]; found {
				g.estimator.Inherit(earlier.estimate, now)
				delete(l.departed, d.UUID)
			}
		} else if g.Pool != d.Pool {
			g.ownership = ownership{} // Xen has reset the cap and weight
		}
		g.Domain, g.twin = d.Domain, present[d.UUID]
		g.arrived = g.arrived || g.incoming()
		present[d.UUID] = present[d.UUID] || d.State != xenctl.Dying
		if d.ID == xenctl.Dom0 {
			l.dom0 = g
		} else {
			l.guests = append(l.guests, g)
		}
	}
	l.mu.Unlock()
	l.ledger.forgetOld(present)
}

func byID(d inventory.Domain, id xenctl.DomainID) int { return int(d.ID) - int(id) }

// update attaches to a guest what has come from elsewhere.
func (l *Loop) update(g *guest, now time.Time) {
	g.assigned = l.assignment.GetVms()[g.UUID]
	g.scheduler, g.hasCaps = "", false
	for _, pool := range l.host.Pools {
		if pool.ID == g.Pool {
			g.scheduler, g.hasCaps = pool.Scheduler, pool.HasCaps()
		}
	}
	if !g.running() {
		g.estimator.Interrupt()
	}
	if !g.read {
		l.mu.Lock()
		defer l.mu.Unlock()
		if carried, found := l.imported[g.UUID]; found {
			g.estimator.Inherit(carried.estimate, now)
			g.imported = true
			delete(l.imported, g.UUID)
		}
	}
}
