package fairshare

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/vcsched/vcsched/agent/internal/fairshare/steer"
	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/monitor"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// rememberFor is how long an estimate waits for its guest to reboot or arrive.
	rememberFor      = time.Hour
	defaultSmoothing = 5 * time.Minute
)

// guest is what the loop knows of one domain.
type guest struct {
	xenctl.Domain
	ownership
	details  inventory.Details
	assigned *pb.VMAssignment
	hasCaps  bool
	// twin marks a later domain with the UUID of an earlier one.
	twin bool

	// inherited waits for the next step.
	inherited *monitor.Estimate
	// setting and status are what the last step made of it.
	setting steer.Setting
	status  steer.Status
	// steady is the live cap and weight as last seen outside a probe.
	steady xenctl.Params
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

// list brings the guests and the host up to date.
func (l *Loop) list(ctx context.Context) (err error) {
	defer func() { l.problems.Note(listing, inventory.UnlessStopping(ctx, err)) }()
	listed, err := l.config.Inventory.List(ctx)
	if err != nil {
		return err
	}
	l.host, l.period = listed.Host, listed.Period
	if l.shape != listed.Shape {
		l.shape = listed.Shape
		l.match(listed.Domains, time.Now())
	}
	for i, g := range l.guests {
		g.details = listed.Domains[i].Details
		l.update(g)
	}
	return nil
}

// match pairs the domains with the guests that are known, and takes on the rest.
func (l *Loop) match(domains []inventory.Domain, now time.Time) {
	l.mu.Lock()
	known := map[xenctl.DomainID]*guest{}
	for _, g := range l.guests {
		if i, found := slices.BinarySearchFunc(domains, g.ID, byID); found && domains[i].UUID == g.UUID {
			known[g.ID] = g
		} else {
			l.departed[g.UUID] = remembered{g.status.Measured, now}
		}
	}
	maps.DeleteFunc(l.departed, func(_ string, r remembered) bool { return now.Sub(r.since) > rememberFor })

	l.guests = make([]*guest, 0, len(domains))
	present := make(map[string]bool, len(domains))
	for _, d := range domains {
		g := known[d.ID]
		if g == nil {
			g = new(guest)
			if earlier, found := l.departed[d.UUID]; found {
				g.inherited = &earlier.estimate
				delete(l.departed, d.UUID)
			}
		} else if g.Pool != d.Pool {
			g.ownership = ownership{} // Xen has reset the cap and weight
		}
		g.Domain, g.twin = d.Domain, present[d.UUID]
		g.arrived = g.arrived || g.incoming()
		present[d.UUID] = present[d.UUID] || d.State != xenctl.Dying
		l.guests = append(l.guests, g)
	}
	l.mu.Unlock()
	l.ledger.forgetOld(present)
}

func byID(d inventory.Domain, id xenctl.DomainID) int { return int(d.ID) - int(id) }

// update attaches to a guest what has come from elsewhere.
func (l *Loop) update(g *guest) {
	g.assigned = l.assignment.GetVms()[g.UUID]
	g.hasCaps = slices.ContainsFunc(l.host.Pools, func(p xenctl.Pool) bool { return p.ID == g.Pool && p.HasCaps() })
	if !g.read {
		l.mu.Lock()
		defer l.mu.Unlock()
		if carried, found := l.imported[g.UUID]; found {
			g.inherited, g.imported = &carried.estimate, true
			delete(l.imported, g.UUID)
		}
	}
}

// describe puts the last listing and the assignment in the terms of package steer.
func (l *Loop) describe() *steer.Host {
	host := &steer.Host{
		Period: l.period, Pools: l.host.Pools, ThreadsPerCore: l.host.ThreadsPerCore, Enforcing: l.enforcing(), Strict: l.assignment.GetStrict(),
		Smoothing: cmp.Or(max(0, l.assignment.GetSmoothing().AsDuration()), defaultSmoothing), Guests: make([]steer.Guest, len(l.guests)),
	}
	for i, g := range l.guests {
		host.Traffic += g.details.Traffic
		host.Guests[i] = steer.Guest{
			ID: g.ID, UUID: g.UUID, Pool: g.Pool, OnlineVCPUs: g.OnlineVCPUs, MaxVCPUs: g.MaxVCPUs,
			Running: g.running(), Moving: g.State == xenctl.Suspended || g.migrating(), PartOfHost: g.partOfHost(),
			Operator: cmp.Or(g.operator, defaults), Claimed: l.claims(g), Stuck: time.Now().Before(g.retryAt),
			Class: l.class(g), Ignored: g.assigned.GetIgnored(), StatedNeed: g.assigned.GetStatedNeed(),
			Guarantee: g.assigned.GetGuarantee(), Priority: g.assigned.GetPriority(), JobYield: g.assigned.GetJobYield(), Inherited: g.inherited,
		}
		if g.inherited = nil; g.details.Config != nil {
			host.Guests[i].Affinity, host.Guests[i].Described = g.details.Config.Affinity, true
		}
	}
	return host
}

func (l *Loop) class(g *guest) sched.Class {
	switch class := g.assigned.GetClass(); {
	case class == pb.Class_CLASS_SERVICE:
		return sched.ClassService
	case class == pb.Class_CLASS_BATCH || l.assignment.GetSharing() == pb.Sharing_SHARING_EQUAL:
		return sched.ClassBatch
	}
	return sched.ClassAuto
}
