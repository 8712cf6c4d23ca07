package simulate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/monitor"
	"github.com/vcsched/vcsched/research/trace"
	"github.com/vcsched/vcsched/sched"
)

// vm is a guest of a trace.
type vm struct {
	guest
	// need is the present truth. Policies see only the fields that follow, which hold its past.
	need     float64
	last     float64
	average  float64
	smoothed monitor.Smoother

	// served is the integral of its yield over lived. Both are up to date as of
	// since, when its host's integral stood at mark.
	served, mark float64
	lived, since time.Duration
}

// replay runs a trace of VMs. A VM's first sample stands for the need that its
// owner states: it decides where the VM starts, and is not scored.
type replay struct {
	world
	supply
	vms []vm
	// running lists the VMs that are on a host, and arriving those that get one at the next step.
	// The unplaced are past that, and get no CPU until a host has woken for them.
	running, arriving, unplaced []int
	// load is the need on each host, and served the integral of its yield.
	load, served []float64
	timeline     timeline
}

func replayVMs(ctx context.Context, t *trace.Trace, setup Setup) (Result, error) {
	r := &replay{
		world: newWorld(setup), supply: newSupply(), vms: make([]vm, len(t.VMs)), timeline: newTimeline(t.Step, t.Duration()),
		load: make([]float64, setup.Hosts), served: make([]float64, setup.Hosts),
	}
	for i, v := range t.VMs {
		r.vms[i] = vm{guest: guest{name: v.Name, memory: cmp.Or(v.Memory, setup.VMMemory), host: nowhere}, need: trace.Absent}
	}
	cursor, nextRound := t.Cursor(), t.Step
	for range t.Steps {
		needs, err := cursor.Next()
		if err != nil {
			return Result{}, err
		}
		r.depart(needs)
		if err := r.admit(ctx); err != nil {
			return Result{}, err
		}
		r.demand(needs)
		warming := r.warming()
		for end, first := r.now+t.Step, true; r.now < end; first = false {
			if r.now == nextRound {
				if err := r.round(ctx); err != nil || ctx.Err() != nil {
					return Result{}, cmp.Or(err, ctx.Err())
				}
				nextRound += setup.Round
			}
			held := min(end, nextRound) - r.now
			r.run(r.now + held)
			r.observe(held, first)
		}
		if warming {
			r.forgetScores()
		}
	}
	return r.result(), nil
}

func (r *replay) round(ctx context.Context) error {
	if r.Power {
		if taken, err := r.powerRound(ctx); taken || err != nil {
			return err
		}
	}
	_, err := r.plan(ctx, r, r.running)
	return err
}

func (r *replay) guest(i int) *guest { return &r.vms[i].guest }

func (r *replay) history(i int) history {
	v := &r.vms[i]
	return history{v.last, v.average, v.smoothed.Mean, v.smoothed.Deviation()}
}

func (r *replay) depart(needs []float64) {
	gone := func(i int) bool { return needs[i] == trace.Absent }
	r.abandon(gone)
	for _, i := range r.running {
		if gone(i) {
			r.put(i, nowhere)
		}
	}
	r.running, r.arriving = slices.DeleteFunc(r.running, gone), slices.DeleteFunc(slices.Concat(r.unplaced, r.arriving), gone)
	r.unplaced = nil
}

