package trial

import (
	"context"
	"errors"
	"time"

	"github.com/vcsched/vcsched/internal/wait"
	"github.com/vcsched/vcsched/xenctl"
)

const momentGap = 100 * time.Millisecond

// Recorder reads the CPU time that Xen counts for a mix, which must be a host's only guests.
type Recorder struct {
	Mix
	Xen xenctl.CPU
	// Began is when the workloads did.
	Began time.Time
	// Annotate adds the agent's figures to a moment. It may be nil.
	Annotate func(*Moment) error
}

// Record returns the next stretch of time.
func (r Recorder) Record(ctx context.Context, length time.Duration) (t Trial, err error) {
	for len(t) == 0 || t[len(t)-1].At-t[0].At < length {
		if len(t) > 0 && !wait.Sleep(ctx, momentGap) {
			return nil, ctx.Err()
		}
		domains, err := r.guests(ctx)
		if err != nil {
			return nil, err
		}
		moment := Moment{At: time.Since(r.Began)}
		needs := r.Needs(moment.At)
		for i, ideal := range r.Ideal(needs) {
			moment.Guests = append(moment.Guests, Reading{Need: needs[i], Ideal: ideal, Work: domains[i].CPUTime})
		}
		if r.Annotate != nil {
			if err := r.Annotate(&moment); err != nil {
				return nil, err
			}
		}
		t = append(t, moment)
	}
	return t, nil
}

func (r Recorder) guests(ctx context.Context) ([]xenctl.Domain, error) {
	domains, err := r.Xen.Domains(ctx)
	if err != nil {
		return nil, err
	}
	if len(domains) != 1+len(r.Guests) {
		return nil, errors.New("a guest came or went")
	}
	return domains[1:], nil
}
