package inventory

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/monitor"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// surveyPeriods is how often dom0's links and memory are read.
	surveyPeriods = 120
	// detailPeriods is how often each guest's configuration is read again.
	detailPeriods = 2400
	// detailTimeout bounds the reading of one guest.
	detailTimeout = 30 * time.Second
	// rememberFor is how long a configuration waits for its guest to come back.
	rememberFor = time.Hour
)

var (
	readingConfig = trouble.Key{Kind: "config"}
	readingDom0   = trouble.Key{Kind: "dom0"}
)

// subject is a domain, and when it is next to be read.
type subject struct {
	domain xenctl.Domain
	due    time.Time
	Details
}

type departure struct {
	config *xenctl.Config
	since  time.Time
}

// readable is false for a copy under migration, since the toolstack may hold its lock.
func (s *subject) readable() bool {
	return !s.domain.State.Stopped() && s.domain.Migration != xenctl.Incoming
}

// follow makes the domains the subjects. The caller holds mu.
func (i *Inventory) follow(domains []xenctl.Domain) {
	before, now := i.subjects, time.Now()
	i.subjects = make(map[xenctl.DomainID]*subject, len(domains))
	for _, d := range domains {
		if known := before[d.ID]; known != nil && known.domain.UUID == d.UUID {
			i.subjects[d.ID] = known
			delete(before, d.ID)
		}
	}
	for _, gone := range before {
		i.departed[gone.domain.UUID] = departure{gone.Config, now}
	}
	maps.DeleteFunc(i.departed, func(_ string, d departure) bool { return now.Sub(d.since) > rememberFor })
	for _, d := range domains {
		known := i.subjects[d.ID]
		if known == nil {
			known = &subject{Details: Details{Config: i.departed[d.UUID].config}}
			delete(i.departed, d.UUID)
		}
		if known.domain.Pool != d.Pool || known.domain.State != d.State {
			known.due = time.Time{}
		}
		known.domain, i.subjects[d.ID] = d, known
	}
	i.wake.Ring()
}

// Run makes the slow reads until ctx ends. It begins once the domains have been listed.
func (i *Inventory) Run(ctx context.Context) {
	select {
	case <-ctx.Done():
		return
	case <-i.wake:
	}
	period := i.Last().Period
	var network monitor.Network
	ticker := time.NewTicker(surveyPeriods * period)
	defer ticker.Stop()
	for {
		// New domains go first. Old ones take turns, since each read may start a process.
		for next, fresh := i.nextDue(); next != nil && ctx.Err() == nil; next, fresh = i.nextDue() {
			began := time.Now()
			i.readDetails(ctx, next, period)
			if !fresh && time.Since(began) > period {
				break
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-i.wake:
		case <-ticker.C:
			if i.config.Dom0 {
				i.readDom0(ctx, &network)
			}
		}
	}
}

// nextDue returns the subject that has waited longest, and whether it has never been read.
func (i *Inventory) nextDue() (next *subject, fresh bool) {
	i.mu.Lock()
	defer i.mu.Unlock()
	now := time.Now()
	for _, known := range i.subjects {
		if known.readable() && !known.due.After(now) && (next == nil || known.due.Before(next.due) || known.due.Equal(next.due) && known.domain.ID < next.domain.ID) {
			next = known
		}
	}
	return next, next != nil && next.due.IsZero()
}

func (i *Inventory) readDetails(ctx context.Context, known *subject, period time.Duration) {
	i.mu.Lock()
	domain := known.domain
	known.due = time.Now().Add(detailPeriods * period)
	i.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, detailTimeout)
	defer cancel()
	target := i.memoryTarget(ctx, domain.ID)
	config, err := i.config.Hypervisor.Config(ctx, domain.ID)
	steady := target > 0 && target == i.memoryTarget(ctx, domain.ID)

	i.mu.Lock()
	defer i.mu.Unlock()
	if err == nil {
		known.Config = &config
		if steady {
			known.Overhead = max(0, config.Footprint-target)
		} else if target > 0 {
			known.due = time.Now()
		}
		return
	}
	known.due = time.Now().Add(surveyPeriods * period)
	// A paused domain may still be under construction.
	if !errors.Is(err, xenctl.ErrNoDomain) && domain.State == xenctl.Running {
		err = fmt.Errorf("reading the configuration of %q: %w", domain.Name, err)
		i.config.Problems.NoteUntil(readingConfig, UnlessStopping(ctx, err), known.due.Add(detailTimeout))
	}
}

// memoryTarget is zero if it is not known.
func (i *Inventory) memoryTarget(ctx context.Context, id xenctl.DomainID) (target xenctl.Bytes) {
	if resizer, can := i.config.Hypervisor.(xenctl.Resizer); can {
		target, _ = resizer.MemoryTarget(ctx, id)
	}
	return target
}

func (i *Inventory) readDom0(ctx context.Context, network *monitor.Network) {
	memory, memoryErr := monitor.Dom0Memory(ctx)
	links, linksErr := network.Read()
	i.config.Problems.Note(readingDom0, UnlessStopping(ctx, errors.Join(memoryErr, linksErr)))
	i.SetDom0(memory, links)
}

// SetDom0 takes a reading of dom0, and gives each guest the traffic of its interfaces.
func (i *Inventory) SetDom0(memory xenctl.GuestMemory, links []monitor.Link) {
	traffic := make(map[string]float64, len(links))
	for _, link := range links {
		traffic[link.Name] = link.Traffic
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	i.memory, i.uplinks = memory, slices.DeleteFunc(links, func(link monitor.Link) bool { return !link.Uplink })
	for _, known := range i.subjects {
		known.Traffic = 0
		if known.Config != nil {
			for _, name := range known.Config.Interfaces {
				known.Traffic += traffic[name]
			}
		}
	}
}
