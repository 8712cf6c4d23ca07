package capbench

import (
	"math"
	"slices"
	"time"
)

const (
	// window is the time over which a rate is read. It is a whole number of both schedulers' periods.
	window = 120 * time.Millisecond
	// lead is how much is recorded before a step.
	lead = 2 * window
	// steadyAfter is when the steady part of a step starts.
	steadyAfter = 500 * time.Millisecond
	// largeStep is the least change of cap, in points, whose settling shows above the schedulers' own ripple.
	largeStep = 20
)

// curve is a guest's CPU time, in order.
type curve []point

type point struct {
	at      time.Time
	cpuTime time.Duration
}

// cpuTime interpolates between samples.
func (c curve) cpuTime(at time.Time) float64 {
	i, _ := slices.BinarySearchFunc(c, at, func(p point, at time.Time) int { return p.at.Compare(at) })
	i = min(max(i, 1), len(c)-1)
	a, b := c[i-1], c[i]
	return float64(a.cpuTime) + float64(b.cpuTime-a.cpuTime)*float64(at.Sub(a.at))/float64(max(1, b.at.Sub(a.at)))
}

// rate is the points of a core used between two times.
func (c curve) rate(from, to time.Time) float64 {
	return 100 * (c.cpuTime(to) - c.cpuTime(from)) / float64(to.Sub(from))
}

// judge reads a step's figures off the guest's curve. The rate has settled when
// the last window is within a quarter of the step of the new cap, and so are
// the next three on average.
func (s *Step) judge(c curve) {
	end := c[len(c)-1].at
	s.Rate = c.rate(s.at.Add(steadyAfter), end)
	s.Error = math.Abs(s.Rate - float64(s.To))
	size := float64(s.To - s.From)
	if math.Abs(size) < largeStep {
		return
	}
	for offset := -window; offset <= steadyAfter; offset += samplePause {
		at := s.at.Add(offset)
		s.response = append(s.response, (c.rate(at.Add(-window/4), at)-float64(s.From))/size)
	}
	near := func(from, to time.Time) bool { return math.Abs(c.rate(from, to)-float64(s.To)) <= math.Abs(size)/4 }
	for at := s.at; !at.Add(3 * window).After(end); at = at.Add(time.Millisecond) {
		if near(at.Add(-window), at) && near(at, at.Add(3*window)) {
			s.Settle = new(milliseconds(at.Sub(s.at)))
			return
		}
	}
	s.Settle, s.Unsettled = new(milliseconds(end.Sub(s.at))), true
}
