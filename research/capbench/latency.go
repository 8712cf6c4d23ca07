package capbench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/research/load"
	"github.com/vcsched/vcsched/xenctl"
)

const (
	// MaxCaps is the most steps of a latency experiment.
	MaxCaps        = 20
	requestTimeout = 30 * time.Second
	// drainTimeout bounds the wait for a queue that outlasts a step.
	drainTimeout = 5 * time.Minute
	// A server has recovered when it answers within usualFactor times its uncapped p95.
	usualFactor = 2
)

// useMultiples are the default caps, in multiples of what the server uses with none.
var useMultiples = []float64{4, 2, 1.5, 1.2, 1, 0.8}

// Server describes the latency experiment.
type Server struct {
	// URL is served by the one named guest.
	URL string
	// Rate is the mean number of requests a second.
	Rate float64
	// Caps are in percent of a core. If there are none, they are chosen around the guest's use.
	Caps []int
	// Transport may be nil.
	Transport http.RoundTripper
}

func (s Server) validate(guests []string) error {
	_, err := load.NewClient(s.URL, requestTimeout, nil)
	switch {
	case err != nil:
		return fmt.Errorf("--latency: %w", err)
	case len(guests) != 1:
		return errors.New("--latency needs the name of the one guest that serves the URL")
	case !(s.Rate >= 1 && s.Rate <= load.MaxRate):
		return fmt.Errorf("--rate must be from 1 to %d", load.MaxRate)
	case len(s.Caps) > MaxCaps || len(s.Caps) > 0 && slices.Min(s.Caps) < 1:
		return fmt.Errorf("--caps takes up to %d numbers, each at least 1", MaxCaps)
	}
	return nil
}

// LatencyStep is a server under one cap. Caps and use are in points of a core.
type LatencyStep struct {
	// Cap is the guest's own in the first step, where 0 is none.
	Cap int     `json:"cap"`
	Use float64 `json:"use"`
	load.Summary
	// Recovery is the time from lifting the cap until it answers as usual. It is nil in the
	// first step, and if that takes longer than a hold.
	Recovery *float64 `json:"recovery_ms"`
}

// Latency loads a guest's server while it steps the guest's cap. Whatever happens, it puts the cap back.
func Latency(ctx context.Context, config Config) (*Result, error) {
	return run(ctx, config, func(e *experiment, host xenctl.Host, result *Result) error {
		client, err := load.NewClient(e.Server.URL, requestTimeout, e.Server.Transport)
		if err == nil {
			err = client.Get(ctx)
		}
		if err != nil {
			return fmt.Errorf("the server does not answer: %w", err)
		}
		groups, err := e.borrow(ctx, host)
		if err != nil {
			return err
		}
		l := latencyRun{e, client, groups[0].guests[0]}
		if most := int(l.guest.mostCap); len(e.Server.Caps) > 0 && slices.Max(e.Server.Caps) > most {
			return fmt.Errorf("--caps goes up to %d, but %q may use only %d", slices.Max(e.Server.Caps), l.guest.name, most)
		}
		result.Rate = e.Server.Rate
		result.Latency, err = l.stepCaps(ctx)
		return err
	})
}

type latencyRun struct {
	*experiment
	client *load.Client
	guest  *guest
}

func (l latencyRun) stepCaps(ctx context.Context) ([]LatencyStep, error) {
	free, _, err := l.hold(ctx, l.guest.params.Cap, 0)
	if err != nil {
		return nil, err
	}
	if free.Requests == 0 || free.Failed > 0 {
		return nil, fmt.Errorf("with no cap of ours, %d of %d requests failed; choose another --rate or a longer --hold", free.Failed, free.Requests)
	}
	steps, caps := []LatencyStep{free}, l.capsAround(free.Use)
	usual := time.Duration(usualFactor * free.P95 * float64(time.Millisecond))
	l.total = len(caps)
	for _, percent := range caps {
		step, requests, err := l.hold(ctx, xenctl.CapPercent(percent), l.Hold)
		if err != nil {
			return nil, err
		}
		if took, recovered := load.Recovery(requests, l.Hold, usual); recovered {
			step.Recovery = new(milliseconds(took))
		} else if err := l.drain(ctx); err != nil {
			return nil, err
		}
		steps = append(steps, step)
		l.progress()
	}
	return steps, nil
}

// capsAround returns the caps in falling order, so that the gentlest comes first.
func (l latencyRun) capsAround(use float64) []int {
	caps := slices.Clone(l.Server.Caps)
	if len(caps) == 0 {
		for _, multiple := range useMultiples {
			caps = append(caps, min(max(1, int(math.Round(multiple*use))), int(l.guest.mostCap)))
		}
	}
	slices.Sort(caps)
	slices.Reverse(caps)
	return slices.Compact(caps)
}

// hold keeps a cap for one hold, and the load for some time more. Every step has the same requests.
func (l latencyRun) hold(ctx context.Context, percent xenctl.CapPercent, more time.Duration) (step LatencyStep, requests []load.Request, err error) {
	own, g := l.guest.params.Cap, group{guests: []*guest{l.guest}}
	if _, err := l.setCaps(ctx, g, []xenctl.CapPercent{percent}); err != nil {
		return step, nil, err
	}
	work, ctx := errgroup.WithContext(ctx)
	work.Go(func() error {
		requests = l.client.Run(ctx, l.Seed, load.Phase{Rate: l.Server.Rate, For: l.Hold + more})
		return nil
	})
	work.Go(func() error {
		// Only the ends are read, since sampling would take dom0's time from the requests.
		first, err := l.trace(ctx, g, 0)
		if err != nil || !wait.Sleep(ctx, l.Hold) {
			return errors.Join(err, ctx.Err())
		}
		last, err := l.trace(ctx, g, 0)
		if err = errors.Join(err, l.checkParams(ctx, l.guest)); err != nil {
			return err
		}
		step.Use = curve{first[0][0], last[0][0]}.rate(first[0][0].at, last[0][0].at)
		_, err = l.setCaps(ctx, g, []xenctl.CapPercent{own})
		return err
	})
	err = work.Wait()
	step.Cap, step.Summary = int(percent), load.Summarise(load.Between(requests, 0, l.Hold))
	return step, requests, err
}

// drain waits out the server's queue, so that it does not count against the next cap.
func (l latencyRun) drain(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, drainTimeout)
	defer cancel()
	for {
		err := l.client.Get(ctx)
		if err == nil {
			return nil
		}
		if !wait.Sleep(ctx, time.Second) {
			return fmt.Errorf("the server still does not answer, with its own cap back: %w", err)
		}
	}
}
