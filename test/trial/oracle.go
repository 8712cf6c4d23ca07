package trial

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

const (
	oracleRounds = 4
	oracleRound  = 2 * time.Second
	// oracleWeight is a whole guest's, and twice that of the others' highest.
	oracleWeight = 8000
	// oracleHeadroom is how far its caps lie above the ideal shares.
	oracleHeadroom = 1.02
)

// Oracle finds out what Xen allows for a steady mix. It knows the true needs, and corrects the weights until the guests
// get their ideal shares. It then records some time with those fixed, and as much with caps too, and returns the better.
func (r Recorder) Oracle(ctx context.Context) (best Trial, err error) {
	needs := r.Needs(0)
	ideal, weights := r.Ideal(needs), r.idealWeights(needs)
	try := func(caps []float64, length time.Duration) (Trial, error) {
		if err := r.set(ctx, weights, caps); err != nil {
			return nil, err
		}
		return r.Record(ctx, length)
	}
	for range oracleRounds {
		t, err := try(nil, oracleRound)
		if err != nil {
			return nil, err
		}
		for i := range weights {
			weights[i] *= min(ideal[i]/t.rate(i), 2)
		}
	}
	for _, caps := range [][]float64{nil, ideal} {
		t, err := try(caps, Window/2)
		if err != nil {
			return nil, err
		}
		if best == nil || t.LeastYield() > best.LeastYield() {
			best = t
		}
	}
	return best, r.reset(ctx)
}

// FollowingOracle is for a changing mix. It sets the weights of the ideal shares at every change, and corrects nothing.
func (r Recorder) FollowingOracle(ctx context.Context, length time.Duration) (Trial, error) {
	var needs []float64
	r.Annotate = func(m *Moment) error {
		if slices.Equal(needs, r.Needs(m.At)) {
			return nil
		}
		needs = r.Needs(m.At)
		return r.set(ctx, r.idealWeights(needs), nil)
	}
	t, err := r.Record(ctx, length)
	return t, errors.Join(err, r.reset(ctx))
}

// idealWeights are in proportion to the ideal share of each vCPU, and 0 for a whole guest.
func (m Mix) idealWeights(needs []float64) []float64 {
	weights := m.Ideal(needs)
	for i, share := range weights {
		if weights[i] = 0; share < needs[i] {
			weights[i] = share / float64(m.Guests[i].VCPUs)
		}
	}
	return weights
}

// set scales the weights, and caps the guests that are not whole if there are shares to cap them at.
func (r Recorder) set(ctx context.Context, weights, shares []float64) error {
	domains, err := r.guests(ctx)
	for i, d := range domains {
		p := xenctl.Params{Weight: oracleWeight}
		if weights[i] > 0 {
			p.Weight = uint16(max(1, oracleWeight/2*weights[i]/slices.Max(weights)))
		}
		if weights[i] > 0 && shares != nil {
			p.Cap = xenctl.CapPercent(min(math.Ceil(100*oracleHeadroom*shares[i]), 100*float64(d.MaxVCPUs)))
		}
		err = errors.Join(err, r.Xen.SetParams(ctx, d.ID, p))
	}
	return err
}

func (r Recorder) reset(ctx context.Context) error {
	domains, err := r.guests(ctx)
	for _, d := range domains {
		err = errors.Join(err, r.Xen.SetParams(ctx, d.ID, xenctl.Params{Weight: xenctl.DefaultWeight}))
	}
	return err
}
