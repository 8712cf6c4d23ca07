// Package share divides the CPU of one host.
//
// Think of water rising in vessels. The level is the yield of a VM of priority 1.
// A VM's CPU grows with the level at its rate, which is its need times its
// priority, from a floor (its guarantee) to a ceiling (its need, or a limit).
// The level rises until the host's CPU is used up.
package share

import "math"

// A Demand is a VM's CPU as a function of the level, which is the yield of a VM
// with priority 1 and no guarantee.
type Demand struct{ Floor, Ceiling, Rate float64 }

// NewDemand takes a priority above zero.
func NewDemand(need, guarantee, priority float64) Demand {
	return Demand{Floor: min(guarantee, need), Ceiling: need, Rate: need * priority}
}

// At is the CPU that the VM gets at a level.
func (d Demand) At(level float64) float64 {
	if cpu := d.Rate * level; cpu < d.Ceiling {
		return max(cpu, d.Floor)
	}
	return d.Ceiling
}

// Fill returns the level at which the demands use up the capacity, or +Inf if
// all are met. Scale is below 1 only if the floors alone pass the capacity.
func Fill(capacity float64, demands []Demand) (level, scale float64) {
	var floors, ceilings float64
	for _, d := range demands {
		floors += d.Floor
		ceilings += d.Ceiling
	}
	switch {
	case ceilings <= capacity*(1+Rounding):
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
			case d.Ceiling <= d.Rate*low:
				left -= d.Ceiling
			case d.Floor >= d.Rate*high:
				left -= d.Floor
			default:
				rate += d.Rate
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
			total += d.At(level)
		}
		switch {
		case math.Abs(total-capacity) <= capacity*Rounding:
			return level, 1
		case total < capacity:
			low = level
		default:
			high = level
		}
	}
}

// Rounding is the relative error that sums of CPU may carry.
const Rounding = 1e-12
