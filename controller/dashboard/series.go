package dashboard

import (
	"math"
	"time"

	"github.com/x448/float16"
)

// spans are the stretches of the past that a series keeps, each in equally many steps.
var spans = [...]time.Duration{5 * time.Minute, time.Hour, 24 * time.Hour}

const quantities = 4

// sample is a subject's quantities at one time. A negative one is absent.
type sample [quantities]float64

const absent = -1

// series is one subject's past, in memory that never grows.
type series struct {
	rings [len(spans)]ring
	last  time.Duration
}

func newSeries(steps int) *series {
	s := &series{}
	for i := range s.rings {
		s.rings[i] = ring{step: spans[i] / time.Duration(steps), means: make([][quantities]half, steps)}
	}
	return s
}

// add takes a sample. Time must not run backwards.
func (s *series) add(now time.Duration, values sample) {
	s.last = now
	for i := range s.rings {
		s.rings[i].add(now, values)
	}
}

// ring holds the means of the latest steps. The newest is still being summed.
type ring struct {
	step   time.Duration
	means  [][quantities]half
	newest int
	sums   [quantities]float32
	counts [quantities]uint16
}

func (r *ring) add(now time.Duration, values sample) {
	if current := int(now / r.step); current > r.newest {
		for step := max(r.newest, current-len(r.means)) + 1; step <= current; step++ {
			r.means[step%len(r.means)] = [quantities]half{}
		}
		r.newest, r.sums, r.counts = current, [quantities]float32{}, [quantities]uint16{}
	}
	means := &r.means[r.newest%len(r.means)]
	for i, value := range values {
		if value >= 0 {
			r.sums[i] += float32(value)
			r.counts[i]++
			means[i] = toHalf(r.sums[i] / float32(r.counts[i]))
		}
	}
}

// read returns one quantity for the steps that end at now, oldest first.
func (r *ring) read(now time.Duration, quantity int) []float32 {
	values := make([]float32, len(r.means))
	first := int(now/r.step) - len(r.means) + 1
	for i := range values {
		values[i] = absent
		if step := first + i; step >= 0 && step <= r.newest {
			values[i] = r.means[step%len(r.means)][quantity].float()
		}
	}
	return values
}

// half is a 16-bit float, stored negated so that its zero value is absent.
// It is good to 1 part in 2,000, up to maxHalf.
type half float16.Float16

const maxHalf = 65504

func toHalf(value float32) half {
	return half(float16.Fromfloat32(float32(math.Copysign(float64(min(value, maxHalf)), -1))))
}

func (h half) float() float32 {
	if h == 0 {
		return absent
	}
	return -float16.Float16(h).Float32()
}
