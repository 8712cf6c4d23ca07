package simulate

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/decide/power"
	"github.com/vcsched/vcsched/sched"
)

// Power is how many hosts a run with Model.Power has kept on.
type Power struct {
	// HostHours counts a host from when it is woken until it is switched off.
	HostHours float64 `json:"host_hours"`
	// HostHoursBound is the fewest hosts whose CPU and memory hold each moment's load, summed over time.
	HostHoursBound float64 `json:"host_hours_bound"`
	// PowerCycles counts the times that a host was switched off.
	PowerCycles int `json:"power_cycles"`
	// MostDailyCycles is the most that one host has had in any 24 hours.
	MostDailyCycles int `json:"most_daily_cycles"`
}

// supply is the power of a replay's hosts. One that is in standby or waking is Down, and one that is about to rest is Draining.
type supply struct {
	used  Power
	rules power.Policy
	// ready is when each waking host will be up, and rests when each host was switched off.
	ready map[int]time.Duration
	rests map[int][]time.Duration
	// loaded is when each host was last at Watermarks' lower mark or above.
	loaded map[int]time.Duration
}

func newSupply() supply {
	return supply{ready: map[int]time.Duration{}, rests: map[int][]time.Duration{}, loaded: map[int]time.Duration{}}
}

// dark returns the hosts that are waking and those in standby, as they would be once up.
func (r *replay) dark() (waking, standby []sched.Host) {
	for h, host := range r.hosts {
		if host.State != sched.Down {
			continue
		}
		host.State = sched.Up
		if _, woken := r.ready[h]; woken {
			waking = append(waking, host)
		} else {
			standby = append(standby, host)
		}
	}
	return waking, standby
}

func (r *replay) wake(host string) { r.ready[r.index[host]] = r.now + r.BootTime }

func (r *replay) nextBoot() time.Duration {
	next := never
	for _, at := range r.ready {
		next = min(next, at)
	}
	return next
}

// switchHosts ends the boots that are due, and the drains that have no move left.
func (r *replay) switchHosts() {
	for h, at := range r.ready {
		if at <= r.now {
			r.hosts[h].State, r.loaded[h] = sched.Up, r.now
			delete(r.ready, h)
		}
	}
	for h := range r.hosts {
		if r.hosts[h].State != sched.Draining || r.busy[h] || slices.ContainsFunc(r.waiting, func(m move) bool { return r.vms[m.vm].host == h }) {
			continue
		}
		r.hosts[h].State = sched.Up
		if !slices.ContainsFunc(r.running, func(i int) bool { return r.vms[i].host == h }) {
			r.hosts[h].State, r.rests[h] = sched.Down, append(power.Recent(r.rests[h], r.now), r.now)
			r.used.PowerCycles, r.used.MostDailyCycles = r.used.PowerCycles+1, max(r.used.MostDailyCycles, len(r.rests[h]))
		}
	}
}

// meter adds a stretch of time in which nothing changes.
func (r *replay) meter(length time.Duration) {
	var need, memory float64
	for _, i := range slices.Concat(r.running, r.unplaced) {
		need, memory = need+r.vms[i].need, memory+float64(r.vms[i].memory)
	}
	_, standby := r.dark()
	fewest := math.Ceil(max(need/(r.CPU*r.own.speeds.fastest()), memory/float64(r.Memory)) - 1e-9)
	r.used.HostHours += float64(r.Hosts-len(standby)) * length.Hours()
	r.used.HostHoursBound += min(fewest, float64(r.Hosts)) * length.Hours()
}

// powerRound does what the controller does about power. It reports whether its moves have the round.
func (r *replay) powerRound(ctx context.Context) (taken bool, err error) {
	emptying := slices.ContainsFunc(r.hosts, func(h sched.Host) bool { return h.State == sched.Draining })
	if r.Policy == Watermarks && !emptying {
		return true, r.watermarks(ctx)
	} else if r.Policy != Auto {
		return emptying, nil
	}
	c := power.Cluster{Problem: r.problem(r.running, r, func(h history) float64 { return h.smoothed }), Demands: demands(r, r.running), Busy: len(r.unplaced) > 0}
	for n := range c.Demands {
		c.Demands[n].Cooling = c.VMs[n].Pinned
	}
	r.ignoreCooldowns(c.Problem, r.running)
	c.Waking, c.Standby = r.dark()
	c.Settled = len(r.flights) == 0 && !emptying
	for h, host := range r.hosts {
		if host.State == sched.Up && len(power.Recent(r.rests[h], r.now)) < power.RestsADay {
			c.MayRest = append(c.MayRest, host.Name)
		}
	}
	c.Hosts = slices.DeleteFunc(c.Hosts, func(h sched.Host) bool { return h.State == sched.Down })
	decision, err := r.rules.Decide(ctx, r.now, power.Settings{Settings: r.Settings, After: r.StandbyAfter, BootTime: r.BootTime}, c)
	for _, host := range decision.Wake {
		r.wake(host)
	}
	if len(decision.Rest) > 0 || len(decision.Moves) > 0 {
		r.drain(decision.Rest, r.moves(r.running, c.Problem, sched.Plan{Migrations: decision.Moves}))
	}
	return emptying || len(decision.Moves) > 0, err
}

func (r *replay) drain(hosts []string, moves []move) {
	for _, host := range hosts {
		r.hosts[r.index[host]].State = sched.Draining
	}
	r.waiting = moves
}

// ignoreCooldowns pins only the VMs that are in flight, as for a drain.
func (w *world) ignoreCooldowns(p sched.Problem, vms []int) {
	for n, i := range vms {
		p.VMs[n].Pinned = slices.ContainsFunc(w.flights, func(f flight) bool { return f.vm == i })
	}
}

// wakeFor wakes the hosts that a problem's new VMs lack. It reports whether any are on their way.
func (r *replay) wakeFor(ctx context.Context, p sched.Problem) bool {
	waking, standby := r.dark()
	on := slices.DeleteFunc(slices.Clone(p.Hosts), func(h sched.Host) bool { return h.State == sched.Down })
	needed := power.Fewest(standby, func(with []sched.Host) int {
		p.Hosts = slices.Concat(on, waking, with)
		if _, err := sched.Solve(ctx, p, sched.Auto); err != nil {
			return 1
		}
		return 0
	})
	for _, host := range needed {
		r.wake(host.Name)
	}
	return len(r.ready) > 0
}

// doubtIdleness takes each new VM to need at least half of what they do on average. Otherwise all
// whose first sample is idle could start on one host, if it has the memory.
func doubtIdleness(vms []sched.VM) {
	var mean sched.Cores
	for _, vm := range vms {
		mean += vm.Need / sched.Cores(len(vms))
	}
	for i := range vms {
		vms[i].Need = max(vms[i].Need, mean/2)
	}
}
