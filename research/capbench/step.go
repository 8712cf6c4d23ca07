package capbench

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// A group's caps add up to between these parts of one CPU, so that caps alone decide the rates.
	leastTotal, mostTotal = 70, 90
	leastCap              = 5
	samplePause           = 10 * time.Millisecond
	xlCalls               = 10
)

// drawCaps gives one guest in turn a large cap, so that each step has a large rise and a large fall.
func (e *experiment) drawCaps(guests, step int) []xenctl.CapPercent {
	caps := slices.Repeat([]xenctl.CapPercent{leastCap}, guests)
	spare := leastTotal + e.random.IntN(mostTotal-leastTotal+1) - leastCap*guests
	if guests == 1 && step%2 == 0 {
		spare = e.random.IntN(leastTotal / 2)
	}
	scattered := e.random.IntN(max(0, spare-largeStep)/3 + 1)
	for range scattered {
		caps[e.random.IntN(guests)]++
	}
	caps[step%guests] += xenctl.CapPercent(spare - scattered)
	return caps
}

// stepCaps takes a group through its steps. The first only sets the scene.
func (e *experiment) stepCaps(ctx context.Context, g group, result *Result) error {
	for step := range e.Repeats + 1 {
		before, err := e.trace(ctx, g, lead)
		if err != nil {
			return err
		}
		steps, err := e.setCaps(ctx, g, e.drawCaps(len(g.guests), step))
		if err != nil {
			return err
		}
		hold := e.Hold
		if step == 0 {
			hold = MinHold
		}
		after, err := e.trace(ctx, g, hold)
		if err != nil {
			return err
		}
		for i, guest := range g.guests {
			if err := e.checkParams(ctx, guest); err != nil {
				return err
			}
			if step > 0 {
				steps[i].judge(append(before[i], after[i]...))
				result.Steps = append(result.Steps, steps[i])
			}
		}
		if step > 0 {
			e.progress()
		}
	}
	return nil
}

// setCaps lowers caps before it raises any.
func (e *experiment) setCaps(ctx context.Context, g group, caps []xenctl.CapPercent) ([]Step, error) {
	steps, order := make([]Step, len(caps)), make([]int, len(caps))
	for i, guest := range g.guests {
		order[i], steps[i] = i, Step{Scheduler: g.scheduler, Guests: len(caps), Guest: guest.name, From: int(guest.params.Cap), To: int(caps[i])}
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(steps[a].To-steps[a].From, steps[b].To-steps[b].From) })
	for _, i := range order {
		guest := g.guests[i]
		guest.params.Cap, steps[i].at = caps[i], time.Now()
		if err := e.Hypervisor.SetParams(ctx, guest.id, guest.params); err != nil {
			return nil, fmt.Errorf("setting the cap of %q: %w", guest.name, err)
		}
		steps[i].Call = milliseconds(time.Since(steps[i].at))
	}
	return steps, nil
}

// trace samples the CPU time of each guest of a group.
func (e *experiment) trace(ctx context.Context, g group, length time.Duration) ([]curve, error) {
	curves := make([]curve, len(g.guests))
	for began := time.Now(); ; {
		asked := time.Now()
		domains, err := e.Hypervisor.Domains(ctx)
		if err != nil {
			return nil, err
		}
		took := time.Since(asked)
		for i, guest := range g.guests {
			j := slices.IndexFunc(domains, func(d xenctl.Domain) bool { return d.ID == guest.id && d.State == xenctl.Running })
			if j < 0 {
				return nil, fmt.Errorf("guest %q stopped running", guest.name)
			}
			curves[i] = append(curves[i], point{asked.Add(took / 2), domains[j].CPUTime})
		}
		if asked.Sub(began) >= length {
			return curves, nil
		}
		if !wait.Sleep(ctx, samplePause) {
			return nil, ctx.Err()
		}
	}
}

// timeXL has xl set the cap that a guest already has.
func (e *experiment) timeXL(ctx context.Context, g group, result *Result) error {
	for i := 0; e.XL != nil && i < xlCalls; i++ {
		began := time.Now()
		if err := e.XL.SetParams(ctx, g.guests[0].id, g.guests[0].params); err != nil {
			return fmt.Errorf("setting a cap through xl: %w", err)
		}
		result.Timings = append(result.Timings, Timing{g.scheduler, XLCall, milliseconds(time.Since(began))})
	}
	return nil
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
