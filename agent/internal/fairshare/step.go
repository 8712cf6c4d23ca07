package fairshare

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vcsched/vcsched/agent/internal/fairshare/steer"
	"github.com/vcsched/vcsched/agent/internal/inventory"
	"github.com/vcsched/vcsched/xenctl"
)

// step takes one round of samples, and acts on what they show.
func (l *Loop) step(ctx context.Context) error {
	var in steer.Input
	if in.Closing = !time.Now().Before(l.windowEnd); in.Closing {
		l.mu.Lock()
		l.assignment = l.next // the first step must not run ahead of an Assign before Run
		l.mu.Unlock()
		l.windowEnd = time.Now().Add(l.jitter((windowPeriods-1)*l.period, 2*l.period))
		if err := l.list(ctx); err != nil {
			return err
		}
		in.Host = l.describe()
	}
	in.Samples = l.sample(ctx, in.Closing)
	l.decide(ctx, in)
	return nil
}

// sample reads the vCPUs of the guests that the last step asked for, or of all as a window closes.
func (l *Loop) sample(ctx context.Context, closing bool) (samples []steer.Sample) {
	var failure error
	for _, g := range l.guests {
		if _, asked := slices.BinarySearch(l.decision.Next, g.ID); !g.running() || !closing && !asked {
			continue
		}
		vcpus, err := l.hv.VCPUs(ctx, g.ID)
		if err != nil && !errors.Is(err, xenctl.ErrNoDomain) {
			failure = fmt.Errorf("sampling %q: %w", g.Name, err)
		}
		samples = append(samples, steer.Sample{ID: g.ID, At: time.Now(), VCPUs: vcpus})
	}
	if closing {
		l.problems.Note(sampling, inventory.UnlessStopping(ctx, failure))
	}
	return samples
}

// decide steps the state, and carries out what comes of that.
func (l *Loop) decide(ctx context.Context, in steer.Input) {
	in.Now = time.Now()
	l.decision = l.state.Step(in)
	if l.config.OnStep != nil {
		l.config.OnStep(in, l.decision)
	}
	for i, g := range l.guests {
		g.setting = l.decision.Settings[i]
	}
	l.enforce(ctx)
	if !l.decision.Divided {
		return
	}
	for i, status := range l.state.Statuses() {
		g, e := l.guests[i], status.Measured
		if l.config.OnReaction != nil && e.Changed.After(g.status.Measured.Changed) && !g.partOfHost() && l.manages(g) {
			l.config.OnReaction(time.Since(e.Changed) + e.Changed.Sub(e.Confirmed)/2)
		}
		g.status = status
	}
	l.publish()
}

// pause is the time to the next step. One a window will do while no guest wants more samples.
func (l *Loop) pause() time.Duration {
	if l.decision.Watching {
		return l.jitter(l.period/2, l.period)
	}
	return time.Until(l.windowEnd)
}

// jitter keeps the samples from falling into step with the scheduler or a guest.
func (l *Loop) jitter(least, spread time.Duration) time.Duration {
	return least + time.Duration(l.random.Int64N(int64(spread)))
}
