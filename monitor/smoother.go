package monitor

import (
	"math"
	"time"
)

// Smoother is a moving mean and variance, weighted by time. It starts as a plain
// mean, so it is right from the first sample, and turns exponential as its
// history nears the time constant. The zero value has no history.
type Smoother struct {
	Mean     float64
	Variance float64
	// Span is how much time the history stands for.
	Span time.Duration
}

// Add takes in a value that held for a while. Older values fade by a factor of e in each timeConstant.
func (s *Smoother) Add(value float64, held, timeConstant time.Duration) {
	if held <= 0 {
		return
	}
	s.Span = min(s.Span, timeConstant) + held
	share := max(float64(held)/float64(s.Span), -math.Expm1(-float64(held)/float64(timeConstant)))
	surprise := value - s.Mean
	s.Mean += share * surprise
	s.Variance = (1 - share) * (s.Variance + share*surprise*surprise)
}

// Deviation is the standard deviation.
func (s Smoother) Deviation() float64 { return math.Sqrt(s.Variance) }
