package fairshare

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/vcsched/vcsched/monitor"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// hostPeriods is how often the host is read while its domains stay the same.
	hostPeriods = 200
	// rememberFor is how long an estimate waits for its guest to reboot or arrive.
	rememberFor = time.Hour
)

// guest is what the loop knows of one domain.
type guest struct {
	xenctl.Domain
	ownership
	estimator *monitor.Estimator
	details   details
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
	config   *xenctl.Config
	since    time.Time
}

func (g *guest) incoming() bool { return g.Migration == xenctl.Incoming }

func (g *guest) migrating() bool { return g.Migration != xenctl.Settled }

func (g *guest) running() bool { return g.State == xenctl.Running && !g.migrating() }

// partOfHost reports whether the domain works for the others, as dom0 does. Its CPU is not theirs to share.
func (g *guest) partOfHost() bool { return g.ID == xenctl.Dom0 || g.Service != xenctl.NoService }

// competes reports whether the domain takes part in the division.
func (g *guest) competes() bool { return g.running() && !g.partOfHost() }

func (g *guest) threads() int { return max(1, g.estimator.Estimate().Threads) }

func (g *guest) guarantee() float64 { return min(g.assigned.GetGuarantee(), g.limit()) }

// limit is the most CPU that the guest could use alone.
func (g *guest) limit() float64 {
	limit := float64(g.OnlineVCPUs)
	if config := g.details.config; config != nil && len(config.Affinity) > 0 {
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
		e.Need, e.Smoothed, e.Confidence = stated, monitor.Smoother{Mean: stated}, 1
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
	defer func() { l.problems.Note(listing, unlessStopping(ctx, err)) }()
	domains, err := xenctl.ListDomains(ctx, l.hv)
	if err != nil {
		return fmt.Errorf("listing domains: %w", err)
	}
	now := time.Now()
	before := l.everyone()
	same := len(domains) == len(before) && len(domains) > 0 && sameShape(l.dom0.Domain, domains[0]) &&
		slices.EqualFunc(l.guests, domains[1:], func(g *guest, d xenctl.Domain) bool { return sameShape(g.Domain, d) })
	if !same || now.Sub(l.hostRead) > hostPeriods*l.period {
		host, err := l.hv.Host(ctx)
		if err != nil {
			return fmt.Errorf("reading the host: %w", err)
		}
		l.host, l.hostRead = host, now
	}
	if !same {
		l.match(domains, now)
		l.survey.follow(domains)
	}
	for _, g := range l.everyone() {
		l.update(g, now)
	}
	return nil
}

func sameShape(a, b xenctl.Domain) bool {
	a.CPUTime = b.CPUTime
	return a == b
}

// match pairs the domains with the guests that are known, and takes on the rest.
func (l *Loop) match(domains []xenctl.Domain, now time.Time) {
	known := map[xenctl.DomainID]*guest{}
	for _, g := range l.everyone() {
		if i, found := slices.BinarySearchFunc(domains, g.ID, byID); found && domains[i].UUID == g.UUID {
			known[g.ID] = g
		} else {
			l.departed[g.UUID] = remembered{g.estimator.Estimate(), g.details.config, now}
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
				g.details.config = earlier.config
				delete(l.departed, d.UUID)
			}
		} else if g.Pool != d.Pool {
			g.ownership = ownership{} // Xen has reset the cap and weight
		}
		g.Domain, g.twin = d, present[d.UUID]
		g.arrived = g.arrived || g.incoming()
		present[d.UUID] = present[d.UUID] || d.State != xenctl.Dying
		if d.ID == xenctl.Dom0 {
			l.dom0 = g
		} else {
			l.guests = append(l.guests, g)
		}
	}
	l.ledger.forgetOld(present)
}

func byID(d xenctl.Domain, id xenctl.DomainID) int { return int(d.ID) - int(id) }

// update attaches to a guest what has come from elsewhere.
func (l *Loop) update(g *guest, now time.Time) {
	g.assigned = l.assignment.GetVms()[g.UUID]
	g.scheduler, g.hasCaps = "", false
	for _, pool := range l.host.Pools {
		if pool.ID == g.Pool {
			g.scheduler, g.hasCaps = pool.Scheduler, pool.HasCaps()
		}
	}
	g.details = l.survey.details(g.ID, g.details)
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
