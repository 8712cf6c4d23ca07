package monitor

import (
	"math"
	"testing"
	"time"
)

func TestSmootherStartsAsAPlainMean(t *testing.T) {
	var s Smoother
	s.Add(1, time.Second, time.Hour)
	s.Add(5, 3*time.Second, time.Hour)
	if math.Abs(s.Mean-4) > 1e-9 || math.Abs(s.Variance-3) > 1e-9 {
		t.Errorf("got %+v, want mean 4 and variance 3", s)
	}
}

func TestSmootherFadesAlikeAtAnySampleRate(t *testing.T) {
	for _, step := range []time.Duration{time.Second, time.Minute} {
		var s Smoother
		s.Add(1, time.Hour, 10*time.Minute)
		for range 10 * time.Minute / step {
			s.Add(0, step, 10*time.Minute)
		}
		if math.Abs(s.Mean-1/math.E) > 1e-6 {
			t.Errorf("in steps of %v, %v is left after one time constant", step, s.Mean)
		}
	}
}
