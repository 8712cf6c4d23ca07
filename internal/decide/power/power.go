// Package power decides, round by round, which hosts to empty and switch off, and which to
// wake. The controller and the simulator share it.
//
// # Words
//
//   - A host rests when it is emptied and switched off. It is then in standby, until it is woken.
//   - A swing is how much a need usually changes in a boot time. Unlike a deviation, it is soon
//     low again after one change of level.
//   - The outlook is the VMs' total need one boot time from now, and their swings.
//   - A margin is the room that hosts keep above an outlook. Hosts are woken to keep a narrow
//     one, and rest only if a wide one would have been kept for a while, so nothing flaps.
//   - A shortfall counts the things that wait for room, like restarts and queued jobs.
package power

import (
	"context"
	"slices"
	"sort"
	"time"

	"github.com/vcsched/vcsched/internal/decide/policy"
	"github.com/vcsched/vcsched/sched"
)

const (
	// DefaultAfter is the default of Settings.After.
	DefaultAfter = 30 * time.Minute
	// UsualBootTime stands in for one that has not been learnt.
	UsualBootTime = 5 * time.Minute
	// RestsADay is how often one host may rest in any 24 hours.
	RestsADay = 2
)

// Settings are the knobs of the policy, with those of placement.
type Settings struct {
	policy.Settings
	// After is how long the others must have been able to do without a host before it rests.
	After time.Duration
	// BootTime is how far ahead the policy looks.
	BootTime time.Duration
}

// Cluster is what one round sees.
type Cluster struct {
	// Problem has the hosts that are on, smoothed needs, and the budget left. Cooldowns pin no VM.
	sched.Problem
	// Demands has an entry for each VM.
	Demands []policy.Demand
	// Waking hosts will soon be on. Those in Standby may be woken, the first by preference.
	Waking, Standby []sched.Host
	// MayRest names the hosts that may be switched off now.
	MayRest []string
	// Busy says that something waits for room, or a host is in trouble. The time until a rest starts again.
	Busy bool
	// Settled says that no move or drain is under way, so that new ones may be planned.
	Settled bool
	// Allows, if not nil, has the last word on some moves, after which some hosts or none rest.
	Allows func(hosts []string, moves []sched.Migration) bool
}

// Decision is the outcome of one round.
type Decision struct {
	Wake []string
	// Starved says that Wake is for a yield that has fallen, and not for one that is about to.
	Starved bool
	// Rest is empty if Wake is not.
	Rest []string
	// Moves empty the hosts of Rest. If there are none, they relieve hosts that are nearly full.
	Moves []sched.Migration
}

// Policy remembers the recent needs. The zero value is ready.
type Policy struct {
	// past reaches back over Settings.After and two boot times, the oldest first.
	past []outlook
	// swings is by VM, and sampled is when their last samples ended.
	swings  map[string]swing
	sampled time.Duration
	// stirred is the last round in which the cluster was busy or a host woke.
	stirred time.Duration
	// These are the last rounds in which the narrow margin was kept, no host was starved, and none was full.
	ample, fed, roomy time.Duration
	// tries counts the rounds that have looked for a host to rest.
	tries int
}

// round is a decision in the making.
type round struct {
	*Policy
	Settings
	Cluster
	now   time.Duration
	ahead outlook
	// A cordoned host holds its own VMs, and counts for nothing else.
	cordoned, starved map[string]bool
}

// Decide plans one round.
func (p *Policy) Decide(ctx context.Context, now time.Duration, settings Settings, c Cluster) (decision Decision, err error) {
	if len(p.past) == 0 {
		p.stirred, p.ample, p.fed, p.roomy = now, now, now, now
	}
	r := &round{Policy: p, Settings: settings, Cluster: c, now: now, cordoned: map[string]bool{}}
	for _, h := range c.Hosts {
		r.cordoned[h.Name] = h.State == sched.Cordoned
	}
	r.sample()
	r.ahead, r.starved = r.look(), r.loadedPast(1)

	decision.Wake = r.wakeForMargin()
	if r.lasts(&p.fed, len(r.starved) > 0) && len(decision.Wake) == 0 && len(c.Standby) > 0 {
		if decision.Wake, err = r.wakeForYield(ctx); err != nil {
			return Decision{}, err
		}
		decision.Starved = len(decision.Wake) > 0
	}
	if c.Busy || len(c.Waking)+len(decision.Wake) > 0 {
		p.stirred = now
	} else if now-p.stirred >= settings.After && c.Settled && len(r.starved) == 0 {
		if decision, err = r.rest(ctx); err != nil || len(decision.Rest) > 0 {
			return decision, err
		}
	}
	decision.Moves, err = r.spread(ctx)
	return decision, err
}

// lasts reports whether something holds, and has for the hold time. It keeps the last round in which it did not.
func (r *round) lasts(last *time.Duration, holds bool) bool {
	if !holds {
		*last = r.now
	}
	return holds && r.now-*last >= r.HoldTime
}

// loadedPast returns the hosts whose fresh needs pass a share of their CPU.
func (r *round) loadedPast(share float64) map[string]bool {
	load, past := map[string]float64{}, map[string]bool{}
	for i, d := range r.Demands {
		load[r.VMs[i].Host] += sane(d.Fresh)
	}
	for _, h := range r.Hosts {
		if load[h.Name] > share*float64(h.Capacity())*(1+1e-9) {
			past[h.Name] = true
		}
	}
	return past
}

func (r *round) allows(hosts []string, moves []sched.Migration) bool {
	return r.Allows == nil || r.Allows(hosts, moves)
}

// Recent returns those of the times at which a host has rested that count towards RestsADay.
func Recent(rests []time.Duration, now time.Duration) []time.Duration {
	return slices.DeleteFunc(slices.Clone(rests), func(at time.Duration) bool { return now-at >= 24*time.Hour })
}

// Fewest picks hosts that bring a shortfall as low as all of them would, and none that is not
// needed for that. It prefers the first. Shortfall must not rise with more hosts, nor keep its argument.
func Fewest[Host any](hosts []Host, shortfall func(with []Host) int) (picked []Host) {
	left := shortfall(nil)
	if left == 0 || len(hosts) == 0 {
		return nil
	}
	for least := shortfall(hosts); left > least && len(hosts) > 0; left = shortfall(picked) {
		// The last of the shortest run of hosts that will do is needed.
		last := sort.Search(len(hosts)-1, func(i int) bool { return shortfall(slices.Concat(picked, hosts[:i+1])) <= least })
		picked, hosts = append(picked, hosts[last]), hosts[:last]
	}
	return picked
}
