package chart

import (
	"math"
	"slices"
	"strconv"
)

const maxIntervals = 8

// scale maps the range from its first tick to its last onto pixels.
type scale struct {
	ticks    []float64
	log      bool
	from, to float64
}

func newScale(axis Axis, values []float64, from, to float64) scale {
	s := scale{log: axis.Log, from: from, to: to}
	if len(values) == 0 {
		values = []float64{1}
	}
	low, high := s.linear(slices.Min(values)), s.linear(slices.Max(values))
	if axis.FromZero && !axis.Log {
		low, high = min(low, 0), max(high, 0)
	}
	if size := max(math.Abs(low), 1e-100); high-low < size*1e-5 {
		high += max(size/10, 0.1)
		if low != 0 {
			low -= size / 10
		}
	}
	step := roundStep((high - low) / maxIntervals)
	if axis.Log {
		step = max(step, 1)
	}
	const slack = 1e-9 // keeps 0.9/0.1 from needing one more tick
	first := math.Floor(low/step + slack)
	for i := first; i <= max(math.Ceil(high/step-slack), first+1); i++ {
		tick := i * step
		if axis.Log {
			tick = math.Pow(10, tick)
		}
		s.ticks = append(s.ticks, tick)
	}
	return s
}

// roundStep returns the first of 1, 2, 5, 10... times a power of ten that reaches least.
func roundStep(least float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(least)))
	for _, factor := range []float64{1, 2, 5} {
		if factor*power >= least*(1-1e-9) {
			return factor * power
		}
	}
	return 10 * power
}

func (s scale) linear(value float64) float64 {
	if s.log {
		return math.Log10(value)
	}
	return value
}

func (s scale) pixel(value float64) float64 {
	low, high := s.linear(s.ticks[0]), s.linear(s.ticks[len(s.ticks)-1])
	return s.from + (s.linear(value)-low)/(high-low)*(s.to-s.from)
}

func tickLabel(tick float64) string { return strconv.FormatFloat(tick, 'g', 7, 64) }
