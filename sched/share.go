package sched

import (
	"cmp"
	"math"
)

// Claim is what one VM asks of its host.
type Claim struct {
	Need Cores
	// Guarantee is served before any CPU is shared, up to Need and Limit.
	Guarantee Cores
	// Limit is the most that the VM may get. Zero means no limit.
	Limit Cores
	// Priority weighs the VM's yield. Zero means 1.
	Priority float64
}

// Share divides one host's CPU, and returns each claim's part in order.
//
// Every claim gets the same yield, times its priority, but no less than its
// guarantee and no more than its need or its limit. No CPU is left over while
// a claim could use it. Guarantees that pass the capacity shrink in proportion.
// Negative values and NaN count as zero.
func Share(capacity Cores, claims []Claim) []Cores {
	demands := make([]demand, len(claims))
	for i, c := range claims {
		d := newDemand(sane(c.Need), sane(c.Guarantee), cmp.Or(sane(c.Priority), 1))
		if c.Limit > 0 {
			d.ceiling = min(d.ceiling, float64(c.Limit))
			d.floor = min(d.floor, d.ceiling)
		}
		demands[i] = d
	}
	level, scale := fill(sane(capacity), demands)
	parts := make([]Cores, len(claims))
	for i, d := range demands {
		parts[i] = Cores(d.at(level) * scale)
	}
	return parts
}

func sane[T ~float64](x T) float64 {
	if x > 0 {
		return min(float64(x), maxNumber)
	}
	return 0
}

// A demand is a VM's CPU as a function of the level, which is the yield of a VM
// with priority 1 and no guarantee.
type demand struct{ floor, ceiling, rate float64 }

func newDemand(need, guarantee, priority float64) demand {
	return demand{floor: min(guarantee, need), ceiling: need, rate: need * priority}
}

func (d demand) at(level float64) float64 {
	if cpu := d.rate * level; cpu < d.ceiling {
		return max(cpu, d.floor)
	}
	return d.ceiling
}

// fill returns the level at which the demands use up the capacity, or +Inf if
// all are met. Scale is below 1 only if the floors alone pass the capacity.
func fill(capacity float64, demands []demand) (level, scale float64) {
	var floors, ceilings float64
	for _, d := range demands {
		floors += d.floor
		ceilings += d.ceiling
	}
	switch {
	case ceilings <= capacity*(1+rounding):
		return math.Inf(1), 1
	case floors > capacity:
		return 0, capacity / floors
	}
	// Each pass solves for the demands that are still linear between low and
	// high, and then knows at least one more of them to be at a bound.
	low, high := 0.0, math.Inf(1)
	for {
		left, rate := capacity, 0.0
		for _, d := range demands {
			switch {
			case d.ceiling <= d.rate*low:
				left -= d.ceiling
			case d.floor >= d.rate*high:
				left -= d.floor
			default:
				rate += d.rate
			}
		}
		level = left / rate
		if rate == 0 || level <= low {
			return low, 1
		}
		if level >= high {
			return high, 1
		}
		total := 0.0
		for _, d := range demands {
			total += d.at(level)
		}
		switch {
		case math.Abs(total-capacity) <= capacity*rounding:
			return level, 1
		case total < capacity:
			low = level
		default:
			high = level
		}
	}
}

// rounding is the relative error that sums of CPU may carry.
const rounding = 1e-12
