package policy

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/vcsched/vcsched/sched"
)

const (
	// A refuge may be filled to this share of its CPU, less this many times its jitter.
	refugeShare, refugeJitters = 0.95, 4
	// A host with this share of its CPU as room takes any VM, even one that needs all of it.
	nearlyIdle = 0.75
	// mostRefuges bounds the hosts that a VM considers, the roomiest first.
	mostRefuges = 32
	// The planner takes fresh needs to be off by this share of a host's CPU.
	freshNoise = 0.02
	// Relief risks little, so this share of the minimum gain is worth it.
	reliefGain = 0.5
	// A surge's height, in jitters of its host, times its rounds must pass evidence.
	// After enoughRounds any height will do, so no VM waits for the smoothing.
	evidence, enoughRounds = 30, 6
)

// A load is the need on one host, beside its CPU.
type load struct {
	cpu, fresh, smoothed, jitter float64
	free                         sched.Bytes
	// awaited is set if the need of some VM is still to be measured.
	awaited bool
}

func (l *load) starved() bool { return l.fresh > l.cpu*(1+1e-9) }

// room is the need that the host can take on with little risk.
func (l *load) room() float64 {
	return refugeShare*l.cpu - max(l.fresh, l.smoothed) - refugeJitters*l.jitter
}

// loadsOf has an entry for each host that is not down.
func loadsOf(problem sched.Problem, demands []Demand) map[string]*load {
	loads := make(map[string]*load, len(problem.Hosts))
	for _, h := range problem.Hosts {
		if h.State != sched.Down {
			loads[h.Name] = &load{cpu: float64(h.Capacity()), free: h.Memory}
		}
	}
	for i, d := range demands {
		if l := loads[problem.VMs[i].Host]; l != nil {
			l.fresh, l.smoothed = l.fresh+sane(d.Fresh), l.smoothed+float64(problem.VMs[i].Need)
			l.free, l.awaited = l.free-problem.VMs[i].Memory, l.awaited || d.Awaited
		}
	}
	return loads
}

// A spell is the rounds in a row in which something has held.
type spell struct {
	// since is the last round in which it did not. Needs are means over the time
	// between rounds, so what is new counts from then.
	since  time.Duration
	rounds int
}

// extend adds a round, which follows one at the time last.
func (s spell) extend(last time.Duration) spell {
	if s.rounds == 0 {
		s.since = last
	}
	return spell{s.since, s.rounds + 1}
}

// lasts allows for rounds that come a moment early, which would otherwise cost a whole one more.
func (s spell) lasts(now, hold time.Duration) bool { return now-s.since >= hold-hold/50 }

// A record is what the policy remembers of one host.
type record struct {
	// fresh is its need in the last round, and jitter a moving mean of how much that
	// changes from round to round. Unlike a deviation, it stays low where the
	// need is steady between rare changes of level.
	fresh, jitter float64
	rounds        int
	starved       spell
	// guessing is the rounds in which a need on the host has been awaited.
	guessing spell
}

// watch adds a round to the hosts' records, and gives each load its jitter. It
// returns the hosts that are surging.
func (p *Policy) watch(loads map[string]*load, now time.Duration, settings Settings) (surging map[string]bool) {
	records, surging := make(map[string]record, len(loads)), map[string]bool{}
	fade := min(float64(now-p.last)/float64(max(settings.Smoothing, 1)), 1)
	for host, l := range loads {
		old := p.records[host]
		r := record{fresh: l.fresh, jitter: old.jitter, rounds: old.rounds + 1}
		if old.rounds > 0 {
			r.jitter += max(fade, 1/float64(old.rounds)) * (math.Abs(l.fresh-old.fresh) - old.jitter)
		}
		if l.awaited {
			r.guessing = old.guessing.extend(p.last)
		}
		if l.starved() {
			r.starved = old.starved.extend(p.last)
			standsOut := (l.fresh-l.smoothed)*float64(r.starved.rounds) > evidence*old.jitter
			if r.starved.lasts(now, settings.HoldTime) && (standsOut || r.starved.rounds >= enoughRounds) {
				surging[host] = true
			}
		}
		records[host], l.jitter = r, r.jitter
	}
	p.records = records
	return surging
}

// relieve plans moves from the surging hosts to refuges, at the fresh needs.
// VMs in cooldown move only if no others can help.
func (f *forecast) relieve(ctx context.Context, surging map[string]bool) (sched.Plan, error) {
	if len(surging) == 0 {
		return sched.Plan{}, nil
	}
	var refuges []string
	for _, h := range f.smoothed.Hosts {
		if h.State == sched.Up && f.loads[h.Name].room() > 0 {
			refuges = append(refuges, h.Name)
		}
	}
	if len(refuges) == 0 {
		return sched.Plan{}, nil
	}
	slices.SortStableFunc(refuges, func(a, b string) int { return cmp.Compare(f.loads[b].room(), f.loads[a].room()) })
	plan, err := sched.Solve(ctx, f.reliefProblem(surging, refuges, false), sched.Auto)
	if err != nil || len(plan.Migrations) > 0 {
		return plan, err
	}
	return sched.Solve(ctx, f.reliefProblem(surging, refuges, true), sched.Auto)
}

// reliefProblem lets only the VMs of surging hosts move, each to the refuges that have room for it.
func (f *forecast) reliefProblem(surging map[string]bool, refuges []string, evenCooling bool) sched.Problem {
	p := f.smoothed
	p.VMs, p.Noise, p.MinGain = slices.Clone(p.VMs), freshNoise, p.MinGain*reliefGain
	for i, d := range f.demands {
		vm := &p.VMs[i]
		l := f.loads[vm.Host]
		if l == nil {
			continue
		}
		vm.Need = sched.ClampCores(float64(d.Fresh))
		if surging[vm.Host] {
			vm.Allowed, vm.Pinned = f.refugesFor(vm, refuges), vm.Pinned || d.Cooling && !evenCooling
			continue
		}
		vm.Pinned = true
		if l.room() <= 0 {
			vm.Need = 0 // or a host that is worse, but not surging, would hide those that are
		}
	}
	return p
}

// refugesFor lists the VM's own host, and the refuges to which it may go.
func (f *forecast) refugesFor(vm *sched.VM, refuges []string) []string {
	hosts := []string{vm.Host}
	for _, h := range refuges {
		if len(hosts) > mostRefuges {
			break
		}
		l := f.loads[h]
		if l.room() >= min(float64(vm.Need), nearlyIdle*l.cpu) && (len(vm.Allowed) == 0 || slices.Contains(vm.Allowed, h)) && !slices.Contains(vm.Avoid, h) && l.free >= vm.Memory {
			hosts = append(hosts, h)
		}
	}
	return hosts
}
