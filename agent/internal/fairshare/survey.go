package fairshare

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/vcsched/vcsched/internal/trouble"
	"github.com/vcsched/vcsched/internal/wait"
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
)

// survey makes the slow reads, on a goroutine of its own so that they never hold up a cap.
type survey struct {
	hv       xenctl.Hypervisor
	inDom0   bool
	problems *trouble.Register
	wake     wait.Bell

	mu       sync.Mutex
	subjects map[xenctl.DomainID]*subject
	dom0     dom0Facts
}

type subject struct {
	domain xenctl.Domain
	due    time.Time
	details
}

// details are what the toolstack knows of a guest.
type details struct {
	config *xenctl.Config // nil until it has been read
	// overhead is the part of the config's footprint that stays when the guest is resized.
	overhead xenctl.Bytes
	// traffic is in bytes a second.
	traffic float64
}

type dom0Facts struct {
	memory xenctl.GuestMemory
	links  []monitor.Link
}

func newSurvey(config Config, problems *trouble.Register) *survey {
	return &survey{hv: config.Hypervisor, inDom0: config.Dom0, problems: problems, wake: wait.NewBell()}
}

// follow sets the domains to read. A copy under migration is not among them, since the toolstack may hold its lock.
func (s *survey) follow(domains []xenctl.Domain) {
	s.mu.Lock()
	defer s.mu.Unlock()
	subjects := make(map[xenctl.DomainID]*subject, len(domains))
	for _, d := range domains {
		if d.State.Stopped() || d.Migration == xenctl.Incoming {
			continue
		}
		known := s.subjects[d.ID]
		if known == nil || known.domain.UUID != d.UUID {
			known = &subject{}
		}
		if known.domain.Pool != d.Pool || known.domain.State != d.State {
			known.due = time.Time{}
		}
		known.domain, subjects[d.ID] = d, known
	}
	s.subjects = subjects
	s.wake.Ring()
}

// details returns what is known of a domain, or else what was known before.
func (s *survey) details(id xenctl.DomainID, before details) details {
	s.mu.Lock()
	defer s.mu.Unlock()
	if known := s.subjects[id]; known != nil && known.config != nil {
		return known.details
	}
	return before
}

// traffic is that of all guests.
func (s *survey) traffic() (total float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, known := range s.subjects {
		total += known.traffic
	}
	return total
}

func (s *survey) facts() dom0Facts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.dom0
}

func (s *survey) run(ctx context.Context, period time.Duration) {
	var network monitor.Network
	ticker := time.NewTicker(surveyPeriods * period)
	defer ticker.Stop()
	for {
		// New domains go first. Old ones take turns, since each read may start a process.
		for next, fresh := s.nextDue(); next != nil && ctx.Err() == nil; next, fresh = s.nextDue() {
			began := time.Now()
			s.readDetails(ctx, next, period)
			if !fresh && time.Since(began) > period {
				break
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		case <-ticker.C:
			if s.inDom0 {
				s.readDom0(ctx, &network)
			}
		}
	}
}

// nextDue returns the subject that has waited longest, and whether it has never been read.
func (s *survey) nextDue() (next *subject, fresh bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	for _, known := range s.subjects {
		if !known.due.After(now) && (next == nil || known.due.Before(next.due) || known.due.Equal(next.due) && known.domain.ID < next.domain.ID) {
			next = known
		}
	}
	return next, next != nil && next.due.IsZero()
}

func (s *survey) readDetails(ctx context.Context, known *subject, period time.Duration) {
	s.mu.Lock()
	domain := known.domain
	known.due = time.Now().Add(detailPeriods * period)
	s.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, detailTimeout)
	defer cancel()
	target := s.memoryTarget(ctx, domain.ID)
	config, err := s.hv.Config(ctx, domain.ID)
	steady := target > 0 && target == s.memoryTarget(ctx, domain.ID)

	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		known.config = &config
		if steady {
			known.overhead = max(0, config.Footprint-target)
		} else if target > 0 {
			known.due = time.Now()
		}
		return
	}
	known.due = time.Now().Add(surveyPeriods * period)
	// A paused domain may still be under construction.
	if !errors.Is(err, xenctl.ErrNoDomain) && domain.State == xenctl.Running {
		err = fmt.Errorf("reading the configuration of %q: %w", domain.Name, err)
		s.problems.NoteUntil(readingConfig, unlessStopping(ctx, err), known.due.Add(detailTimeout))
	}
}

// memoryTarget is zero if it is not known.
func (s *survey) memoryTarget(ctx context.Context, id xenctl.DomainID) (target xenctl.Bytes) {
	if resizer, can := s.hv.(xenctl.Resizer); can {
		target, _ = resizer.MemoryTarget(ctx, id)
	}
	return target
}

func (s *survey) readDom0(ctx context.Context, network *monitor.Network) {
	memory, memoryErr := monitor.Dom0Memory(ctx)
	links, linksErr := network.Read()
	s.problems.Note(readingDom0, unlessStopping(ctx, errors.Join(memoryErr, linksErr)))
	s.setDom0(memory, links)
}

func (s *survey) setDom0(memory xenctl.GuestMemory, links []monitor.Link) {
	traffic := make(map[string]float64, len(links))
	for _, link := range links {
		traffic[link.Name] = link.Traffic
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dom0 = dom0Facts{memory, slices.DeleteFunc(links, func(link monitor.Link) bool { return !link.Uplink })}
	for _, known := range s.subjects {
		known.traffic = 0
		if known.config != nil {
			for _, name := range known.config.Interfaces {
				known.traffic += traffic[name]
			}
		}
	}
}