// admit places the new VMs without moving others, in the same way for every policy.
func (r *replay) admit(ctx context.Context) error {
	if len(r.arriving) == 0 {
		return nil
	}
	r.waiting = nil
	r.switchHosts()
	placed := len(r.running)
	r.running, r.arriving = append(r.running, r.arriving...), nil
	p := r.problem(r.running, r, func(h history) float64 { return h.average })
	p.MaxMoves = new(0)
	for n := placed; n < len(p.VMs); n++ {
		if h, given := r.own.starts[p.VMs[n].Name]; given {
			if h < 0 || h >= r.Hosts {
				return fmt.Errorf("%s is to start on host %d, and the hosts count from 0 to %d", p.VMs[n].Name, h, r.Hosts-1)
			}
			p.VMs[n].Allowed = []string{r.hosts[h].Name}
		}
	}
	if r.Power {
		doubtIdleness(p.VMs[placed:])
	}
	plan, err := sched.Solve(ctx, p, sched.Auto)
	_, full := errors.AsType[*sched.NoPlacementError](err)
	if full && r.wakeFor(ctx, p) {
		plan, err = sched.Admit(ctx, p)
	} else if full {
		return fmt.Errorf("%w: %s into the trace, %w; raise --hosts or --host-memory", ErrNoRoom, span(r.now), err)
	}
	if err != nil {
		return err
	}
	for n := placed; n < len(r.running); n++ {
		if host := plan.VMs[n].Host; host != "" {
			r.put(r.running[n], r.index[host])
		} else {
			r.unplaced = append(r.unplaced, r.running[n])
		}
	}
	r.running = slices.DeleteFunc(r.running, func(i int) bool { return r.vms[i].host == nowhere })
	// The planner sorts VMs this way in every round, and is quickest if they come sorted.
	slices.SortFunc(r.running, func(a, b int) int { return cmp.Or(len(r.vms[a].name)-len(r.vms[b].name), a-b) })
	return nil
}

// demand starts a step.
func (r *replay) demand(needs []float64) {
	clear(r.load)
	for i, need := range needs {
		v := &r.vms[i]
		if v.host != nowhere && (need == 0) != (v.need == 0) {
			r.settle(v)
		}
		if v.need == trace.Absent && need != trace.Absent {
			r.arriving, v.average = append(r.arriving, i), need
		}
		v.need = need
		if v.host != nowhere {
			r.load[v.host] += need
		}
	}
}

// observe lets the policies see what was just needed.
func (r *replay) observe(held time.Duration, newSample bool) {
	for i := range r.vms {
		if v := &r.vms[i]; v.need != trace.Absent {
			v.last = v.need
			v.smoothed.Add(v.need, held, r.Settings.Smoothing)
			if newSample {
				v.average += repackWeight * (v.need - v.average)
			}
		}
	}
}

// run scores the time up to until. The VMs of a host all have its yield, as sched.Share gives them.
func (r *replay) run(until time.Duration) {
	for r.now < until {
		r.switchHosts()
		r.launch(r)
		length := min(until, r.nextLanding(), r.nextBoot()) - r.now
		lowest := 1.0
		for _, i := range r.unplaced {
			lowest, r.vms[i].lived = 0, r.vms[i].lived+length
		}
		if r.Power {
			r.meter(length)
		}
		for h, load := range r.load {
			yield := 1.0
			if capacity := r.capacity(h); load > capacity {
				yield = capacity / load
			}
			r.served[h] += yield * length.Seconds()
			lowest = min(lowest, yield)
		}
		if r.Policy == Xen && len(r.unplaced) == 0 {
			lowest = r.shareAsXen(length)
		}
		if len(r.running)+len(r.unplaced) > 0 {
			r.timeline.add(r.now, length, lowest, r.migratedBytes)
		}
		r.now += length
		r.land(func(f flight) {
			r.put(f.vm, f.to)
			r.vms[f.vm].rests = r.now + r.Settings.Cooldown
		})
	}
	r.switchHosts()
}

func (r *replay) put(i, host int) {
	v := &r.vms[i]
	if v.host != nowhere {
		r.settle(v)
		r.load[v.host] -= v.need
	}
	v.host = host
	if host != nowhere {
		v.since, v.mark = r.now, r.served[host]
		r.load[host] += v.need
	}
}

func (r *replay) settle(v *vm) {
	v.lived += r.now - v.since
	if v.need == 0 {
		v.served += (r.now - v.since).Seconds()
	} else {
		v.served += r.served[v.host] - v.mark
	}
	v.since, v.mark = r.now, r.served[v.host]
}

func (r *replay) result() Result {
	for _, i := range r.running {
		r.settle(&r.vms[i])
	}
	var yields []float64
	for _, v := range r.vms {
		if v.lived > 0 {
			yields = append(yields, min(v.served/v.lived.Seconds(), 1))
		}
	}
	result := r.world.result(&r.timeline, yields)
	if r.Power {
		result.Power = new(r.used)
	}
	return result
}
