package trial

import (
	"math"
	"slices"
	"time"
)

const (
	// Window is the span over which shares are judged.
	Window = 20 * time.Second
	// Settled is the age by which the shares should have been reached.
	Settled = 30 * time.Second
	// ChangingLength is how long a changing mix runs.
	ChangingLength = 70 * time.Second
)

// From leaves out what came before some age of the workloads.
func (t Trial) From(age time.Duration) Trial {
	return t[min(t.index(age), len(t)-1):]
}

// Between keeps the moments from one age to another.
func (t Trial) Between(from, to time.Duration) Trial {
	return t[:min(t.index(to)+1, len(t))].From(from)
}

func (t Trial) index(age time.Duration) int {
	i, _ := slices.BinarySearchFunc(t, age, func(m Moment, age time.Duration) int { return int(m.At - age) })
	return i
}

func (t Trial) rate(guest int) float64 { return t.work(guest) / (t[len(t)-1].At - t[0].At).Seconds() }

// LeastYield is the lowest of the guests' true yields over the whole trial.
func (t Trial) LeastYield() float64 { return t.least(t.work) }

// IdealYield is what LeastYield would be if each guest had had its ideal share at every moment.
func (t Trial) IdealYield() float64 {
	return t.least(func(g int) float64 { return t.integral(g, func(r Reading) float64 { return r.Ideal }) })
}

func (t Trial) least(got func(guest int) float64) float64 {
	lowest := 1.0
	for g := range t[0].Guests {
		if demand := t.integral(g, func(r Reading) float64 { return r.Need }); demand > 0 {
			lowest = min(lowest, got(g)/demand)
		}
	}
	return lowest
}

// Windows returns a figure of each Window that begins a whole number of seconds after the trial.
func (t Trial) Windows(figure func(Trial) float64) (figures []float64) {
	for from := t[0].At; from+Window <= t[len(t)-1].At+momentGap; from += time.Second {
		figures = append(figures, figure(t.Between(from, from+Window)))
	}
	return figures
}

// OfIdeal is the least yield as a part of the ideal one.
func (t Trial) OfIdeal() float64 { return t.LeastYield() / t.IdealYield() }

// WorstAgainst is the least yield as a part of another trial's at the same ages, in the Window where that part is lowest.
func (t Trial) WorstAgainst(other Trial) float64 {
	return slices.Min(t.Windows(func(w Trial) float64 { return w.LeastYield() / other.Between(w[0].At, w[len(w)-1].At).LeastYield() }))
}

// Settling is the time until the end of the first span of 10 s in which the least yield reaches a part of the ideal.
// It is the trial's length if that never happens.
func (t Trial) Settling(part float64) time.Duration {
	const span = 10 * time.Second
	for end := t[0].At + span; end < t[len(t)-1].At; end += time.Second {
		if t.Between(end-span, end).OfIdeal() >= part {
			return end - t[0].At
		}
	}
	return t[len(t)-1].At - t[0].At
}

// Reactions returns the time from each change of a guest's need until the CPU that it gets has gone three quarters
// of the way to its new ideal share. Changes of under 0.15 cores, and those that lasted under 5 s, do not count.
// One that is never followed counts for as long as it lasted.
func (t Trial) Reactions() (times []time.Duration) {
	// A mean over the span ahead passes three quarters of a step a quarter of the span before it.
	const span, leastChange, leastLength = 2 * time.Second, 0.15, 5 * time.Second
	for g := range t[0].Guests {
		for m := 1; m < len(t); m++ {
			before, after := t[m-1].Guests[g], t[m].Guests[g]
			change := after.Ideal - before.Ideal
			if before.Need == after.Need || math.Abs(change) < leastChange {
				continue
			}
			end := m
			for end < len(t)-1 && t[end+1].Guests[g].Need == after.Need {
				end++
			}
			if t[end].At-t[m].At < leastLength {
				continue
			}
			reached := m
			for ; t[reached].At+span < t[end].At; reached++ {
				ahead := t.Between(t[reached].At, t[reached].At+span)
				ideal := ahead.mean([]int{g}, func(m, g int) float64 { return ahead[m].Guests[g].Ideal })
				if (ideal-ahead.rate(g))/change <= 0.25 {
					break
				}
			}
			times = append(times, t[reached].At-t[m].At+span/4)
		}
	}
	return times
}
