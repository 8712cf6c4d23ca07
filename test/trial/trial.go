// Package trial records one host, and scores that against its guests' true needs.
// The simulation and the lab both use it, so their figures mean the same.
package trial

import (
	"math"
	"slices"
	"time"
)

// Reading is one guest at one moment. CPU is in cores.
type Reading struct {
	// Need is the truth and Ideal its fair share. Estimate and Allocation are the agent's.
	Need, Ideal, Estimate, Allocation float64
	// Work is the CPU time that the guest has had so far.
	Work time.Duration
}

// Moment has a reading of every guest, always in the same order.
type Moment struct {
	// At is the age of the workloads.
	At     time.Duration
	Guests []Reading
}

// Trial is a recording of a host, about ten moments a second.
type Trial []Moment

// mean averages a figure over all moments and over the given guests, or all guests if none is given.
func (t Trial) mean(guests []int, figure func(moment, guest int) float64) float64 {
	sum, count := 0.0, 0
	for m := range t {
		for g := range t[m].Guests {
			if len(guests) == 0 || slices.Contains(guests, g) {
				sum, count = sum+figure(m, g), count+1
			}
		}
	}
	return sum / float64(count)
}

// NeedError is the mean absolute error of the estimate, in points of a core.
func (t Trial) NeedError(guests ...int) float64 {
	return 100 * t.mean(guests, func(m, g int) float64 { return math.Abs(t[m].Guests[g].Estimate - t[m].Guests[g].Need) })
}

// UsageError is NeedError for an estimator that takes the last half second's use for the need.
func (t Trial) UsageError(guests ...int) float64 {
	const span = 5
	return 100 * t[span:].mean(guests, func(m, g int) float64 {
		from, to := t[m], t[m+span]
		return math.Abs(float64(to.Guests[g].Work-from.Guests[g].Work)/float64(to.At-from.At) - to.Guests[g].Need)
	})
}

// Work is the cores that all guests used, on average.
func (t Trial) Work() (cores float64) {
	first, last := t[0], t[len(t)-1]
	for g := range first.Guests {
		cores += float64(last.Guests[g].Work-first.Guests[g].Work) / float64(last.At-first.At)
	}
	return cores
}

// spans cuts the trial into pieces of the given length, each starting where the last ended.
func (t Trial) spans(length time.Duration) (spans []Trial) {
	start := 0
	for m := range t {
		if m > start && t[m].At-t[start].At >= length {
			spans, start = append(spans, t[start:m+1]), m
		}
	}
	return spans
}

// integral adds up a guest's figure over time, in core-seconds.
func (t Trial) integral(guest int, figure func(Reading) float64) (sum float64) {
	for m := 1; m < len(t); m++ {
		sum += figure(t[m-1].Guests[guest]) * (t[m].At - t[m-1].At).Seconds()
	}
	return sum
}

func (t Trial) work(guest int) float64 {
	return (t[len(t)-1].Guests[guest].Work - t[0].Guests[guest].Work).Seconds()
}

// MinYield is the lowest yield in a span of time, averaged over the spans.
func (t Trial) MinYield(span time.Duration) float64 {
	spans, sum := t.spans(span), 0.0
	for _, s := range spans {
		sum += s.LeastYield()
	}
	return sum / float64(len(spans))
}

// Steadiness is the least share, of any guest, of the seconds in which it ran within 15% of its mean rate.
func (t Trial) Steadiness() float64 {
	least, seconds := 1.0, t.spans(time.Second)
	for g := range t[0].Guests {
		steady := 0
		for _, s := range seconds {
			if math.Abs(s.rate(g)-t.rate(g)) <= 0.15*t.rate(g) {
				steady++
			}
		}
		least = min(least, float64(steady)/float64(len(seconds)))
	}
	return least
}

// Shortfall is the CPU by which guests fell short of their allocations, as a
// percentage of all that was allocated. A guest can make up for a loss within
// a span of time, and no later. What it had no need of is no loss.
func (t Trial) Shortfall(span time.Duration) float64 {
	var short, due float64
	for _, s := range t.spans(span) {
		for g := range s[0].Guests {
			owed := s.integral(g, func(r Reading) float64 { return min(r.Allocation, r.Need) })
			short, due = short+max(0, owed-s.work(g)), due+owed
		}
	}
	return 100 * short / due
}

// Decisions returns, in rising order, the time from each leap in a batch guest's need
// until its allocation has gone three quarters of the way to its new fair share.
// A leap is at least 0.2 cores and lasts 3 s. One that is never followed counts
// for as long as it lasted.
func (t Trial) Decisions(capacity float64) (times []time.Duration) {
	for g := range t[0].Guests {
		for m := 1; m < len(t); m++ {
			need := t[m].Guests[g].Need
			if math.Abs(need-t[m-1].Guests[g].Need) < 0.2 {
				continue
			}
			end := m
			for end < len(t)-1 && t[end+1].Guests[g].Need == need {
				end++
			}
			if t[end].At-t[m].At < 3*time.Second {
				continue
			}
			leap, reached := need-t[m-1].Guests[g].Need, m
			for ; reached < end; reached++ {
				yield := t[reached].fairYield(capacity)
				if (need*yield-t[reached].Guests[g].Allocation)/(leap*yield) <= 0.25 {
					break
				}
			}
			// Both ends lie half a moment earlier, on average.
			times = append(times, t[reached].At-t[m].At)
		}
	}
	slices.Sort(times)
	return times
}

func (m Moment) fairYield(capacity float64) float64 {
	total := 0.0
	for _, g := range m.Guests {
		total += g.Need
	}
	return min(1, capacity/total)
}
