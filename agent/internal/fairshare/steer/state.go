package steer

import (
	"slices"
	"time"

	"github.com/vcsched/vcsched/monitor"
	"github.com/vcsched/vcsched/xenctl"
)

// State is what the steps so far have left. The zero value has seen nothing.
type State struct {
	host Host
	now  time.Time
	// guests has dom0 first, and the rest by rising id.
	guests   []*guest
	sets     []*cpuSet
	dom0Load monitor.Dom0Load
	steps    int
}

// Decision is the outcome of a step.
type Decision struct {
	// Settings has one for each guest of the last listing, in its order.
	Settings []Setting
	// Divided is set if the host was divided anew, so that Statuses has news.
	Divided bool
	// Watching is set if some guest wants samples before the window closes, and Next lists those for the next step.
	Watching bool
	Next     []xenctl.DomainID
}

// Step takes in what has been seen, and decides every guest's weight and cap.
func (s *State) Step(in Input) (d Decision) {
	s.now, s.steps = in.Now, s.steps+1
	if in.Host != nil {
		s.list(*in.Host)
	}
	leapt := s.sample(in.Samples)
	if in.Closing {
		s.keepAccounts()
		s.followIdleness()
		s.closeWindows()
	}
	if d.Divided = in.Host != nil || leapt; d.Divided {
		s.divide()
		for _, g := range s.guests {
			g.lately = s.serve(g)
		}
	}
	s.startProbes()
	s.makeWay()
	d.Settings = make([]Setting, len(s.guests))
	for i, g := range s.guests {
		g.setting = s.setting(g)
		d.Settings[i] = g.setting
		watched := s.watches(g)
		// Outside a probe every other step will do.
		if d.Watching = d.Watching || watched; watched && (g.estimator.Probing() || (s.steps+int(g.ID))%2 == 0) {
			d.Next = append(d.Next, g.ID)
		}
	}
	return d
}

// list pairs a listing with the guests that are known, and takes on the rest.
func (s *State) list(host Host) {
	guests := make([]*guest, len(host.Guests))
	for i, listed := range host.Guests {
		g := s.find(listed.ID)
		if g == nil || g.UUID != listed.UUID {
			g = &guest{estimator: monitor.NewEstimator(host.Period), whole: true, lead: halfLead}
		}
		if g.Guest = listed; listed.Inherited != nil {
			g.estimator.Inherit(*listed.Inherited, s.now)
		}
		if !g.Running {
			g.estimator.Interrupt()
		}
		g.pool = xenctl.Pool{}
		if p := slices.IndexFunc(host.Pools, func(p xenctl.Pool) bool { return p.ID == g.Pool }); p >= 0 {
			g.pool = host.Pools[p]
		}
		guests[i] = g
	}
	s.host, s.guests = host, guests
}

func (s *State) find(id xenctl.DomainID) *guest {
	if i, found := slices.BinarySearchFunc(s.guests, id, func(g *guest, id xenctl.DomainID) int { return int(g.ID) - int(id) }); found {
		return s.guests[i]
	}
	return nil
}

// periods turns a constant of the tuning into a time.
func (s *State) periods(n time.Duration) time.Duration { return n * s.host.Period }
